// Turns what a TUN with offloads hands over into ordinary packets.
#pragma once

#include <algorithm>
#include <optional>

#include "shoal/packet/checksum.hpp"
#include "shoal/packet/ip.hpp"
#include "shoal/packet/offload.hpp"

namespace shoal::packet {

/// The packets that one read stands for, written out one by one with their lengths and checksums complete.
class Segments {
public:
    /// Nothing if the packet and the offload disagree. The packet must outlast the result.
    static std::optional<Segments> of(ByteView packet, const Offload& offload);

    [[nodiscard]] const Header& header() const { return header_; }
    [[nodiscard]] bool empty() const { return at_ == packet_.size(); }
    [[nodiscard]] std::size_t next_size() const { return repeated_ + std::min(step_, packet_.size() - at_); }
    /// `into` has `next_size` bytes.
    void write_next(MutableBytes into);

private:
    Segments(ByteView packet, const Header& header, const Offload& offload)
        : packet_(packet), header_(header), offload_(offload), step_(packet.size()) {}

    bool prepare_split();
    void finish_ip(MutableBytes segment) const;
    void finish_transport(MutableBytes segment) const;

    ByteView packet_;
    Header header_;
    Offload offload_;
    std::size_t repeated_ = 0;  ///< The headers that lead each segment; 0 if the packet stays whole.
    std::size_t step_;
    std::size_t at_ = 0;
    std::uint16_t index_ = 0;
    Checksum pseudo_header_;  ///< Without a length.
};

}  // namespace shoal::packet
