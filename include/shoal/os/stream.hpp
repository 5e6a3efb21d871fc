// Opens stream sockets with the options that Asio has no words for: TCP for links, and Unix ones for control. None
// blocks unless it says so.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <set>
#include <vector>

#include "shoal/base/error.hpp"
#include "shoal/base/path.hpp"
#include "shoal/os/descriptor.hpp"
#include "shoal/os/files.hpp"

namespace shoal::os {

/// An unspecified address stands for all, of both families. Its connections carry `mark`, unless that is 0.
Result<Descriptor> listen_tcp(const Endpoint& local, std::uint32_t mark);

/// For a socket that is connected or connecting. Before that, a route's congestion control would replace the choice.
void tune_for_link(int socket);

/// Opens connections from a few ports of its own, so that routing rules can name them all. Copies share them.
class Dialler {
public:
    /// Each connection to the same place, such as a proxy, needs another.
    static constexpr std::size_t port_count = 4;

    static Result<Dialler> open(std::uint32_t mark);

    /// The socket becomes writable when the connection is made or has failed. It is empty if that failed at once: then
    /// errno is EADDRNOTAVAIL if each of the ports has a connection there already.
    [[nodiscard]] Descriptor dial(const Path& path) const;
    /// With strict reverse-path filtering and an exit, such a port hears only from the LAN.
    [[nodiscard]] Descriptor dial_from_any_port(const Path& path) const { return dial_from(0, path); }
    [[nodiscard]] const std::vector<std::uint16_t>& ports() const { return ports_; }
    [[nodiscard]] std::uint32_t mark() const { return mark_; }

private:
    [[nodiscard]] Descriptor dial_from(std::uint16_t port, const Path& path) const;

    std::shared_ptr<std::vector<Descriptor>> reservations_ = std::make_shared<std::vector<Descriptor>>();
    std::vector<std::uint16_t> ports_;
    std::uint32_t mark_ = 0;
};

/// The ports on which programs of this machine wait for others: listening ones for TCP, and for UDP those that are
/// bound to no address in particular. It blocks.
std::set<std::uint16_t> server_ports(std::uint8_t protocol);

/// The port of a bound socket, and the address too once it is connected.
Endpoint local_endpoint(int socket);

/// Replaces whatever is at `path`. `access` says who may connect. The path may be longer than a sockaddr_un.
Result<Descriptor> listen_local(const std::filesystem::path& path, Access access);

/// Who made the other end of a Unix socket.
std::optional<uid_t> peer_user(int socket);

/// A socket that blocks, or an errno.
std::expected<Descriptor, int> connect_local(const std::filesystem::path& path);

/// Unix sockets that keep messages apart (SOCK_SEQPACKET). They are empty on failure.
Descriptor connect_for_messages(const std::filesystem::path& path);
std::pair<Descriptor, Descriptor> message_pair();

/// Each gives the bytes moved, which are 0 if the socket would block, or nothing once the stream has ended or failed.
std::optional<std::size_t> read_some(const Descriptor& socket, MutableBytes into);
std::optional<std::size_t> write_some(const Descriptor& socket, ByteView bytes);

}  // namespace shoal::os
