// NAT-PMP, RFC 6886, through libnatpmp.
#include <natpmp.h>

#include "host/port_mapping/request.hpp"
#include "shoal/os/clock.hpp"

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
template <typename Send>
std::expected<natpmpresp_t, MappingFailure> ask_nat_pmp(const MappingRequest& request, std::uint8_t type, Send send) {
    auto socket = request.open(os::ClientSocket::Kind::udp, pcp_server_port);
    if (!socket) return mapping_failure(socket.error().message);
    natpmp_t client{};
    client.s = socket->descriptor();
    client.gateway = htonl(request.gateway.ip.v4_value());
    for (const Duration wait : gateway_waits) {
        if (socket->ended() || os::now() >= request.options.deadline || send(&client) < 0) break;
        const Time until = os::now() + wait;
        while (const auto datagram = socket->receive(until, true)) {
            if (!answers_nat_pmp(*datagram, type, request.port)) {
                socket->receive(until);
                continue;
            }
            natpmpresp_t response{};
            const int error = readnatpmpresponseorretry(&client, &response);
            if (error == NATPMP_ERR_NETWORKFAILURE) return no_public_address();
            if (error != 0) return mapping_failure(describe_nat_pmp_error(error));
            return response;
        }
    }
    return mapping_failure();
}

}  // namespace

MappingOutcome map_by_nat_pmp(const MappingRequest& request, std::chrono::seconds lifetime) {
    const bool deleting = lifetime == 0s;
    Ip outside;
    if (!deleting) {
        const auto address = ask_nat_pmp(request, NATPMP_RESPTYPE_PUBLICADDRESS, sendpublicaddressrequest);
        if (!address) return std::unexpected(address.error());
        outside = Ip::v4(ntohl(address->pnu.publicaddress.addr.s_addr));
        if (const auto usable = check_outside_address(outside); !usable) return std::unexpected(usable.error());
    }
    const auto answer = ask_nat_pmp(request, NATPMP_RESPTYPE_UDPPORTMAPPING, [&](natpmp_t* client) {
        return sendnewportmappingrequest(client, NATPMP_PROTOCOL_UDP, request.port,
                                         deleting ? 0 : request.wanted_port(),
                                         static_cast<std::uint32_t>(lifetime.count()));
    });
    if (!answer) return std::unexpected(answer.error());
    const auto& granted = answer->pnu.newportmapping;
    return PortMapping{MappingProtocol::nat_pmp,
                       {outside, granted.mappedpublicport},
                       std::chrono::seconds(granted.lifetime),
                       answer->epoch};
}

}  // namespace shoal::host
