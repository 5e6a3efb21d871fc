#pragma once

#include <optional>

#include "shoal/base/host_port.hpp"
#include "shoal/base/path.hpp"

namespace shoal {

/// Also dialled by plain TCP, as some networks let nothing else out.
inline constexpr std::uint16_t https_port = 443;

/// Where a member can be dialled: an entry of `peers`, or of a token.
struct WayIn {
    HostPort place;
    std::optional<Transport> transport;  ///< A scheme allows only this one.
    std::string target = "/";            ///< The path of a WebSocket's URL.

    /// A `HostPort`, which "udp://" or "tcp://" may precede, or "wss://HOST[:PORT][/PATH]". The error gives only the
    /// cause.
    static Result<WayIn> parse(std::string_view text, std::uint16_t default_port);

    friend auto operator<=>(const WayIn&, const WayIn&) = default;
};

std::string to_string(const WayIn& way);
/// As in a wss:// URL and its Host header, which leave out port 443.
std::string https_authority(const HostPort& place);

}  // namespace shoal
