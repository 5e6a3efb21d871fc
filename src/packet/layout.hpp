// Where the fields lie in IP, TCP and UDP headers.
#pragma once

#include <cstddef>
#include <cstdint>

#include "shoal/packet/checksum.hpp"

namespace shoal::packet {

namespace ipv4 {
inline constexpr std::size_t tos = 1, length = 2, id = 4, flags = 6, ttl = 8, protocol = 9, checksum = 10, source = 12,
                             destination = 16, header = 20;
inline constexpr std::uint16_t dont_fragment = 0x4000, more_fragments = 0x2000, offset_mask = 0x1fff;

/// Changes one word of a header, and its checksum to match.
inline void replace(std::uint8_t* packet, std::size_t field, std::uint16_t value) {
    update_checksum(packet + checksum, load_be<std::uint16_t>(packet + field), value);
    store_be(packet + field, value);
}
}  // namespace ipv4

namespace ipv6 {
inline constexpr std::size_t length = 4, next_header = 6, hop_limit = 7, source = 8, destination = 24, header = 40;
inline constexpr std::uint8_t hop_by_hop = 0, routing = 43, fragment = 44, destination_options = 60;
inline constexpr std::uint16_t offset_mask = 0xfff8;
}  // namespace ipv6

namespace tcp {
inline constexpr std::size_t sequence = 4, acknowledgement = 8, data_offset = 12, flags = 13, window = 14,
                             checksum = 16, urgent = 18, header = 20;
inline constexpr std::uint8_t fin = 0x01, syn = 0x02, psh = 0x08, ack = 0x10, ece = 0x40, cwr = 0x80;

/// The size of the header that starts at `segment`, options included.
inline std::size_t header_size(const std::uint8_t* segment) {
    return std::size_t{4} * (segment[data_offset] >> 4U);
}
}  // namespace tcp

namespace udp {
inline constexpr std::size_t source = 0, destination = 2, length = 4, checksum = 6, header = 8;
}  // namespace udp

/// Rewrites the length in an IP header of either family.
inline void set_total_size(std::uint8_t* packet, std::size_t size) {
    if (packet[0] >> 4U == 4) {
        ipv4::replace(packet, ipv4::length, static_cast<std::uint16_t>(size));
    } else {
        store_be(packet + ipv6::length, static_cast<std::uint16_t>(size - ipv6::header));
    }
}

}  // namespace shoal::packet
