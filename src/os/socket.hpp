// What the sockets of both transports have in common.
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include "shoal/base/error.hpp"
#include "shoal/base/ip.hpp"
#include "shoal/os/descriptor.hpp"

namespace shoal::os {

union SocketAddress {
    sockaddr_in6 v6{};
    sockaddr_in v4;
    sockaddr any;

    /// An AF_INET6 socket takes IPv4 addresses in their mapped form. An AF_INET one takes no others.
    static SocketAddress of(int family, const Endpoint& endpoint, std::uint32_t interface = 0) {
        SocketAddress address;
        if (family == AF_INET) {
            address.v4 = {AF_INET, htons(endpoint.port), {htonl(endpoint.ip.v4_value())}};
        } else {
            address.v6 = {.sin6_family = AF_INET6, .sin6_port = htons(endpoint.port), .sin6_scope_id = interface};
            std::memcpy(&address.v6.sin6_addr, endpoint.ip.bytes.data(), sizeof(in6_addr));
        }
        return address;
    }

    [[nodiscard]] socklen_t size() const { return any.sa_family == AF_INET ? sizeof v4 : sizeof v6; }
    [[nodiscard]] std::uint32_t interface() const { return any.sa_family == AF_INET ? 0 : v6.sin6_scope_id; }
    [[nodiscard]] Endpoint endpoint() const {
        if (any.sa_family == AF_INET) return {Ip::v4(ntohl(v4.sin_addr.s_addr)), ntohs(v4.sin_port)};
        return {Ip::from(v6.sin6_addr.s6_addr), ntohs(v6.sin6_port)};
    }
};

inline bool set_option(int socket, int level, int name, int value) {
    return setsockopt(socket, level, name, &value, sizeof value) == 0;
}

inline bool set_option(const Descriptor& socket, int level, int name, int value) {
    return set_option(socket.get(), level, name, value);
}

/// AF_INET6, which serves both families, or AF_INET on a kernel without IPv6.
int widest_family();

/// A socket of the widest family that does not block. A mark of 0 is none. On failure, errno says why.
Descriptor open_socket(int type, std::uint32_t mark);

/// Binds to all addresses. On failure, errno says why.
bool bind_port(const Descriptor& socket, std::uint16_t port);

/// Puts errno into words, for a socket that could not be opened or bound.
std::unexpected<Error> port_failure(std::string_view transport, std::uint16_t port);

}  // namespace shoal::os
