// Work that the kernel and a TUN's reader leave to each other.
#pragma once

#include <cstdint>

namespace shoal::packet {

/// The virtio-net header that leads each packet of a TUN with offloads, in the processor's byte order.
struct Offload {
    /// The checksum field holds only the pseudo-header's sum; the rest is summed from `checksum_start` on.
    static constexpr std::uint8_t needs_checksum = 1;

    static constexpr std::uint8_t unsegmented = 0, tcp4 = 1, tcp6 = 4, udp = 5;
    /// Added to a TCP kind whose header has CWR set.
    static constexpr std::uint8_t ecn = 0x80;

    std::uint8_t flags = 0;
    std::uint8_t kind = unsegmented;
    /// Never read: for a forwarded packet the kernel gives the size of its first buffer here, payload included.
    std::uint16_t header_size = 0;
    std::uint16_t segment_size = 0;
    std::uint16_t checksum_start = 0;
    std::uint16_t checksum_offset = 0;  ///< From `checksum_start`.
};

static_assert(sizeof(Offload) == 10);

}  // namespace shoal::packet
