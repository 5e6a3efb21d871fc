// NAT-PMP, RFC 6886, through libnatpmp.
#include <natpmp.h>

#include "host/port_mapping/request.hpp"

namespace shoal::host {
namespace {

std::string describe_nat_pmp_error(int error) {
    switch (error) {
    case NATPMP_ERR_NOTAUTHORIZED: return "not authorised";
    case NATPMP_ERR_OUTOFRESOURCES: return "the router has no port to spare";
    default: return "the router refuses";
    }
}

/// libnatpmp checks neither an answer's length nor that it fits the question.
bool answers_nat_pmp(ByteView datagram, std::uint8_t type, std::uint16_t port) {
    const bool of_address = type == NATPMP_RESPTYPE_PUBLICADDRESS;
    if (datagram.size() < (of_address ? 12U : 16U) || datagram[0] != 0 || datagram[1] != (0x80U | type)) return false;
    return of_address || load_be<std::uint16_t>(&datagram[8]) == port;
}

/// The library is lent our socket, as its own would lack the mark. Its retries last two minutes, so they are not used.
asio::awaitable<GatewayAnswer<natpmpresp_t>> ask_nat_pmp(GatewayClient& client, const MappingRequest& request,
                                                         std::uint8_t type, std::chrono::seconds lifetime) {
    natpmp_t library{};
    library.gateway = htonl(request.gateway.ip.v4_value());
    const GatewayClient::Send send = [&](asio::ip::udp::socket& socket) {
        library.s = socket.native_handle();
        if (type == NATPMP_RESPTYPE_PUBLICADDRESS) {
            sendpublicaddressrequest(&library);
        } else {
            sendnewportmappingrequest(&library, NATPMP_PROTOCOL_UDP, request.port,
                                      lifetime == 0s ? 0 : request.wanted_port(),
                                      static_cast<std::uint32_t>(lifetime.count()));
        }
    };
    const GatewayClient::Take take = [&](ByteView datagram) { return answers_nat_pmp(datagram, type, request.port); };
    const auto asked = co_await client.ask_udp(pcp_server_port, send, take);
    if (!asked) co_return std::unexpected(asked.error());
    natpmpresp_t response{};
    const int error = readnatpmpresponseorretry(&library, &response);
    if (error == NATPMP_ERR_NETWORKFAILURE) co_return no_public_address();
    if (error != 0) co_return mapping_refusal(describe_nat_pmp_error(error));
    co_return response;
}

}  // namespace

asio::awaitable<MappingOutcome> map_by_nat_pmp(GatewayClient& client, const MappingRequest& request,
                                               std::chrono::seconds lifetime) {
    PortMapping mapping{MappingProtocol::nat_pmp};
    if (lifetime != 0s) {
        const auto address = co_await ask_nat_pmp(client, request, NATPMP_RESPTYPE_PUBLICADDRESS, lifetime);
        if (!address) co_return std::unexpected(address.error());
        mapping.outside.ip = Ip::v4(ntohl(address->pnu.publicaddress.addr.s_addr));
        if (const auto usable = check_outside_address(mapping.outside.ip); !usable)
            co_return std::unexpected(usable.error());
    }
    const auto answer = co_await ask_nat_pmp(client, request, NATPMP_RESPTYPE_UDPPORTMAPPING, lifetime);
    if (!answer) co_return std::unexpected(answer.error());
    mapping.outside.port = answer->pnu.newportmapping.mappedpublicport;
    mapping.lifetime = std::chrono::seconds(answer->pnu.newportmapping.lifetime);
    mapping.epoch = answer->epoch;
    co_return mapping;
}

}  // namespace shoal::host
