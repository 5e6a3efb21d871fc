// The ways to a peer over the network below the overlay.
#pragma once

#include <compare>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "shoal/base/ip.hpp"

namespace shoal {

/// In the order in which they are tried.
enum class Transport : std::uint8_t {
    udp,
    tcp,
    wss,  ///< WebSocket over TLS.
};

/// Who opened a stream. UDP counts as `dialled`, as either end can send there at any time.
enum class Origin : std::uint8_t {
    dialled,    ///< This end. Sending opens the connection if there is none.
    accepted,   ///< The peer. Sending does nothing once the connection has gone.
    forwarded,  ///< The peer, through a reverse proxy or loopback. Its address says nothing about NATs or LANs.
};

/// The host name and the request target that a WebSocket is opened with. Every datagram has a path, so this is only a
/// pointer into a table that never shrinks. Make one from the configuration or a token, and never from a packet.
class WebName {
public:
    WebName() = default;
    WebName(std::string_view host, std::string_view target);

    /// Empty where the path's address stands for it.
    [[nodiscard]] std::string_view host() const { return parts_ != nullptr ? parts_->first : std::string_view(); }
    [[nodiscard]] std::string_view target() const { return parts_ != nullptr ? parts_->second : std::string_view("/"); }

    friend bool operator==(const WebName&, const WebName&) = default;
    friend std::strong_ordering operator<=>(const WebName& a, const WebName& b) {
        return a == b ? std::strong_ordering::equal
                      : std::pair(a.host(), a.target()) <=> std::pair(b.host(), b.target());
    }

private:
    const std::pair<std::string, std::string>* parts_ = nullptr;
};

struct Path {
    Endpoint remote;              ///< Its address is unspecified where only a proxy can resolve `name`.
    Ip local;                     ///< The address that was contacted; unspecified leaves the choice to the kernel.
    std::uint32_t interface = 0;  ///< Needed where `remote` is link-local, multicast or broadcast. Else a preference.
    Transport transport = Transport::udp;
    Origin origin = Origin::dialled;
    WebName name;  ///< Only of a WebSocket that this end dials.

    [[nodiscard]] bool is_stream() const { return transport != Transport::udp; }
    /// Whether `remote` leads to the peer. The port that a connection came from leads nowhere.
    [[nodiscard]] bool can_be_dialled() const { return origin == Origin::dialled; }
    /// Whether `remote` says where the peer is, and not merely where a proxy is.
    [[nodiscard]] bool locates_peer() const { return origin != Origin::forwarded && !remote.ip.is_unspecified(); }

    friend auto operator<=>(const Path&, const Path&) = default;
};

/// How the kernel would now send a link's datagram to `remote`.
struct Egress {
    Ip remote;
    Ip source;
    std::uint32_t interface = 0;
};

/// "udp", "tcp" or "wss".
std::string_view to_string(Transport transport);

}  // namespace shoal
