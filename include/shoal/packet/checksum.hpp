// The Internet checksum (RFC 1071), and its incremental update (RFC 1624).
#pragma once

#include <string_view>

#include "shoal/base/bytes.hpp"
#include "shoal/base/ip.hpp"

namespace shoal::packet {

/// A one's-complement sum of big-endian 16-bit words.
class Checksum {
public:
    /// Only the last run of bytes may have an odd length.
    Checksum& add(ByteView bytes);
    Checksum& add(std::uint16_t word) {
        sum_ += word;
        return *this;
    }
    Checksum& subtract(std::uint16_t word) { return add(static_cast<std::uint16_t>(~word)); }

    [[nodiscard]] std::uint16_t sum() const;
    /// What belongs in a checksum field. It is zero for bytes that include a correct one.
    [[nodiscard]] std::uint16_t value() const { return static_cast<std::uint16_t>(~sum()); }
    /// The same, in the form that UDP does not read as "no checksum".
    [[nodiscard]] std::uint16_t nonzero_value() const { return value() == 0 ? std::uint16_t{0xffff} : value(); }

private:
    std::uint64_t sum_ = 0;
};

/// What TCP, UDP and ICMPv6 sum ahead of their own `length` bytes.
Checksum pseudo_header(const Ip& source, const Ip& destination, std::uint8_t protocol, std::size_t length);

/// Follows a change of one word in the checksum at `field`. A checksum that was wrong stays wrong.
void update_checksum(std::uint8_t* field, std::uint16_t before, std::uint16_t after);

/// One way to sum bytes.
struct Summer {
    std::string_view name;
    std::uint16_t (*sum)(ByteView bytes);
};

/// Those that this processor can run, the fastest first. `Checksum` uses the first.
std::span<const Summer> summers();

}  // namespace shoal::packet
