#include "shoal/base/host_port.hpp"

#include <algorithm>
#include <charconv>

#include "shoal/base/host_name.hpp"
#include "shoal/base/ip.hpp"
#include "shoal/base/text.hpp"

namespace shoal {

std::optional<std::uint16_t> parse_port(std::string_view text) {
    std::uint16_t port = 0;
    const char* end = std::to_address(text.end());
    const auto [stop, error] = std::from_chars(std::to_address(text.begin()), end, port);
    return error == std::errc() && stop == end && port != 0 ? std::optional(port) : std::nullopt;
}

Result<HostPort> HostPort::parse(std::string_view text, std::uint16_t default_port) {
    if (text.contains("://")) return fail("give only a host and a port, as in \"vps.example.org:7462\"");
    if (text.contains('%')) return fail("a link-local address needs no entry, as members on a LAN find each other");

    std::string_view host = text;
    std::uint16_t port = default_port;
    const std::size_t colon = text.rfind(':');
    if (colon != std::string_view::npos && !text.ends_with(']') && !Ip::parse(text)) {
        host = text.substr(0, colon);
        if (host.contains(':') && !host.starts_with('[')) {
            return fail("an IPv6 address with a port goes in brackets, as in \"[2001:db8::1]:7462\"");
        }
        const auto given = parse_port(text.substr(colon + 1));
        if (!given) return fail("the port must be a number from 1 to 65535");
        port = *given;
    }

    const bool bracketed = host.starts_with('[') && host.ends_with(']');
    if (const auto ip = Ip::parse(bracketed ? host.substr(1, host.size() - 2) : host)) {
        if (ip->is_unspecified() || ip->is_multicast()) return fail("the address is not that of one host");
        return HostPort{to_string(*ip), port};
    }
    if (!is_host_name(host)) return fail("the host is neither an IP address nor a DNS name");
    return HostPort{to_lower(host), port};
}

std::string to_string(const HostPort& peer) {
    if (peer.host.contains(':')) return fmt::format("[{}]:{}", peer.host, peer.port);
    return fmt::format("{}:{}", peer.host, peer.port);
}

}  // namespace shoal
