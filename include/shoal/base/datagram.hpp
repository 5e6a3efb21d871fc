// What the sockets and the TUN agree on with whatever fills and empties their buffers.
#pragma once

#include "shoal/base/bytes.hpp"
#include "shoal/base/path.hpp"
#include "shoal/base/time.hpp"

namespace shoal {

/// A packet is sealed where it lies, so each one that is read from the TUN has this much room before and after it.
/// It is no more than a frame needs, so that frames lie end to end and the kernel copies a batch in one piece.
inline constexpr std::size_t packet_headroom = 8;
inline constexpr std::size_t packet_tailroom = 16;

/// One UDP payload, or one frame of a TCP link.
struct Datagram {
    Path path;
    MutableBytes bytes;
    std::uint8_t tos = 0;  ///< DSCP and ECN of the outer header.
    Duration waited{};     ///< How long it lay in the socket before it was read, where that is known.
};

}  // namespace shoal
