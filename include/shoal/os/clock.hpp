#pragma once

#include "shoal/base/time.hpp"

namespace shoal::os {

/// CLOCK_BOOTTIME, which counts the time spent asleep.
Time now();
/// The wall clock, which may be wrong and may jump.
std::chrono::sys_seconds wall_time();

}  // namespace shoal::os
