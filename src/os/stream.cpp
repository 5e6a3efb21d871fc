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

bool try_bbr(const Descriptor& socket) {
    constexpr std::string_view name = "bbr";
    return setsockopt(socket.get(), IPPROTO_TCP, TCP_CONGESTION, name.data(), name.size()) == 0;
}

/// The first call may wait for the kernel to load a module, so it is made when the daemon starts.
bool has_bbr() {
    static const bool found = try_bbr(open_socket(SOCK_STREAM, 0));
    return found;
}

/// For a socket that is connected or connecting. Before that, a route's congestion control would replace this one.
void tune_for_link(const Descriptor& socket) {
    // One connection carries all flows. CUBIC would fill the modem's queue for them all, and slow them all at any loss.
    if (has_bbr()) try_bbr(socket);
    set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, unsent_bytes);
    set_option(socket, IPPROTO_TCP, TCP_USER_TIMEOUT, unacknowledged_ms);
    // Closing resets the connection. No TIME_WAIT is left to block the next one between the same two ports.
    const linger reset{.l_onoff = 1, .l_linger = 0};
    setsockopt(socket.get(), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
}

/// Only sockets of the same user can share a port this way.
Descriptor open_sharing(std::uint16_t port, std::uint32_t mark) {
    Descriptor opened = open_socket(SOCK_STREAM, mark);
    if (!opened || !set_option(opened, SOL_SOCKET, SO_REUSEPORT, 1) || !bind_port(opened, port)) return {};
    return opened;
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

Result<Descriptor> listen_tcp(std::uint16_t port, std::uint32_t mark) {
    Descriptor listener = open_socket(SOCK_STREAM, mark);
    const bool listening = listener && set_option(listener, SOL_SOCKET, SO_REUSEADDR, 1) && bind_port(listener, port) &&
                           listen(listener.get(), backlog) == 0;
    if (!listening) return port_failure("TCP", port);
    return listener;
}

std::optional<Accepted> accept_tcp(const Descriptor& listener) {
    SocketAddress remote;
    socklen_t size = sizeof remote;
    Descriptor socket(accept4(listener.get(), &remote.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!socket) return std::nullopt;
    tune_for_link(socket);
    const Path path{remote.endpoint(), local_endpoint(socket).ip, remote.interface(), Transport::tcp, Origin::accepted};
    return Accepted{std::move(socket), path};
}

Result<Dialler> Dialler::open(std::uint32_t mark) {
    Dialler dialler;
    dialler.mark_ = mark;
    has_bbr();
    // It binds before it offers to share, so that the port is one that nobody else has.
    Descriptor held = open_socket(SOCK_STREAM, mark);
    if (!held || !bind_port(held, 0) || !set_option(held, SOL_SOCKET, SO_REUSEPORT, 1)) return port_failure("TCP", 0);
    dialler.reservation_ = std::make_shared<Descriptor>(std::move(held));
    return dialler;
}

Descriptor Dialler::dial(const Path& path) const {
    if (widest_family() == AF_INET && !path.remote.ip.is_v4()) return {};
    Descriptor socket = open_sharing(port(), mark_);
    if (!socket) return {};
    const auto address = SocketAddress::of(widest_family(), path.remote, path.interface);
    if (connect(socket.get(), &address.any, address.size()) != 0 && errno != EINPROGRESS) return {};
    tune_for_link(socket);
    return socket;
}

std::uint16_t Dialler::port() const {
    return local_endpoint(*reservation_).port;
}

Endpoint local_endpoint(const Descriptor& socket) {
    return local_address(socket).endpoint();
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

std::optional<uid_t> peer_user(const Descriptor& socket) {
    ucred peer{};
    socklen_t size = sizeof peer;
    if (getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0) return std::nullopt;
    return peer.uid;
}

std::optional<Caller> accept_local(const Descriptor& listener) {
    Descriptor socket(accept4(listener.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    const auto user = peer_user(socket);
    if (!user) return std::nullopt;
    return Caller{std::move(socket), *user};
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
