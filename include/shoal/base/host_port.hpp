#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "shoal/base/error.hpp"

namespace shoal {

/// A host by name or address, and a port.
struct HostPort {
    std::string host;
    std::uint16_t port = 0;

    /// "vps.example.org:7462", "[2001:db8::1]:7462", or either without its port. The error gives only the cause.
    static Result<HostPort> parse(std::string_view text, std::uint16_t default_port);

    friend auto operator<=>(const HostPort&, const HostPort&) = default;
};

std::string to_string(const HostPort& peer);
/// A number from 1 to 65535, and nothing else.
std::optional<std::uint16_t> parse_port(std::string_view text);

}  // namespace shoal
