// Finds the packets of a batch that a TUN can take in one write: the inverse of segmenting.
#pragma once

#include <array>
#include <vector>

#include "shoal/packet/ip.hpp"
#include "shoal/packet/offload.hpp"

namespace shoal::packet {

/// Consecutive packets of one flow.
struct Run {
    /// The most that every kernel with UDP segmentation accepts.
    static constexpr std::size_t max_packets = 64;
    /// Above the longest IPv4 and TCP headers together, 120 bytes, with room for IPv6 extension headers.
    static constexpr std::size_t max_headers = 192;

    std::span<const ByteView> packets;  ///< Unchanged, so that they can still be written singly.
    /// With several packets: the headers of the joined one. Its payload is each packet past `headers.size()`.
    ByteView headers;
    Offload offload;
};

/// Fragments and packets with a wrong checksum stay alone. Each flow keeps its order. Once warm, it allocates nothing.
class Coalescer {
public:
    struct Kinds {
        bool tcp = true;
        bool udp = true;
    };

    /// Sorts a batch into runs, and gives their number.
    std::size_t sort(std::span<const MutableBytes> packets, Kinds kinds);
    /// Lasts until the next call.
    Run run(std::size_t index);

private:
    struct Chain {
        Header header;            ///< Of the first packet.
        std::size_t headers = 0;  ///< IP and transport; 0 if the packet is of no flow that could be joined.
        std::size_t first = 0;
        std::size_t last = 0;
        std::size_t count = 1;
        std::size_t size = 0;  ///< Of the joined packet.
        bool open = false;
    };

    Chain* latest_of_flow(const Header& header, ByteView packet);
    bool extend(Chain& chain, const Header& header, std::size_t index);

    std::span<const MutableBytes> packets_;
    std::vector<Chain> chains_;
    std::vector<std::size_t> next_;  ///< For each packet, the one after it in its chain.
    std::array<ByteView, Run::max_packets> members_;
    std::array<std::uint8_t, Run::max_headers> headers_{};
};

}  // namespace shoal::packet
