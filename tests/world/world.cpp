#include "world/world.hpp"

#include <stdexcept>

#include "shoal/base/way_in.hpp"
#include "shoal/mesh/ladder.hpp"
#include "shoal/mesh/starting_roster.hpp"

namespace shoal::test {
namespace {

constexpr std::size_t wire_headers = 14 + 20 + 8;

Ip next_ip(Network& network) {
    return Ip::v4(network.prefix.ip.v4_value() + ++network.hosts);
}

}  // namespace

std::uint64_t Machine::count(std::string_view counter) const {
    for (const mesh::Counter& each : node->counters()) {
        if (each.name == counter) return each.value;
    }
    throw std::logic_error(fmt::format("there is no counter {}", counter));
}

World::World(std::uint64_t seed, std::string_view overlay)
    : founder(seed, overlay),
      random(seed ^ 0x5eed),
      internet(networks.emplace_back(Network{*Prefix::parse("198.18.0.0/15")})) {}

Network& World::lan(std::string_view prefix) {
    return networks.emplace_back(Network{*Prefix::parse(prefix)});
}

Network& World::lan(std::string_view prefix, Nat nat, Network* uplink) {
    Network& network = lan(prefix);
    network.uplink = uplink != nullptr ? uplink : &internet;
    network.nat = std::move(nat);
    renumber(network, next_ip(*network.uplink));
    return network;
}

void World::renumber(Network& network, const Ip& outside) {
    for (const Machine& machine : machines) {
        if (machine.network == &network) break_connections(machine);
    }
    behind_.erase({network.uplink, std::exchange(network.nat.outside, outside)});
    behind_[{network.uplink, outside}] = &network;
}

Machine& World::add(const std::string& name, std::string_view group, Network* network) {
    const auto key = crypto::Key::generate(founder.random);
    must(founder.authority.admit(name, group, trust::Identity(key).public_keys()));
    Machine& machine = machines.emplace_back(name, key, founder.roster_of(name));
    machine.order = machines.size() - 1;
    machine.address = founder.member(name).address;
    attach(machine, network != nullptr ? network : &internet);
    return machine;
}

Machine& World::add_wired(const std::string& name, std::string_view group) {
    Machine& machine = add(name, group);
    machine.settings.direct = false;
    return machine;
}

std::vector<Machine*> World::add_chain(std::string_view groups) {
    std::vector<Machine*> chain;
    for (const char group : groups) {
        chain.push_back(&add_wired(fmt::format("n{}", chain.size()), std::string(1, group)));
        if (chain.size() > 1) wire(*chain.back(), *chain[chain.size() - 2]);
    }
    return chain;
}

Machine& World::clone(const Machine& original) {
    Machine& machine = machines.emplace_back(original.name, original.key, original.roster);
    machine.identity = original.identity;
    machine.order = machines.size() - 1;
    machine.address = original.address;
    machine.settings = original.settings;
    attach(machine, &internet);
    return machine;
}

void World::act_on_either(Machine& machine, const auto& call) {
    if (!machine.released_node) return act(machine, call);
    if (machine.asleep) return;
    call(*machine.released_node, now_ + machine.clock_offset);
    carry_out(machine);
}

void World::wire(Machine& from, const Machine& to) {
    from.peers.push_back({to.name, {to.endpoint()}});
    act_on_either(from, [&from](auto& node, Time time) { node.set_peers(time, from.peers); });
}

void World::attach(Machine& machine, Network* network) {
    break_connections(machine);
    attached_.erase({machine.network, machine.ip});
    machine.network = network;
    if (network == nullptr) return;
    machine.ip = next_ip(*network);
    attached_[{network, machine.ip}] = &machine;
}

std::vector<mesh::Interface> World::interfaces_of(const Machine& machine) {
    std::vector<mesh::Interface> interfaces = machine.more_interfaces;
    if (machine.network == nullptr) return interfaces;
    const bool on_lan = machine.ip.is_private();
    const Prefix address{machine.ip, on_lan ? machine.network->prefix.length : std::uint8_t{32}};
    interfaces.push_back({2, "eth0", {address}, on_lan});
    return interfaces;
}

void World::start(Machine& machine) {
    kill(machine);
    const crypto::VerifyKey key = machine.identity.signing.public_key();
    const trust::Roster starting = mesh::starting_roster(machine.roster, key);
    if (starting.find(key) == nullptr) return;
    const trust::Roster stored = std::exchange(machine.roster, starting);
    machine.asleep = false;
    // A machine that boots has a new clock.
    machine.clock_offset = random.between(-59min, 100h);
    machine.address = machine.roster.find(key)->address;
    if (machine.released) {
        machine.released_node =
            std::make_unique<ReleasedNode>(*machine.released, machine, random, now_ + machine.clock_offset);
    } else {
        machine.node = std::make_unique<mesh::Node>(machine.identity, machine.roster, machine.settings, machine, random,
                                                    machine.output, now_ + machine.clock_offset);
    }
    act_on_either(machine, [&machine](auto& node, Time time) {
        if (!machine.stored_contacts.empty()) node.restore_contacts(time, machine.stored_contacts);
        node.set_interfaces(time, interfaces_of(machine));
        node.set_peers(time, machine.peers);
    });
    if (machine.roster.generation() != stored.generation()) inform(machine, stored);
}

bool World::follow_move(Machine& machine) {
    if (!machine.running() || machine.asleep) return false;
    const crypto::VerifyKey key = machine.identity.signing.public_key();
    const trust::Roster starting = mesh::starting_roster(machine.roster, key);
    const trust::Member* self = starting.find(key);
    if (self == nullptr || self->address == machine.address) return false;
    start(machine);
    return true;
}

void World::start_all(Duration wait) {
    for (Machine& machine : machines) {
        if (!machine.running() && !machine.program) start(machine);
    }
    run(wait);
}

void World::kill(Machine& machine) {
    break_connections(machine);
    machine.node.reset();
    machine.released_node.reset();
    schedule(machine);
}

void World::sleep(Machine& machine) {
    machine.asleep = true;
    schedule(machine);
}

void World::wake(Machine& machine) {
    machine.asleep = false;
    schedule(machine);
}

void World::move(Machine& machine, Network* network) {
    attach(machine, network);
    act_on_either(machine, [&machine](auto& node, Time time) { node.set_interfaces(time, interfaces_of(machine)); });
}

void World::inform(Machine& machine) {
    inform(machine, founder.roster());
}

void World::inform(Machine& machine, const trust::Roster& records) {
    machine.roster.absorb(records);
    act_on_either(machine, [](auto& node, Time time) { node.roster_changed(time); });
}

void World::reconfigure(Machine& machine) {
    act(machine, [&machine](mesh::Node& node, Time time) { node.configure(time, machine.settings); });
}

void World::act(Machine& machine, const std::function<void(mesh::Node&, Time)>& call) {
    if (!machine.node || machine.asleep) return;
    using Clock = std::chrono::steady_clock;
    const auto started = machine.busy ? Clock::now() : Clock::time_point();
    call(*machine.node, now_ + machine.clock_offset);
    if (machine.busy) *machine.busy += Clock::now() - started;
    for (const auto& [origin, answer] : std::exchange(machine.join_answers, {})) {
        machine.node->answer_join(now_ + machine.clock_offset, origin, answer);
    }
    for (const auto& [id, answer] : std::exchange(machine.dns_answers, {}))
        machine.node->answer_dns(now_ + machine.clock_offset, id, answer);
    if (std::exchange(machine.contacts_dirty, false)) machine.stored_contacts = machine.node->contacts();
    carry_out(machine);
}

void World::carry_out(Machine& machine) {
    for (const auto* list : {&machine.output.control, &machine.output.data}) {
        for (const Datagram& datagram : *list) transmit(machine, datagram.path, datagram.bytes, datagram.tos);
    }
    for (const MutableBytes packet : machine.output.packets) machine.tun.push_back(to_bytes(packet));
    machine.output.clear();
    schedule(machine);
}

void World::write_tun(Machine& machine, ByteView packet) {
    Bytes buffer = Writer().zeros(packet_headroom).bytes(packet).zeros(packet_tailroom).take();
    const std::array batch{MutableBytes(buffer).subspan(packet_headroom, packet.size())};
    act_on_either(machine, [&batch](auto& node, Time time) { node.handle_packets(time, batch); });
}

void World::schedule(Machine& machine) {
    timers_.erase({machine.due, machine.order});
    Time deadline = never;
    if (machine.running() && !machine.asleep)
        deadline = machine.node ? machine.node->deadline() : machine.released_node->deadline();
    machine.due = deadline == never ? never : std::max(now_, deadline - machine.clock_offset);
    if (machine.due != never) timers_.insert({machine.due, machine.order});
}

void World::transmit(Machine& from, const Path& path, ByteView bytes, std::uint8_t tos) {
    if (from.network == nullptr) return;
    from.bytes_sent += wire_headers + bytes.size();
    if (tap) tap(from, path, bytes);

    Flight flight{.from = &from, .path = {from.endpoint()}, .bytes = to_bytes(bytes), .tos = tos};
    if (path.is_stream()) return transmit_on_stream(std::move(flight), path);
    if (!path.remote.ip.is_multicast()) {
        const auto arrival = route(from, from.settings.port, path);
        if (!arrival || arrival->port != arrival->to->settings.port) return;
        flight.path.remote = arrival->source;
        return land(std::move(flight), *arrival->to);
    }
    for (auto at = attached_.lower_bound({from.network, Ip{}});
         at != attached_.end() && at->first.first == from.network; ++at) {
        Machine& to = *at->second;
        if (&to != &from && to.settings.port == path.remote.port) land(flight, to);
    }
}

std::optional<World::Arrival> World::route(const Machine& from, std::uint16_t source_port, const Path& path) {
    Endpoint source{from.ip, source_port};
    Endpoint destination = mesh::without_nat64(from.settings.nat64, path.remote);
    if (path.transport == Transport::wss && from.settings.proxy) {
        const auto named = std::ranges::find(machines, path.name.host(), &Machine::name);
        if (named != machines.end()) destination.ip = named->ip;
    } else if (from.settings.nat64 && path.remote.ip.is_v4()) {
        return std::nullopt;
    }
    Network* network = from.network;
    const Network* came_from = nullptr;
    for (; !network->prefix.contains(destination.ip); network = network->uplink) {
        if (network->uplink == nullptr) return std::nullopt;
        source = network->nat.translate(now_, source, destination, path.is_stream());
        came_from = network;
    }
    while (!attached_.contains({network, destination.ip})) {
        const auto behind = behind_.find({network, destination.ip});
        // There is no hairpin, and no connection is let in.
        if (behind == behind_.end() || behind->second == came_from || path.is_stream()) return std::nullopt;
        network = behind->second;
        const auto inside = network->nat.admit(now_, source, destination.port);
        if (!inside) return std::nullopt;
        destination = *inside;
    }
    Machine* to = attached_.at({network, destination.ip});
    source.ip = mesh::to_nat64(to->settings.nat64, source.ip).value_or(source.ip);
    return Arrival{to, source, destination.port};
}

void World::transmit_on_stream(Flight flight, const Path& path) {
    const auto is_sender = [&](const Connection::End& end) { return end.machine == flight.from && end.path == path; };
    const auto is_open = [this](Connection::End& end) {
        if (!end.machine->node || end.machine->node->uses(end.path)) end.last_used = now_;
        return now_ - end.last_used < 10s;
    };
    auto found =
        std::ranges::find_if(connections_, [&](const auto& each) { return std::ranges::any_of(each.ends, is_sender); });
    if (found != connections_.end() && !std::ranges::all_of(found->ends, is_open))
        connections_.erase(std::exchange(found, connections_.end()));
    if (found == connections_.end()) {
        const auto made = path.can_be_dialled() ? connect(*flight.from, path) : std::nullopt;
        if (!made) return;
        found = connections_.insert(connections_.end(), *made);
    }
    const Connection::End& far = found->ends.at(is_sender(found->ends.front()) ? 1 : 0);
    flight.path = far.path;
    flight.delay = std::max(found->ready, now_) - now_;
    land(std::move(flight), *far.machine);
}

std::optional<World::Connection> World::connect(Machine& from, const Path& path) {
    const auto arrival = route(from, static_cast<std::uint16_t>(40000 + connections_made_++ % 20000), path);
    if (!arrival) return std::nullopt;
    Machine& to = *arrival->to;
    const bool web = path.transport == Transport::wss;
    const bool listens = arrival->port == https_port ? to.listens_on_443 : !web && arrival->port == to.settings.port;
    if (!listens || !(to.running() || to.program)) return std::nullopt;
    const Path accepted{arrival->source, to.ip, 0, path.transport,
                        web && to.behind_web_server ? Origin::forwarded : Origin::accepted};
    // TLS and the upgrade each take a round trip more.
    return Connection{{{{&from, path, now_}, {&to, accepted, now_}}}, now_ + delay_between(from, to) * (web ? 6 : 2)};
}

void World::break_connections(const Machine& machine) {
    connections_.remove_if([&](const Connection& each) {
        return std::ranges::count(each.ends, &machine, &Connection::End::machine) != 0;
    });
}

Duration World::delay_between(const Machine& a, const Machine& b) const {
    return a.network == b.network && a.network != &internet ? 200us : a.delay + b.delay;
}

void World::land(Flight flight, Machine& to) {
    flight.to = &to;
    if (flight.udp()) flight.path.local = to.ip;
    flight.delay += delay_between(*flight.from, to);
    if (!filter || filter(flight)) inject(std::move(flight));
}

void World::inject(Flight flight) {
    const Time arrival = now_ + flight.delay;
    flights_.emplace(arrival, std::move(flight));
}

void World::receive(Flight& flight) {
    Machine& to = *flight.to;
    if (to.network == nullptr || (flight.udp() && flight.path.local != to.ip)) return;
    const std::array batch{Datagram{flight.path, flight.bytes, flight.tos, flight.waited}};
    if (to.program) return to.program(batch.front());
    act_on_either(to, [&batch](auto& node, Time time) { node.handle_datagrams(time, batch); });
}

void World::run(Duration time) {
    constexpr std::size_t max_steps_at_one_instant = 1'000'000;
    const Time end = now_ + time;
    for (std::size_t steps = 0;; ++steps) {
        const Time arrival = flights_.empty() ? never : flights_.begin()->first;
        const Time timer = timers_.empty() ? never : timers_.begin()->first;
        const Time next = std::min(arrival, timer);
        if (next > end) break;
        if (std::exchange(now_, next) != next) steps = 0;
        if (steps > max_steps_at_one_instant) throw std::logic_error("a deadline does not move on");
        if (arrival <= timer) {
            receive(flights_.extract(flights_.begin()).mapped());
        } else {
            Machine& machine = machines[timers_.begin()->second];
            ++machine.wakeups;
            act_on_either(machine, [](auto& node, Time local) { node.handle_timeout(local); });
        }
    }
    now_ = end;
}

std::optional<Duration> World::run_until(Duration limit, const std::function<bool()>& done) {
    for (Duration waited{}; waited <= limit; waited += 10ms) {
        if (done()) return waited;
        run(10ms);
    }
    return std::nullopt;
}

mesh::Status World::status(const Machine& machine) const {
    return machine.node->status(now_ + machine.clock_offset);
}

std::optional<mesh::LinkStatus> World::link(const Machine& from, const Machine& to) const {
    for (const mesh::LinkStatus& each : status(from).links) {
        if (each.peer == to.address) return each;
    }
    return std::nullopt;
}

bool World::warns(const Machine& machine, std::string_view text) const {
    return std::ranges::any_of(status(machine).warnings,
                               [text](const std::string& line) { return line.contains(text); });
}

}  // namespace shoal::test
