#include "host/port_mapping/pcp.hpp"

#include "shoal/base/wire.hpp"
#include "shoal/packet/ip.hpp"

namespace shoal::host {
namespace {

constexpr std::uint8_t pcp_version = 2;
constexpr std::uint8_t pcp_map = 1;
constexpr std::uint8_t pcp_response = 0x80;
constexpr std::uint8_t pcp_unsupported_version = 1;
constexpr std::uint8_t pcp_network_failure = 7;
constexpr std::size_t pcp_max_size = 1100;

/// Section 7.4.
std::string describe_pcp_result(std::uint8_t result) {
    switch (result) {
    case 2: return "not authorised";
    case 8:
    case 10: return "the router has no port to spare";
    case 12: return "another NAT lies before the router";
    default: return fmt::format("error {}", result);
    }
}

}  // namespace

Bytes encode_pcp_map(const MappingRequest& request, std::chrono::seconds lifetime) {
    const bool deleting = lifetime == 0s;
    Writer message;
    // The header of section 7.1, and the operation of section 11.1.
    message.u8(pcp_version).u8(pcp_map).zeros(2).u32(static_cast<std::uint32_t>(lifetime.count()));
    message.bytes(request.gateway.local.bytes);
    message.bytes(request.nonce).u8(packet::protocol_udp).zeros(3).u16(request.port);
    // No address is suggested, as some gateways refuse one that they no longer have.
    message.u16(deleting ? 0 : request.wanted_port()).bytes(Ip::v4(0).bytes);
    return message.take();
}

std::optional<MappingOutcome> decode_pcp_map(ByteView datagram, const MappingRequest& request) {
    Reader message(datagram);
    const std::uint8_t version = message.u8();
    const std::uint8_t opcode = message.u8();
    message.u8();
    const std::uint8_t result = message.u8();
    // A gateway that knows only NAT-PMP says so in that protocol's format: section 9.
    if (result == pcp_unsupported_version) return no_answer();
    const std::chrono::seconds lifetime(message.u32());
    const std::uint32_t epoch = message.u32();
    message.bytes(12);
    const auto nonce = message.array<12>();
    const std::uint8_t protocol = message.u8();
    message.bytes(3);
    const std::uint16_t inside_port = message.u16();
    const std::uint16_t outside_port = message.u16();
    const Ip outside{message.array<16>()};

    const bool well_formed = message.ok() && datagram.size() <= pcp_max_size && datagram.size() % 4 == 0 &&
                             version == pcp_version && opcode == (pcp_response | pcp_map);
    const bool ours = nonce == request.nonce && protocol == packet::protocol_udp && inside_port == request.port;
    if (!well_formed || !ours) return std::nullopt;
    if (result == pcp_network_failure) return no_public_address();
    if (result != 0) return mapping_refusal(describe_pcp_result(result));
    return PortMapping{MappingProtocol::pcp, {outside, outside_port}, lifetime, epoch};
}

asio::awaitable<MappingOutcome> map_by_pcp(GatewayClient& client, const MappingRequest& request,
                                           std::chrono::seconds lifetime) {
    const Bytes question = encode_pcp_map(request, lifetime);
    const GatewayClient::Send send = [&](asio::ip::udp::socket& socket) {
        ErrorCode as_if_lost;
        socket.send(asio::buffer(question), 0, as_if_lost);
    };
    std::optional<MappingOutcome> outcome;
    const GatewayClient::Take take = [&](ByteView datagram) {
        outcome = decode_pcp_map(datagram, request);
        return outcome.has_value();
    };
    const auto asked = co_await client.ask_udp(pcp_server_port, send, take);
    if (!asked) co_return std::unexpected(asked.error());
    co_return outcome.value_or(no_answer());
}

}  // namespace shoal::host
