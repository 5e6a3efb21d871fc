// What a node can tell people about itself.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "shoal/access/filter.hpp"
#include "shoal/base/path.hpp"
#include "shoal/routing/router.hpp"

namespace shoal::mesh {

struct LinkStatus {
    Address peer;
    bool shortcut = false;  ///< Otherwise a routing link.
    bool standby = false;   ///< A routing link that no route takes, as one end holds back from relaying.
    Path path;
    routing::LinkQuality quality;
    std::size_t path_mtu = 0;  ///< The largest UDP payload known to get through.
    bool splitting = false;    ///< A packet of the TUN's full size does not fit, and goes in two.
    std::string_view cipher;
    std::uint64_t bytes_sent = 0;
    std::uint64_t bytes_received = 0;
    std::optional<Endpoint> seen_as;  ///< Where the peer sees this member.
    bool has_roster = false;          ///< The peer has acknowledged the newest records of this member's roster.
    std::string_view why;             ///< Why it is on a stream. Empty on UDP.
};

/// A member that this one exchanges traffic with through relays.
struct RelayedStatus {
    Address peer;
    std::optional<Address> via;
    std::string_view why;
};

/// A configured peer that no link has come of.
struct UnreachedPeer {
    std::string name;
    std::string why;
};

/// Packets of one kind that the access policy has kept out.
struct AccessRefusal {
    Address from;
    Ip source;
    Ip destination;
    access::Service service;
    access::Verdict verdict{};
    std::uint64_t packets = 0;
    Time last = long_ago;
};

struct AccessStatus {
    enum class State : std::uint8_t {
        open,  ///< The mesh has no policy.
        enforcing,
        reconciling,  ///< This member has just joined or lost its roster, so it cannot know yet.
        missing,      ///< It knows of a policy, but holds none that it can read.
    };

    State state = State::open;
    std::size_t rules = 0;
    std::uint64_t version = 0;
    std::size_t flows = 0;
    std::uint64_t refused = 0;
    Time taken;                           ///< When this status was.
    std::vector<AccessRefusal> refusals;  ///< The latest first.
    std::vector<Prefix> own_networks;     ///< Which are not the Internet, where this member is the exit.
};

enum class NatKind : std::uint8_t { unknown, none, cone, symmetric };

struct Status {
    std::vector<LinkStatus> links;  ///< Those that are up.
    std::vector<RelayedStatus> relayed;
    std::vector<UnreachedPeer> unreached;
    NatKind nat = NatKind::unknown;
    std::vector<Endpoint> endpoints;  ///< Where this member may be reached: as others see it, then its own.
    std::vector<std::string> warnings;
    /// How often a neighbour has ended its link because this member's certificate no longer holds.
    std::uint64_t dismissals = 0;
    bool bridging = false;  ///< It holds back from relaying, but is the only way between some of its neighbours.
    std::uint64_t packets_relayed = 0;
    std::uint64_t bytes_relayed = 0;
    std::optional<Address> upstream;  ///< As a leaf in a large mesh, it hands everything to this neighbour.
    AccessStatus access;
};

struct Sighting {
    Address member;
    std::optional<bool> online;     ///< Nothing if there is no telling.
    std::optional<Duration> since;  ///< Since it was last heard of, in this run.
    std::string version;            ///< Empty until it has answered a survey.
};

/// The warning that a local network has some of the overlay's addresses.
std::string describe_clash(const Prefix& overlay, const Prefix& local, std::string_view interface);

struct Counter {
    std::string_view name;  ///< In snake case.
    bool drop = false;      ///< It counts packets dropped, and `name` is the reason.
    std::uint64_t value = 0;
};

/// One step of a path, as `from` reported it.
struct Hop {
    Address from;
    Address to;
    routing::Table table = routing::Table::scope;
    bool shortcut = false;  ///< No table chose it.
    routing::LinkQuality quality;
};

struct Trace {
    std::vector<Hop> hops;
    std::optional<Duration> round_trip;  ///< Nothing if the target did not answer.
    bool refused = false;                ///< Too many were running for this one to start.
};

}  // namespace shoal::mesh
