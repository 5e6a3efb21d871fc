#pragma once

#include <algorithm>

#include "shoal/base/time.hpp"

namespace shoal {

/// A token bucket: one event each `interval` in the long run, and `burst` of them at once.
class RateLimit {
public:
    constexpr RateLimit(Duration interval, int burst) : interval_(interval), slack_(interval * (burst - 1)) {}

    bool allow(Time now) {
        if (now + slack_ < paid_until_) return false;
        paid_until_ = std::max(paid_until_, now) + interval_;
        return true;
    }

private:
    Duration interval_;
    Duration slack_;
    Time paid_until_ = long_ago;
};

}  // namespace shoal
