// Whole nodes, with real cryptography, on a seeded virtual network in virtual time.
#pragma once

#include <deque>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <set>

#include "shoal/link/wire.hpp"
#include "shoal/mesh/node.hpp"
#include "support/founder.hpp"
#include "world/nat.hpp"
#include "world/released_node.hpp"

namespace shoal::test {

class World;

/// The Internet, or a LAN that may reach another network through a NAT.
struct Network {
    Prefix prefix;
    Network* uplink = nullptr;
    Nat nat;
    std::uint32_t hosts = 0;
};

struct Machine final : mesh::Host {
    Machine(std::string member_name, const crypto::Key& seed, trust::Roster known)
        : name(std::move(member_name)), key(seed), identity(seed), roster(std::move(known)) {}

    void log(Severity, std::string_view line) override { lines.emplace_back(line); }
    void roster_changed() override {}
    void contacts_changed() override { contacts_dirty = true; }
    void join_requested(const mesh::JoinOrigin& origin, ByteView request) override {
        if (auto answer = inviter ? inviter(request) : std::nullopt)
            join_answers.emplace_back(origin, std::move(*answer));
    }
    void remotes_changed() override {}
    void steering_changed() override {}
    void forward_dns(std::uint32_t id, ByteView query, const mesh::Upstream& upstream) override {
        dns_answers.emplace_back(id, name_server ? name_server(query, upstream) : Bytes());
    }
    void traced(std::uint32_t id, const mesh::Trace& trace) override { traces[id] = trace; }
    void surveyed() override { ++surveys; }

    [[nodiscard]] bool running() const { return node || released_node; }
    [[nodiscard]] Endpoint endpoint() const { return {ip, settings.port}; }
    [[nodiscard]] Ip overlay_ip() const { return roster.plan().ip(address); }
    [[nodiscard]] Ip overlay_ip6() const { return roster.plan().ip6(address); }
    [[nodiscard]] std::uint64_t count(std::string_view counter) const;

    std::string name;
    crypto::Key key;  ///< The seed of `identity`.
    trust::Identity identity;
    trust::Roster roster;
    Address address;
    mesh::Settings settings;  ///< Its network follows `proxy` and `nat64`. A proxy resolves the names of machines.
    std::vector<mesh::ConfiguredPeer> peers;
    Bytes stored_contacts;
    bool contacts_dirty = false;

    Network* network = nullptr;
    Ip ip;
    std::vector<mesh::Interface> more_interfaces;
    Duration delay = 2ms;            ///< To the middle of its network.
    bool listens_on_443 = false;     ///< For TCP and WebSockets.
    bool behind_web_server = false;  ///< Which forwards the WebSockets.
    bool asleep = false;
    Duration clock_offset{};
    Time due = never;
    std::size_t order = 0;

    mesh::Output output;
    std::unique_ptr<mesh::Node> node;
    std::optional<Release> released;  ///< What it starts, as `released_node`, in place of the present version.
    std::unique_ptr<ReleasedNode> released_node;
    /// Stands in for a node, on a machine that runs something else.
    std::function<void(const Datagram&)> program;
    std::function<std::optional<Bytes>(ByteView)> inviter;

    std::vector<std::pair<mesh::JoinOrigin, Bytes>> join_answers;  ///< Yet to be given to the node.
    std::function<Bytes(ByteView query, const mesh::Upstream&)> name_server;
    std::vector<std::pair<std::uint32_t, Bytes>> dns_answers;  ///< Likewise.
    std::vector<Bytes> tun;                                    ///< All that was written to it.
    std::vector<std::string> lines;
    std::map<std::uint32_t, mesh::Trace> traces;
    std::uint64_t bytes_sent = 0;  ///< With Ethernet, IP and UDP headers.
    std::uint64_t wakeups = 0;
    std::uint64_t surveys = 0;
    /// If set, real time spent in the node is added to it. That is for benchmarks.
    std::optional<std::chrono::nanoseconds> busy;
};

/// A datagram that has found its receiver.
struct Flight {
    Machine* from = nullptr;
    Machine* to = nullptr;
    Path path;  ///< As the receiver sees it.
    Bytes bytes;
    std::uint8_t tos = 0;
    Duration delay{};
    Duration waited{};  ///< The part of the delay that the receiver spent too busy to read it.

    [[nodiscard]] link::Type type() const { return static_cast<link::Type>(bytes.front()); }
    [[nodiscard]] bool between(const Machine& a, const Machine& b) const {
        return (from == &a && to == &b) || (from == &b && to == &a);
    }
    [[nodiscard]] bool touches(const Machine& machine) const { return from == &machine || to == &machine; }
    [[nodiscard]] bool udp() const { return path.transport == Transport::udp; }
};

class World {
public:
    explicit World(std::uint64_t seed = 1, std::string_view overlay = "10.77.0.0/16");

    Network& lan(std::string_view prefix);
    Network& lan(std::string_view prefix, Nat nat, Network* uplink = nullptr);
    /// Gives its NAT another outside address.
    void renumber(Network& network, const Ip& outside);
    /// Admits a member, which knows only itself, and puts it on the Internet or on `network`.
    Machine& add(const std::string& name, std::string_view group = "main", Network* network = nullptr);
    /// A member that keeps to its configured peers.
    Machine& add_wired(const std::string& name, std::string_view group = "main");
    /// Members n0, n1 and so on, each wired to the one before; one letter of `groups` for each.
    std::vector<Machine*> add_chain(std::string_view groups);
    /// Another machine with the same key.
    Machine& clone(const Machine& original);
    void wire(Machine& from, const Machine& to);

    /// Keeps what is on disk: the roster and the contacts. Like a daemon, it fails if that roster shuts it out.
    void start(Machine& machine);
    /// As a daemon does, it starts afresh if it has heard of its move. True if it did.
    bool follow_move(Machine& machine);
    /// Starts all that run nothing, and gives them time to link.
    void start_all(Duration wait = 10s);
    void kill(Machine& machine);
    void sleep(Machine& machine);
    void wake(Machine& machine);
    /// Null takes it off every network.
    void move(Machine& machine, Network* network);
    /// Ends its streams, as a restart or a move does.
    void break_connections(const Machine& machine);
    /// Gives the machine all that the authority has signed.
    void inform(Machine& machine);
    void inform(Machine& machine, const trust::Roster& records);
    void reconfigure(Machine& machine);

    /// Makes a call into the node, and carries out what it produced.
    void act(Machine& machine, const std::function<void(mesh::Node&, Time)>& call);
    void write_tun(Machine& machine, ByteView packet);
    void transmit(Machine& from, const Path& path, ByteView bytes, std::uint8_t tos = 0);
    /// Delivers it after its delay, past the filter.
    void inject(Flight flight);

    void run(Duration time);
    /// Looks every 10 ms, and gives how long it took.
    std::optional<Duration> run_until(Duration limit, const std::function<bool()>& done);
    [[nodiscard]] Time now() const { return now_; }
    [[nodiscard]] mesh::Status status(const Machine& machine) const;
    [[nodiscard]] std::optional<mesh::LinkStatus> link(const Machine& from, const Machine& to) const;
    [[nodiscard]] bool warns(const Machine& machine, std::string_view text) const;

    Founder founder;
    SeededRandom random;
    std::deque<Network> networks;
    Network& internet;
    std::deque<Machine> machines;
    /// Sees each flight, may change it, and drops it by giving false.
    std::function<bool(Flight&)> filter;
    /// Sees each datagram as it is sent, whether or not it goes anywhere.
    std::function<void(const Machine&, const Path&, ByteView)> tap;

private:
    /// As in the daemon, a stream is known by its exact path, and is closed once a node has not used it for 10 s.
    struct Connection {
        struct End {
            Machine* machine = nullptr;
            Path path;
            Time last_used;
        };

        std::array<End, 2> ends;
        Time ready;
    };

    struct Arrival {
        Machine* to = nullptr;
        Endpoint source;
        std::uint16_t port = 0;
    };

    /// Like `act`, for a call that either version of the node takes.
    void act_on_either(Machine& machine, const auto& call);
    void carry_out(Machine& machine);
    void attach(Machine& machine, Network* network);
    [[nodiscard]] static std::vector<mesh::Interface> interfaces_of(const Machine& machine);
    std::optional<Arrival> route(const Machine& from, std::uint16_t source_port, const Path& path);
    void transmit_on_stream(Flight flight, const Path& path);
    std::optional<Connection> connect(Machine& from, const Path& path);
    [[nodiscard]] Duration delay_between(const Machine& a, const Machine& b) const;
    void land(Flight flight, Machine& to);
    void schedule(Machine& machine);
    void receive(Flight& flight);

    Time now_{1h};
    std::multimap<Time, Flight> flights_;
    std::list<Connection> connections_;
    std::uint16_t connections_made_ = 0;
    std::set<std::pair<Time, std::size_t>> timers_;
    std::map<std::pair<const Network*, Ip>, Machine*> attached_;
    std::map<std::pair<const Network*, Ip>, Network*> behind_;  ///< By the outside of their NATs.
};

}  // namespace shoal::test
