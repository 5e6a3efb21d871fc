#include "shoal/os/stream.hpp"

#include <fcntl.h>
#include <netinet/tcp.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <cerrno>

#include "os/socket.hpp"

namespace shoal::os {
namespace {

constexpr int backlog = 128;
/// What may wait unsent in the kernel, where control messages cannot overtake it.
constexpr int unsent_bytes = 32 * 1024;
/// A connection whose data has gone unacknowledged this long is given up, rather than left to TCP's long back-off.
constexpr int unacknowledged_ms = 8000;

bool try_bbr(int socket) {
    constexpr std::string_view name = "bbr";
    return setsockopt(socket, IPPROTO_TCP, TCP_CONGESTION, name.data(), name.size()) == 0;
}

/// The first call may wait for the kernel to load a module, so it is made when the daemon starts.
bool has_bbr() {
    static const bool found = try_bbr(open_socket(SOCK_STREAM, 0).get());
    return found;
}

/// Calls bind or connect. A path that is too long is reached through a descriptor of its folder.
bool at_local_path(const Descriptor& socket, const std::filesystem::path& path,
                   int (*call)(int, const sockaddr*, socklen_t)) {
    sockaddr_un address{.sun_family = AF_UNIX};
    std::string name = path.string();
    Descriptor folder;
    if (name.size() >= sizeof address.sun_path) {
        folder = Descriptor(open(path.parent_path().c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
        if (!folder) return false;
        name = fmt::format("/proc/self/fd/{}/{}", folder.get(), path.filename().string());
    }
    name.copy(address.sun_path, sizeof address.sun_path - 1);
    return call(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
}

std::optional<std::size_t> bytes_moved(ssize_t result) {
    if (result > 0) return static_cast<std::size_t>(result);
    if (result < 0 && (errno == EAGAIN || errno == EINTR)) return 0;
    return std::nullopt;
}

}  // namespace

Result<Descriptor> listen_tcp(const Endpoint& local, std::uint32_t mark) {
    Descriptor listener = open_socket(SOCK_STREAM, mark);
    const auto address =
        SocketAddress::of(widest_family(), local.ip.is_unspecified() ? Endpoint{{}, local.port} : local);
    // The address may belong to an interface that comes later.
    const bool listening = listener && set_option(listener, SOL_SOCKET, SO_REUSEADDR, 1) &&
                           set_option(listener, IPPROTO_IP, IP_FREEBIND, 1) &&
                           bind(listener.get(), &address.any, address.size()) == 0 &&
                           listen(listener.get(), backlog) == 0;
    if (!listening) return port_failure("TCP", local.port);
    return listener;
}

void tune_for_link(int socket) {
    // One connection carries all flows. CUBIC would fill the modem's queue for them all, and slow them all at any loss.
    if (has_bbr()) try_bbr(socket);
    set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, unsent_bytes);
    set_option(socket, IPPROTO_TCP, TCP_USER_TIMEOUT, unacknowledged_ms);
    // Closing resets the connection. No TIME_WAIT is left to block the next one between the same two ports.
    const linger reset{.l_onoff = 1, .l_linger = 0};
    setsockopt(socket, SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
}

Result<Dialler> Dialler::open(std::uint32_t mark) {
    Dialler dialler;
    dialler.mark_ = mark;
    has_bbr();
    while (dialler.ports_.size() < port_count) {
        // It binds before it allows sharing, so that the port is one that nobody else has. Only sockets of the same
        // user can share a port this way.
        Descriptor held = open_socket(SOCK_STREAM, mark);
        if (!held || !bind_port(held, 0) || !set_option(held, SOL_SOCKET, SO_REUSEPORT, 1))
            return port_failure("TCP", 0);
        dialler.ports_.push_back(local_endpoint(held.get()).port);
        dialler.reservations_->push_back(std::move(held));
    }
    return dialler;
}

Descriptor Dialler::dial(const Path& path) const {
    for (const std::uint16_t port : ports_) {
        if (Descriptor socket = dial_from(port, path); socket || errno != EADDRNOTAVAIL) return socket;
    }
    return {};
}

Descriptor Dialler::dial_from(std::uint16_t port, const Path& path) const {
    errno = EAFNOSUPPORT;
    if (widest_family() == AF_INET && !path.remote.ip.is_v4()) return {};
    Descriptor socket = open_socket(SOCK_STREAM, mark_);
    if (!socket || (port != 0 && !(set_option(socket, SOL_SOCKET, SO_REUSEPORT, 1) && bind_port(socket, port))))
        return {};
    const auto address = SocketAddress::of(widest_family(), path.remote, path.interface);
    if (connect(socket.get(), &address.any, address.size()) != 0 && errno != EINPROGRESS) return {};
    tune_for_link(socket.get());
    return socket;
}

Endpoint local_endpoint(int socket) {
    SocketAddress address;
    socklen_t size = sizeof address;
    getsockname(socket, &address.any, &size);
    return address.endpoint();
}

Result<Descriptor> listen_local(const std::filesystem::path& path, Access access) {
    Descriptor listener(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    unlink(path.c_str());
    const bool listening = listener && at_local_path(listener, path, bind) &&
                           chmod(path.c_str(), access == Access::owner ? 0600 : 0666) == 0 &&
                           listen(listener.get(), backlog) == 0;
    if (!listening) return fail("{}: cannot listen: {}", path.string(), std::strerror(errno));
    return listener;
}

std::optional<uid_t> peer_user(int socket) {
    ucred peer{};
    socklen_t size = sizeof peer;
    if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0) return std::nullopt;
    return peer.uid;
}

std::expected<Descriptor, int> connect_local(const std::filesystem::path& path) {
    Descriptor connected(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    if (!connected || !at_local_path(connected, path, connect)) return std::unexpected(errno);
    return connected;
}

Descriptor connect_for_messages(const std::filesystem::path& path) {
    Descriptor connected(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    return connected && at_local_path(connected, path, connect) ? std::move(connected) : Descriptor();
}

std::pair<Descriptor, Descriptor> message_pair() {
    std::array ends{-1, -1};
    socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends.data());
    return {Descriptor(ends[0]), Descriptor(ends[1])};
}

std::optional<std::size_t> read_some(const Descriptor& socket, MutableBytes into) {
    // With a timeout set, being stopped and continued interrupts it too (signal(7)).
    ssize_t result = 0;
    do {
        result = recv(socket.get(), into.data(), into.size(), 0);
    } while (result < 0 && errno == EINTR);
    return bytes_moved(result);
}

std::optional<std::size_t> write_some(const Descriptor& socket, ByteView bytes) {
    return bytes_moved(send(socket.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL));
}

}  // namespace shoal::os
