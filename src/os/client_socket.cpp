#include "shoal/os/client_socket.hpp"

#include <poll.h>

#include <cerrno>

#include "os/socket.hpp"
#include "shoal/os/clock.hpp"

namespace shoal::os {
namespace {

/// How soon a wait notices that it is cancelled.
constexpr Duration cancel_check = 100ms;
constexpr std::size_t largest_piece = 4096;

}  // namespace

Result<ClientSocket> ClientSocket::open(Kind kind, const Endpoint& remote, const Options& options) {
    ClientSocket client;
    client.remote_ = remote;
    client.options_ = options;
    client.kind_ = kind;
    const int type = kind == Kind::tcp ? SOCK_STREAM : SOCK_DGRAM;
    client.socket_ = Descriptor(socket(AF_INET, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    const Descriptor& opened = client.socket_;
    const auto address = SocketAddress::of(AF_INET, remote);
    const bool ready =
        opened && set_option(opened, SOL_SOCKET, SO_BINDTOIFINDEX, static_cast<int>(options.interface)) &&
        (options.mark == 0 || set_option(opened, SOL_SOCKET, SO_MARK, static_cast<int>(options.mark))) &&
        // Without IP_RECVERR, a socket that is not connected never hears that the port is closed.
        (kind == Kind::udp_any_port ? set_option(opened, IPPROTO_IP, IP_RECVERR, 1)
                                    : connect(opened.get(), &address.any, address.size()) == 0 || errno == EINPROGRESS);
    if (!ready) return fail("cannot reach {}: {}", to_string(remote), std::strerror(errno));
    return client;
}

bool ClientSocket::await(short events, Time until) {
    until = std::min(until, options_.deadline);
    for (Time time = now(); time < until; time = now()) {
        ended_ = ended_ || (options_.cancelled != nullptr && *options_.cancelled);
        if (ended_) return false;
        pollfd waiting{socket_.get(), events, 0};
        const auto slice = std::chrono::ceil<std::chrono::milliseconds>(std::min(until - time, cancel_check));
        if (poll(&waiting, 1, static_cast<int>(slice.count())) > 0) return true;
    }
    return false;
}

bool ClientSocket::send(ByteView bytes) {
    const auto address = SocketAddress::of(AF_INET, remote_);
    const bool addressed = kind_ == Kind::udp_any_port;
    while (!bytes.empty() && await(POLLOUT, never)) {
        const ssize_t sent = sendto(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL,
                                    addressed ? &address.any : nullptr, addressed ? address.size() : 0);
        if (sent >= 0) bytes = bytes.subspan(static_cast<std::size_t>(sent));
        ended_ = sent < 0 && errno != EAGAIN;
    }
    return bytes.empty();
}

std::optional<Bytes> ClientSocket::receive(Time until, bool peek) {
    while (await(POLLIN, until)) {
        Bytes bytes(largest_piece);
        SocketAddress from;
        socklen_t size = sizeof from;
        const ssize_t got = recvfrom(socket_.get(), bytes.data(), bytes.size(), peek ? MSG_PEEK : 0, &from.any, &size);
        if (got < 0 || (got == 0 && kind_ == Kind::tcp)) {
            ended_ = got == 0 || errno != EAGAIN;
            continue;
        }
        const bool stranger = kind_ == Kind::udp_any_port && from.endpoint().ip != remote_.ip;
        bytes.resize(stranger ? 0 : static_cast<std::size_t>(got));
        return bytes;
    }
    return std::nullopt;
}

Descriptor listen_to_all_hosts(std::uint16_t port) {
    Descriptor listener(socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    const auto address = SocketAddress::of(AF_INET, {Ip::v4(INADDR_ALLHOSTS_GROUP), port});
    const bool bound = listener && set_option(listener, SOL_SOCKET, SO_REUSEADDR, 1) &&
                       bind(listener.get(), &address.any, address.size()) == 0;
    return bound ? std::move(listener) : Descriptor();
}

std::optional<Ip> take_sender(const Descriptor& socket) {
    SocketAddress from;
    socklen_t size = sizeof from;
    if (recvfrom(socket.get(), nullptr, 0, 0, &from.any, &size) < 0) return std::nullopt;
    return from.endpoint().ip;
}

}  // namespace shoal::os
