// Asking a gateway for a port, by each protocol. The arguments of a coroutine must last until it has ended.
#pragma once

#include "host/port_mapping/gateway_client.hpp"

namespace shoal::host {

using MappingNonce = std::array<std::uint8_t, 12>;

struct MappingRequest {
    Gateway gateway;
    std::uint16_t port = 0;
    MappingNonce nonce{};  ///< Unguessable, and the same for all requests of one run to one gateway.
    std::optional<PortMapping> held;
    bool last_failed = false;

    [[nodiscard]] std::uint16_t wanted_port() const { return held ? held->outside.port : port; }
};

/// Of both PCP and NAT-PMP.
inline constexpr std::uint16_t pcp_server_port = 5351;
inline constexpr std::uint16_t pcp_client_port = 5350;

inline std::unexpected<MappingFailure> no_public_address() {
    return std::unexpected(
        MappingFailure{"the router has no public address", MappingFailure::Cause::no_public_address});
}

/// Fails unless the Internet could reach a gateway at this address.
GatewayAnswer<> check_outside_address(const Ip& ip);

/// Tries each protocol, beginning with the one that is held. That one is left only once it has failed before.
asio::awaitable<MappingOutcome> request_mapping(GatewayClient& client, const MappingRequest& request);
/// Of the mapping that is held.
asio::awaitable<void> release_mapping(GatewayClient& client, const MappingRequest& request);

/// A lifetime of zero deletes the mapping.
using MapBy = asio::awaitable<MappingOutcome>(GatewayClient& client, const MappingRequest& request,
                                              std::chrono::seconds lifetime);
MapBy map_by_pcp, map_by_nat_pmp, map_by_upnp;

}  // namespace shoal::host
