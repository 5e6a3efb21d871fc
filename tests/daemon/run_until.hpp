#pragma once

#include "shoal/daemon/loop.hpp"

namespace shoal::test {

/// Runs the loop until the condition holds, or for longer than any step needs. Gives whether it held.
inline bool run_until(daemon::Loop& loop, const std::function<bool()>& condition, Duration patience = 20s) {
    const Time deadline = os::now() + patience;
    bool held = false;
    daemon::Timer poll(loop, [&] {
        held = condition();
        if (held || os::now() > deadline) return loop.stop();
        poll.fire_within(1ms);
    });
    poll.fire_within(0s);
    loop.run();
    return held;
}

}  // namespace shoal::test
