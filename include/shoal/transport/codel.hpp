// Controlled delay (RFC 8289): lets bursts through a queue, and drops just enough that no queue stands.
#pragma once

#include <algorithm>
#include <cmath>

#include "shoal/base/time.hpp"

namespace shoal::transport {

class Codel {
public:
    /// Both are longer than the RFC's. A connection takes a chunk at a time, which lasts 13 ms at 20 Mbit/s, and a flow
    /// hears of a drop only after the connection's own buffers too.
    static constexpr Duration target = 15ms;
    static constexpr Duration interval = 200ms;

    /// For each packet as it leaves the queue. `last` says that no other waits behind it.
    bool drops(Time now, Duration waited, bool last) {
        if (waited < target || last) {
            above_since_ = never;
            dropping_ = false;
            return false;
        }
        if (above_since_ == never) above_since_ = now;
        if (dropping_) {
            if (now < next_drop_) return false;
            ++count_;
        } else {
            if (now - above_since_ < interval) return false;
            // The rate that lately held the queue down is likely to again.
            count_ = count_ > count_at_start_ + 1 && now - next_drop_ < 16 * interval ? count_ - count_at_start_ : 1;
            count_at_start_ = count_;
            next_drop_ = now;
            dropping_ = true;
        }
        // A connection that has stalled took nothing meanwhile, and must not make up for those drops all at once.
        next_drop_ = std::max(next_drop_, now - interval) + std::chrono::floor<Duration>(interval / std::sqrt(count_));
        return true;
    }

private:
    Time above_since_ = never;
    Time next_drop_ = long_ago;
    unsigned count_ = 0;
    unsigned count_at_start_ = 0;
    bool dropping_ = false;
};

}  // namespace shoal::transport
