#pragma once

#include "shoal/os/asio.hpp"

namespace shoal::test {

/// Runs the loop until the condition holds, or for longer than any step needs. Gives whether it held.
inline bool run_until(os::Loop& loop, const std::function<bool()>& condition, Duration patience = 20s) {
    const Time deadline = os::now() + patience;
    bool held = false;
    os::Timer poll(loop, [&] {
        held = condition();
        if (held || os::now() > deadline) return loop.stop();
        poll.fire_within(1ms);
    });
    poll.fire_within(0s);
    loop.restart();
    loop.run();
    return held;
}

}  // namespace shoal::test
