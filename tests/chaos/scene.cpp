#include "chaos/scene.hpp"

namespace shoal::test {

Scene::Scene(std::uint64_t seed) : world(seed), random(seed ^ 0xc4a05) {
    mix = {.self_organising = one_in(2),
           .holding_back = one_in(2),
           .leaves = one_in(2),
           .policies = !one_in(3),
           .admins = !one_in(3),
           .half_working = !one_in(3),
           .released = one_in(2) && ReleasedNode::available()};
    tell(fmt::format("self-organising: {}, leaves: {}", mix.self_organising, mix.leaves));
    const std::size_t size = 5 + random.below(5);
    const std::size_t groups = 1 + random.below(3);
    while (world.machines.size() < size) add_machine(groups);
    world.inform(first());
    world.start_all(1s);
}

void Scene::add_machine(std::size_t groups) {
    const std::size_t order = world.machines.size();
    const std::string group = fmt::format("g{}", random.below(groups));
    const bool at_home = mix.self_organising && order >= 2 && !one_in(3);
    Machine& machine = world.add(fmt::format("n{}", order), group, at_home ? new_home() : nullptr);
    if (mix.released && order > 0 && one_in(2))
        machine.released = static_cast<Release>(random.below(release_names.size()));
    machine.settings.direct = mix.self_organising;
    const bool holds_back = mix.holding_back && one_in(2);
    if (holds_back) machine.settings.relay = routing::Relay::last_resort;
    if (mix.leaves) machine.settings.large_mesh = 3;
    machine.delay = random.between(100us, 30ms);
    tell(fmt::format("{} is {} in {}, runs {}{}{}", machine.name, to_string(machine.overlay_ip()), group,
                     machine.released ? release_names.at(std::to_underlying(*machine.released)) : "this version",
                     at_home ? ", behind a NAT" : "", holds_back ? ", last resort" : ""));
    if (order > 0) add_wires(machine);
}

/// The wires join all members. Where there are admins, they do so through no member of 0.1.0, as that drops
/// admins' records and their candidacies.
void Scene::add_wires(Machine& machine) {
    const std::size_t choices = mix.self_organising ? std::min<std::size_t>(machine.order, 2) : machine.order;
    const auto earlier = [&]() -> const Machine& { return world.machines[random.below(choices)]; };
    const Machine* peer = &earlier();
    wire(machine, *peer);
    while (mix.admins && runs_0_1(*peer)) wire(machine, *(peer = &earlier()));
    if (mix.half_working && !one_in(3)) wire(machine, earlier());
}

void Scene::wire(Machine& from, const Machine& to) {
    if (wired(from, to)) return;
    world.wire(from, to);
    tell(fmt::format("{} has {} as a peer", from.name, to.name));
}

bool Scene::wired(const Machine& a, const Machine& b) {
    const auto lists = [](const Machine& from, const Machine& to) {
        return std::ranges::count(from.peers, to.name, &mesh::ConfiguredPeer::name) != 0;
    };
    return lists(a, b) || lists(b, a);
}

Network* Scene::new_home() {
    return &world.lan("192.168.1.0/24", one_in(2) ? Nat::cone() : Nat::symmetric());
}

void Scene::start(Machine& machine) {
    world.start(machine);
    tell(fmt::format("{} {} as {}", machine.name, machine.running() ? "starts" : "cannot start",
                     to_string(machine.overlay_ip())));
}

void Scene::upgrade(Machine& machine) {
    note_release(machine, {Seen::v0_1_upgraded, Seen::v0_2_upgraded});
    machine.released.reset();
    tell(machine.name + " is upgraded");
    start(machine);
}

void Scene::follow_moves() {
    for (Machine& machine : world.machines) {
        if (world.follow_move(machine))
            tell(fmt::format("{} moves to {}", machine.name, to_string(machine.overlay_ip())));
    }
}

void Scene::tell(const std::string& event) {
    story += fmt::format("{:8.3f} {}\n", to_seconds(world.now() - Time(1h)), event);
}

}  // namespace shoal::test
