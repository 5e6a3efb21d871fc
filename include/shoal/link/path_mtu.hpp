// The largest datagram that a path carries, found by padded probes (in the manner of RFC 8899) and never from ICMP.
#pragma once

#include <algorithm>

#include "shoal/link/liveness.hpp"
#include "shoal/link/wire.hpp"

namespace shoal::link {

class PathMtu {
public:
    /// Sizes to probe now; a zero stands for none.
    using Probes = std::array<std::size_t, 10>;

    /// Starts again from the base size, aiming to carry IP packets of `mtu` bytes.
    void restart(Time now, std::size_t mtu);

    /// A datagram of this size is about to be sent, whole or in parts. Runs for each packet.
    void sending(Time now, std::size_t size) {
        if (size <= base_datagram_size) return;
        if (size > confirmed_) {
            wanted_ = std::max(wanted_, size);
            if (search_at_ == never) search_at_ = std::max(now, next_search_);
        } else if (check_at_ == never) {
            check_at_ = std::max(now, last_confirmed_ + check_interval);
        }
    }

    Probes poll(Time now, const Liveness& liveness);
    void answered(Time now, std::size_t size);
    [[nodiscard]] Time deadline() const { return std::min(search_at_, check_at_); }
    [[nodiscard]] std::size_t size() const { return confirmed_; }

private:
    /// A path can narrow at any time, so its size is checked this often while large datagrams use it.
    static constexpr Duration check_interval = 500ms;

    void start_search(Time now);
    Probes search(Time now, Duration wait);

    std::size_t mtu_ = 0;
    std::size_t wanted_ = base_datagram_size;
    std::size_t confirmed_ = base_datagram_size;

    Time search_at_ = never;
    Time next_search_ = long_ago;
    Duration search_pause_{};
    int round_ = 0;

    Time check_at_ = never;
    Time last_confirmed_ = long_ago;
    Time first_miss_ = long_ago;
    int misses_ = 0;
};

}  // namespace shoal::link
