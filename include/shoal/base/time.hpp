// Protocol time. It is always handed in: nothing that includes only this header can read a clock.
#pragma once

#include <chrono>

namespace shoal {

using namespace std::chrono_literals;

using Duration = std::chrono::microseconds;

/// CLOCK_BOOTTIME in the daemon, virtual time in tests and the simulator. It may start anywhere, zero included.
struct BootClock {
    using duration = Duration;
};

using Time = std::chrono::time_point<BootClock, Duration>;

/// The deadline of a timer that is not running. Adding to it overflows.
inline constexpr Time never = Time::max();

/// The time of something that has not happened yet. Safe to add to and to subtract from any real time.
inline constexpr Time long_ago = Time(-std::chrono::hours(24 * 365));

constexpr double to_seconds(Duration duration) {
    return std::chrono::duration<double>(duration).count();
}

constexpr double to_milliseconds(Duration duration) {
    return std::chrono::duration<double, std::milli>(duration).count();
}

}  // namespace shoal
