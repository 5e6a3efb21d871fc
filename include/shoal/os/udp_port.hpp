// The UDP port that all links share.
#pragma once

#include <vector>

#include "shoal/base/error.hpp"
#include "shoal/os/descriptor.hpp"

namespace shoal::os {

/// Several sockets on one port, for both families. The kernel hashes each sender to one of these lanes, so reading
/// them in turn is fair queueing: a sender that floods its lane does not crowd out those on the others.
class UdpPort {
public:
    static constexpr std::size_t lane_count = 8;

    /// Port 0 takes any that is free. What is sent carries `mark`, unless that is 0.
    static Result<UdpPort> open(std::uint16_t port, std::uint32_t mark);

    [[nodiscard]] int lane(std::size_t index) const { return lanes_[index].get(); }
    [[nodiscard]] std::uint16_t number() const;

    /// Turns receive offload on or off. True if it is on, and the kernel can also segment what is sent.
    bool set_offload(bool wanted);

    /// Datagrams that the kernel dropped because their lane was full.
    [[nodiscard]] std::uint64_t overflows() const;

private:
    std::vector<Descriptor> lanes_;
};

}  // namespace shoal::os
