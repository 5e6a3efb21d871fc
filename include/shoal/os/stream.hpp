// Stream sockets: TCP for links, and Unix ones for control. None blocks unless it says so.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <set>

#include "shoal/base/error.hpp"
#include "shoal/base/path.hpp"
#include "shoal/os/descriptor.hpp"
#include "shoal/os/files.hpp"

namespace shoal::os {

/// For both families. Its connections carry `mark`, unless that is 0.
Result<Descriptor> listen_tcp(std::uint16_t port, std::uint32_t mark);

struct Accepted {
    Descriptor socket;
    Path path;
};

std::optional<Accepted> accept_tcp(const Descriptor& listener);

/// Opens connections from one port of its own, so that a single routing rule can name them all. Copies share it.
class Dialler {
public:
    static Result<Dialler> open(std::uint32_t mark);

    /// The socket becomes writable when the connection is made or has failed. It is empty if that failed at once.
    [[nodiscard]] Descriptor dial(const Path& path) const;
    [[nodiscard]] std::uint16_t port() const;
    [[nodiscard]] std::uint32_t mark() const { return mark_; }

private:
    std::shared_ptr<const Descriptor> reservation_;
    std::uint32_t mark_ = 0;
};

/// The ports on which programs of this machine wait for others: listening ones for TCP, and for UDP those that are
/// bound to no address in particular. It blocks.
std::set<std::uint16_t> server_ports(std::uint8_t protocol);

/// The port of a bound socket, and the address too once it is connected.
Endpoint local_endpoint(const Descriptor& socket);

/// Replaces whatever is at `path`. `access` says who may connect. The path may be longer than a sockaddr_un.
Result<Descriptor> listen_local(const std::filesystem::path& path, Access access);

struct Caller {
    Descriptor socket;
    uid_t user = 0;
};

/// Who made the other end of a Unix socket.
std::optional<uid_t> peer_user(const Descriptor& socket);

std::optional<Caller> accept_local(const Descriptor& listener);

/// A socket that blocks, or an errno.
std::expected<Descriptor, int> connect_local(const std::filesystem::path& path);

/// Unix sockets that keep messages apart (SOCK_SEQPACKET). They are empty on failure.
Descriptor connect_for_messages(const std::filesystem::path& path);
std::pair<Descriptor, Descriptor> message_pair();

/// Each gives the bytes moved, which are 0 if the socket would block, or nothing once the stream has ended or failed.
std::optional<std::size_t> read_some(const Descriptor& socket, MutableBytes into);
std::optional<std::size_t> write_some(const Descriptor& socket, ByteView bytes);

}  // namespace shoal::os
