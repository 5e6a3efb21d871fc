#include "host/port_mapping/request.hpp"

#include <algorithm>

namespace shoal::host {
namespace {

MapBy* mapper_for(MappingProtocol protocol) {
    constexpr std::array mappers{map_by_pcp, map_by_nat_pmp, map_by_upnp};
    return mappers.at(std::to_underlying(protocol));
}

asio::awaitable<MappingOutcome> map_and_check(MappingProtocol protocol, GatewayClient& client, MappingRequest request) {
    const MappingOutcome mapping = co_await mapper_for(protocol)(client, request, PortLease::lifetime);
    if (!mapping) co_return mapping;
    if (mapping->outside.port == 0 || mapping->lifetime == 0s) co_return mapping_refusal("the answer names no port");
    const auto usable = check_outside_address(mapping->outside.ip);
    if (usable) co_return mapping;
    request.held = *mapping;
    co_await release_mapping(client, request);
    co_return std::unexpected(usable.error());
}

}  // namespace

GatewayAnswer<> check_outside_address(const Ip& ip) {
    if (ip.is_unspecified()) return no_public_address();
    const std::uint8_t first = ip.octets().front();
    if (!ip.is_v4() || first == 0 || first >= 224 || ip.is_loopback() || ip.is_link_local())
        return mapping_refusal(fmt::format("{} cannot be an outside address", to_string(ip)));
    if (!ip.is_private()) return {};
    return std::unexpected(MappingFailure{fmt::format("the router's outside address {} is private", to_string(ip)),
                                          MappingFailure::Cause::carrier_nat});
}

asio::awaitable<MappingOutcome> request_mapping(GatewayClient& client, const MappingRequest& request) {
    std::array order{MappingProtocol::pcp, MappingProtocol::nat_pmp, MappingProtocol::upnp};
    if (request.held) std::swap(order.front(), order.at(std::to_underlying(request.held->protocol)));
    MappingFailure failure;
    for (const MappingProtocol protocol : order) {
        const MappingOutcome outcome = co_await map_and_check(protocol, client, request);
        if (outcome || outcome.error().same_for_all_protocols()) co_return outcome;
        const auto& [why, cause] = outcome.error();
        if (!why.empty())
            failure.why += fmt::format("{}{}: {}", failure.why.empty() ? "" : ", ", protocol_name(protocol), why);
        // What the other protocols refuse says nothing of a mapping that is held.
        if (protocol == order.front()) failure.cause = cause;
        if (request.held && !request.last_failed && !failure.is_answer()) break;
    }
    co_return std::unexpected(failure);
}

asio::awaitable<void> release_mapping(GatewayClient& client, const MappingRequest& request) {
    // If this fails, the mapping lapses by itself.
    if (request.held) std::ignore = co_await mapper_for(request.held->protocol)(client, request, 0s);
}

}  // namespace shoal::host
