#include "shoal/os/loop.hpp"

#include <sys/timerfd.h>

#include <boost/asio/posix/stream_descriptor.hpp>
#include <limits>

#include "shoal/os/asio.hpp"

namespace shoal::os {
namespace {

/// A timer that never expires, but becomes readable when the wall clock jumps against the monotonic one. It does so
/// across a suspend too.
void watch_for_jumps(const Descriptor& timer) {
    const itimerspec far{.it_value = {.tv_sec = std::numeric_limits<time_t>::max()}};
    timerfd_settime(timer.get(), TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, &far, nullptr);
}

}  // namespace

// Each pending handler holds a share of its state, so an owner can go at any time.

struct Watch::State : std::enable_shared_from_this<State> {
    State(Loop& its_loop, int number, std::function<void()> callback)
        : loop(its_loop), descriptor(its_loop, number), readable(std::move(callback)) {}

    void await_turn() {
        auto serve = pooled([self = shared_from_this()](ErrorCode /*cancelled*/ = {}) {
            if (self->descriptor.is_open()) self->readable();
            if (self->descriptor.is_open()) self->await_turn();
        });
        if (std::exchange(more, false)) return asio::post(loop, std::move(serve));
        descriptor.async_wait(asio::posix::descriptor_base::wait_read, std::move(serve));
    }

    Loop& loop;
    asio::posix::basic_stream_descriptor<Loop::executor_type> descriptor;
    std::function<void()> readable;
    bool more = false;
};

Watch::Watch(Loop& loop, int descriptor, std::function<void()> readable)
    : state_(std::make_shared<State>(loop, descriptor, std::move(readable))) {
    state_->descriptor.non_blocking(true);
    state_->await_turn();
}

Watch::~Watch() {
    state_->descriptor.release();
}

void Watch::expect_more() {
    state_->more = true;
}

struct Timer::State : std::enable_shared_from_this<State> {
    State(Loop& loop, std::function<void()> callback) : timer(loop), expired(std::move(callback)) {}

    /// A wait that is cancelled by an earlier deadline begins again, so there is never more than one.
    void wait() {
        waiting = true;
        timer.async_wait(pooled([self = shared_from_this()](ErrorCode /*cancelled*/) {
            self->waiting = false;
            if (self->deadline == never) return;
            if (now() < self->deadline) return self->wait();
            self->deadline = never;
            self->expired();
        }));
    }

    BootTimer timer;
    std::function<void()> expired;
    Time deadline = never;
    bool waiting = false;
};

Timer::Timer(Loop& loop, std::function<void()> expired) : state_(std::make_shared<State>(loop, std::move(expired))) {}

// Cancelling reports no error that could be thrown.
Timer::~Timer() {  // NOLINT(bugprone-exception-escape)
    state_->deadline = never;
    state_->timer.cancel();
}

void Timer::fire_by(Time deadline) {
    if (deadline >= state_->deadline) return;
    state_->deadline = deadline;
    state_->timer.expires_at(deadline);
    if (!state_->waiting) state_->wait();
}

// A new earliest deadline has Asio look at all of them afresh.
ResumeWatch::ResumeWatch(Loop& loop)
    : wall_clock_(timerfd_create(CLOCK_REALTIME, TFD_NONBLOCK | TFD_CLOEXEC)),
      earliest_(loop, [] {}),
      watch_(loop, wall_clock_.get(), [this] {
          watch_for_jumps(wall_clock_);
          earliest_.fire_by(long_ago);
      }) {
    watch_for_jumps(wall_clock_);
}

}  // namespace shoal::os
