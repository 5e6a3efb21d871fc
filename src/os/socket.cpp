#include "os/socket.hpp"

#include <cerrno>

namespace shoal::os {

int widest_family() {
    static const int family = [] {
        const Descriptor probe(socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0));
        return !probe && errno == EAFNOSUPPORT ? AF_INET : AF_INET6;
    }();
    return family;
}

Descriptor open_socket(int type, std::uint32_t mark) {
    Descriptor opened(socket(widest_family(), type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (!opened) return {};
    if (widest_family() == AF_INET6 && !set_option(opened, IPPROTO_IPV6, IPV6_V6ONLY, 0)) return {};
    if (mark != 0 && !set_option(opened, SOL_SOCKET, SO_MARK, static_cast<int>(mark))) return {};
    return opened;
}

bool bind_port(const Descriptor& socket, std::uint16_t port) {
    const auto address = SocketAddress::of(widest_family(), {Ip{}, port});
    return bind(socket.get(), &address.any, address.size()) == 0;
}

std::unexpected<Error> port_failure(std::string_view transport, std::uint16_t port) {
    switch (errno) {
    case EADDRINUSE:
        return fail("{} port {} is already in use; stop the program that has it, or change shoal.toml", transport,
                    port);
    case EACCES: return fail("{} port {} needs root or CAP_NET_BIND_SERVICE", transport, port);
    case EPERM: return fail("{} port {} needs root or CAP_NET_ADMIN", transport, port);
    default: return fail("cannot open {} port {}: {}", transport, port, std::strerror(errno));
    }
}

}  // namespace shoal::os
