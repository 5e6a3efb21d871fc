// The paths by which a member may be reached, and the order in which they are tried: UDP, TCP, then WebSocket over TLS.
#pragma once

#include <vector>

#include "shoal/mesh/node.hpp"

namespace shoal::mesh {

struct Rung {
    Path path;
    Duration after{};  ///< From the start of the attempt until this path is first tried. Earlier ones go on.

    friend bool operator==(const Rung&, const Rung&) = default;
};

/// The earliest first, which is at once. No path comes twice.
std::vector<Rung> ladder(const ConfiguredPeer& peer, const Settings& settings);
std::vector<Rung> ladder(const Endpoint& endpoint, const Settings& settings);
/// For endpoints from any other source. Each keeps its interface, and `only` leaves out the other transports.
std::vector<Rung> ladder(std::span<const Path> candidates, const Settings& settings,
                         std::optional<Transport> only = {});

/// The IPv6 address that a NAT64 with this prefix translates to `ip` (RFC 6052), if there is one.
std::optional<Ip> to_nat64(const std::optional<Prefix>& prefix, const Ip& ip);
/// The endpoint as the rest of the world knows it: the IPv4 one that it stands for, or else itself.
Endpoint without_nat64(const std::optional<Prefix>& prefix, const Endpoint& endpoint);

}  // namespace shoal::mesh
