#include "shoal/os/clock.hpp"

#include <ctime>

namespace shoal::os {

Time now() {
    timespec time{};
    clock_gettime(CLOCK_BOOTTIME, &time);
    return Time(std::chrono::seconds(time.tv_sec) + Duration(time.tv_nsec / 1000));
}

std::chrono::sys_seconds wall_time() {
    return std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
}

}  // namespace shoal::os
