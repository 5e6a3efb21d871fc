// Receives batches of datagrams, and splits those that the kernel has joined.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "shoal/base/datagram.hpp"
#include "shoal/os/udp_port.hpp"

namespace shoal::os {

class UdpReceiver {
public:
    struct Counters {
        std::uint64_t calls = 0;
        std::uint64_t datagrams = 0;
        std::uint64_t through_tunnel = 0;  ///< Dropped.
    };

    explicit UdpReceiver(const UdpPort& port);
    ~UdpReceiver();

    /// One bounded batch from a lane, which lasts until the next call. What came by the interface `tunnel` is dropped.
    std::span<const Datagram> receive(std::size_t lane, std::uint32_t tunnel);

    /// The last batch was full, so its lane probably has more.
    [[nodiscard]] bool full() const { return full_; }
    [[nodiscard]] const Counters& counters() const { return counters_; }

private:
    struct Slots;

    const UdpPort& port_;
    std::unique_ptr<Slots> slots_;
    std::array<std::size_t, UdpPort::lane_count> batch_{};  ///< How many messages to ask of each lane.
    std::vector<Datagram> datagrams_;
    bool full_ = false;
    Counters counters_;
};

}  // namespace shoal::os
