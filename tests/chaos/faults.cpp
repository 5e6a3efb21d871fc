#include "chaos/faults.hpp"

#include <fmt/ranges.h>

namespace shoal::test {

Faults::Faults(Scene& scene) : scene_(scene), dice_(scene.random.u64()), side_(scene.world.machines.size()) {}

void Faults::strike(Machine& machine) {
    World& world = scene_.world;
    Random& random = scene_.random;
    const auto tell = [&](std::string_view what) { scene_.tell(fmt::format("{} {}", machine.name, what)); };
    switch (random.below(10)) {
    case 0: tell("is killed"); return world.kill(machine);
    case 1:
        tell("loses its contacts");
        machine.stored_contacts.clear();
        [[fallthrough]];
    case 2: return machine.released && scene_.one_in(4) ? scene_.upgrade(machine) : scene_.start(machine);
    case 3: tell("sleeps"); return world.sleep(machine);
    case 4: tell("wakes"); return machine.running() ? world.wake(machine) : scene_.start(machine);
    case 5:
        tell("wakes much later");
        machine.clock_offset += random.between(1s, scene_.one_in(2) ? 1min : 3h);
        return world.wake(machine);
    case 6:
        for (int& side : side_) side = static_cast<int>(random.below(2));
        return scene_.tell(fmt::format("the sides are {}", fmt::join(side_, "")));
    case 7: std::ranges::fill(side_, 0); return scene_.tell("there is no partition");
    case 8:
        if (machine.network == &world.internet || machine.asleep) return;
        tell("goes to another home");
        return world.move(machine, scene_.new_home());
    default:
        loss_ = random.fraction() * 0.4;
        jitter_ = random.between(0ms, 200ms);
        scene_.tell(fmt::format("loss is {:.2}, and jitter {:.0f} ms", loss_, to_milliseconds(jitter_)));
    }
}

void Faults::strike_link(const Machine& machine) {
    if (scene_.one_in(6)) {
        links_.clear();
        return scene_.tell("all links carry data");
    }
    const Machine* other = &scene_.pick();
    const bool configured = !scene_.mix.self_organising || scene_.one_in(2);
    while (other == &machine || (configured && !Scene::wired(machine, *other))) other = &scene_.pick();
    links_.push_back({&machine, other, scene_.one_in(2), scene_.one_in(2) ? 0U : 1000U, scene_.one_in(2)});
    scene_.tell(links_.back().describe());
}

/// By configured links without a fault, and through members that always relay.
bool Faults::has_sound_way(const Machine& from, const Machine& to, const std::vector<Machine*>& members) const {
    std::vector<bool> reached(side_.size());
    reached[from.order] = true;
    for (std::deque queue{&from}; !queue.empty(); queue.pop_front()) {
        const Machine& here = *queue.front();
        if (&here != &from && !runs_0_1(here) && here.settings.relay != routing::Relay::always) continue;
        for (const Machine* next : members) {
            const bool faulty = std::ranges::any_of(links_, [&](const auto& link) { return link.joins(here, *next); });
            if (faulty || !Scene::wired(here, *next) || reached[next->order]) continue;
            reached[next->order] = true;
            queue.push_back(next);
        }
    }
    return reached[to.order];
}

/// Frames are not counted on a link with a member of 0.1.0. One that loses only large frames carries them in parts.
bool Faults::can_be_overcome(const FaultyLink& link, const std::vector<Machine*>& members) const {
    if (runs_0_1(*link.from) || runs_0_1(*link.to)) return false;
    return link.over != 0 || has_sound_way(*link.from, *link.to, members);
}

void Faults::calm(const std::vector<Machine*>& members) {
    storming_ = false;
    for (const FaultyLink& link : std::exchange(links_, {})) {
        links_.push_back(link);
        if (!std::ranges::all_of(links_, [&](const FaultyLink& each) { return can_be_overcome(each, members); }))
            links_.pop_back();
    }
    for (const FaultyLink& link : links_) scene_.tell("still, " + link.describe());
    for (Machine& machine : scene_.world.machines)
        machine.running() ? scene_.world.wake(machine) : scene_.start(machine);
}

bool Faults::pass(Flight& flight) {
    if (storming_ && apart(*flight.from, *flight.to)) return false;
    if (!flight.udp()) {
        return std::ranges::none_of(
            links_, [&](const FaultyLink& link) { return link.no_streams && link.joins(*flight.from, *flight.to); });
    }
    for (const FaultyLink& link : links_) {
        if (!link.drops(flight)) continue;
        scene_.note(link.over == 0 ? Seen::data_dropped : Seen::large_data_dropped);
        return false;
    }
    if (!storming_) return true;
    if (dice_.below(20) == 0) {
        Flight copy = flight;
        copy.delay = dice_.between(0s, 3s);
        if (dice_.below(2) == 0) copy.bytes[dice_.below(copy.bytes.size())] ^= 0x10U;
        scene_.world.inject(std::move(copy));
    }
    flight.delay += dice_.between(0ms, jitter_);
    return dice_.fraction() >= loss_;
}

bool Faults::faulty_link_is_found() const {
    return std::ranges::any_of(
        links_, [this](const FaultyLink& link) { return link.to->node && scene_.world.warns(*link.to, "loses data"); });
}

bool Faults::FaultyLink::drops(const Flight& flight) const {
    return joins(*flight.from, *flight.to) && (both_ways || flight.from == from) &&
           flight.type() > link::Type::control && flight.bytes.size() > over;
}

std::string Faults::FaultyLink::describe() const {
    return fmt::format("data of over {} bytes is lost from {} to {}{}{}", over, from->name, to->name,
                       both_ways ? " and back" : "", no_streams ? ", and no stream gets through" : "");
}

}  // namespace shoal::test
