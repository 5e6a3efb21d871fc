// The event loop is Asio's. These are for code that needs no more of it than a deadline or a readable descriptor, and
// so need not compile it. Code with sockets includes asio.hpp.
#pragma once

#include <functional>
#include <memory>

#include "shoal/os/clock.hpp"
#include "shoal/os/descriptor.hpp"

namespace boost::asio {
class io_context;
}

namespace shoal::os {

/// One thread runs it, and it outlives all that is made with it.
using Loop = boost::asio::io_context;

/// Calls back for as long as a descriptor is readable. It may be destroyed from within its own callback, and must be
/// before the descriptor is closed.
class Watch {
public:
    Watch(Loop& loop, int descriptor, std::function<void()> readable);
    Watch(const Watch&) = delete;
    Watch& operator=(const Watch&) = delete;
    ~Watch();

    /// From the callback, after a full batch: it is called again once others have had their turn. That saves the
    /// system call that waiting costs.
    void expect_more();

private:
    struct State;
    std::shared_ptr<State> state_;
};

/// Calls back at a deadline, unless it has been destroyed.
class Timer {
public:
    Timer(Loop& loop, std::function<void()> expired);
    Timer(const Timer&) = delete;
    Timer& operator=(const Timer&) = delete;
    ~Timer();

    /// Brings the deadline forward, but never back. It makes no system call if nothing changes.
    void fire_by(Time deadline);
    void fire_within(Duration delay) { fire_by(os::now() + delay); }

private:
    struct State;
    std::shared_ptr<State> state_;
};

/// Asio sleeps by a clock that stands still during suspend. While this lasts, the timers that ran out meanwhile fire as
/// soon as the machine resumes.
class ResumeWatch {
public:
    explicit ResumeWatch(Loop& loop);

private:
    Descriptor wall_clock_;
    Timer earliest_;
    Watch watch_;
};

}  // namespace shoal::os
