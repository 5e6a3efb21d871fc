// A whole member of the mesh, as a pure state machine.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "shoal/base/severity.hpp"
#include "shoal/mesh/host_network.hpp"
#include "shoal/mesh/io.hpp"
#include "shoal/mesh/status.hpp"
#include "shoal/trust/roster.hpp"

namespace shoal::mesh {

inline constexpr std::uint16_t default_port = 7462;

struct Settings {
    std::uint16_t port = default_port;
    std::size_t mtu = 1360;
    bool lan = true;
    bool direct = true;
    routing::Metric metric = routing::Metric::latency;
    routing::Relay relay = routing::Relay::always;
    std::uint32_t bandwidth_kbit = 0;  ///< Declared; 0 is unknown.
    bool accept_subnets = false;
    std::string exit;                       ///< A member's name, or empty.
    std::vector<Prefix> prefer;             ///< Through the mesh, even where a LAN has these addresses.
    std::vector<Prefix> exclude;            ///< Never through the mesh.
    std::string domain = "shoal.internal";  ///< The names that the node answers for.
    std::optional<Endpoint> mapped;         ///< What the router says that it forwards to `port`.
    bool proxy = false;                     ///< WebSockets go through an HTTP proxy, which resolves names itself.
    std::optional<Prefix> nat64;            ///< This machine has no IPv4, and reaches it under this prefix.
    /// Only tests lower it, to have leaves among a few members.
    std::size_t large_mesh = routing::Settings().large_mesh;
};

/// An entry of `peers`, with whatever its name has resolved to.
struct ConfiguredPeer {
    std::string name;
    std::vector<Endpoint> endpoints;
    bool invited = false;  ///< A machine there may be waiting to join, and can do so only while it is dialled.
    std::optional<Transport> transport;  ///< The entry has a scheme, so no other transport is used.
    /// For WebSocket. The name may have no endpoints, and still be one that a proxy can resolve.
    WebName web;
    std::uint16_t port = 0;
};

/// Where the answer to a join request goes.
struct JoinOrigin {
    std::uint64_t id = 0;
    std::optional<Address> relay;  ///< The member that passed it on. Without one, it came by `path`, under `gate`.
    Path path;
    trust::GateKey gate;
};

/// How this machine's own look-ups are set up.
struct NameService {
    std::vector<Ip> servers;
    std::vector<std::string> lan_domains;  ///< With an exit, names under these are still asked of the LAN's server.
    bool fallback = false;                 ///< systemd-resolved has no server but this node's, for any name.

    friend bool operator==(const NameService&, const NameService&) = default;
};

/// Whom the owner asks on a node's behalf.
struct Upstream {
    enum class Kind : std::uint8_t {
        system,    ///< This machine's name servers, as an exit does for other members.
        lan,       ///< `server`, outside the exit.
        fallback,  ///< systemd-resolved's fallback servers.
    };

    Kind kind = Kind::system;
    Ip server;
};

/// What a node needs of whatever runs it. None of these calls back into the node.
class Host {
public:
    virtual ~Host() = default;
    /// Already rate-limited.
    virtual void log(Severity severity, std::string_view line) = 0;
    /// The node has added records to the roster.
    virtual void roster_changed() = 0;
    /// `Node::contacts` would give something new.
    virtual void contacts_changed() = 0;
    /// The owner ignores it, or calls `Node::answer_join` once the new member is stored.
    virtual void join_requested(const JoinOrigin& origin, ByteView request) = 0;
    /// `Node::link_remotes` would give something new.
    virtual void remotes_changed() = 0;
    /// `Node::steering` would give something new, though neither settings, roster nor interfaces have changed.
    virtual void steering_changed() = 0;
    /// The owner calls `Node::answer_dns` once for each.
    virtual void forward_dns(std::uint32_t id, ByteView query, const Upstream& upstream) = 0;
    /// Ends each `Node::ping` and `Node::trace`, once.
    virtual void traced(std::uint32_t id, const Trace& trace) = 0;
    /// Ends all calls of `Node::survey` so far. It may call `Node::sightings`.
    virtual void surveyed() {}
};

class Node {
public:
    /// The roster holds a certificate for the identity. If its address changes, the owner makes a new node.
    Node(const trust::Identity& identity, trust::Roster& roster, const Settings& settings, Host& host, Random& random,
         Output& output, Time now);
    ~Node();

    /// Each of these appends to the output. Batches are overwritten in place, and the output may point into them.
    void handle_datagrams(Time now, std::span<const Datagram> datagrams);
    /// Whole IP packets from the TUN, each with headroom and tailroom.
    void handle_packets(Time now, std::span<const MutableBytes> packets);
    void handle_timeout(Time now);
    /// Constant time. Any call may move it.
    [[nodiscard]] Time deadline() const;

    /// All but the port may change.
    void configure(Time now, const Settings& settings);
    void set_peers(Time now, std::vector<ConfiguredPeer> peers);
    /// Called at the start, and whenever addresses or routes of the network below have changed.
    void set_interfaces(Time now, std::vector<Interface> interfaces);
    /// The kernel's routes to `link_remotes`. A link moves when its route does.
    void set_egresses(Time now, std::span<const Egress> egresses);
    void set_name_service(NameService service);
    /// An empty answer is a failure.
    void answer_dns(Time now, std::uint32_t id, ByteView answer);
    /// The owner has added records to the roster.
    void roster_changed(Time now);
    /// The stored roster was damaged, and a policy may have gone with it. Call this before any datagram.
    void roster_damaged();
    void answer_join(Time now, const JoinOrigin& origin, ByteView answer);
    /// Tells the neighbours that this member is stopping.
    void shut_down(Time now);

    /// Endpoints that have worked, in their stored format.
    [[nodiscard]] Bytes contacts() const;
    /// False if they are damaged.
    bool restore_contacts(Time now, ByteView stored);

    /// Measures the round trip to `target`; `trace` also asks each member on the way for its next hop.
    void ping(Time now, std::uint32_t id, Address target);
    void trace(Time now, std::uint32_t id, Address target);

    /// Asks every member whether it is there. `Host::surveyed` follows within 2 s.
    void survey(Time now);
    /// What the last survey found, and when each member was last heard of.
    [[nodiscard]] std::vector<Sighting> sightings(Time now) const;
    /// Has a leaf fetch the topology, and keep it for a minute.
    void want_view(Time now);

    /// Whether an authenticated link sends, hears or tests on this path. A connection that none does can be closed.
    [[nodiscard]] bool uses(const Path& path) const;
    /// It changes with the settings, the roster and the interfaces.
    [[nodiscard]] Steering steering() const;
    /// The addresses that links run to; on a hub, only some.
    [[nodiscard]] std::vector<Ip> link_remotes() const;
    [[nodiscard]] Status status(Time now) const;
    /// That part of the status, without a walk over all links.
    [[nodiscard]] std::vector<UnreachedPeer> unreached() const;
    [[nodiscard]] std::vector<Counter> counters() const;
    [[nodiscard]] const routing::Router& router() const;

private:
    struct Parts;
    std::unique_ptr<Parts> parts_;
};

}  // namespace shoal::mesh
