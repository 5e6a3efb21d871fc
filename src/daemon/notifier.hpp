// Keeps systemd told, from a thread, as even systemd can be slow to listen.
#pragma once

#include "shoal/os/service.hpp"
#include "shoal/os/worker.hpp"

namespace shoal::daemon {

class Notifier {
public:
    explicit Notifier(os::Loop& loop) : worker_(loop, "sd_notify"), watchdog_(loop, [this] { feed_watchdog(); }) {}

    void ready() {
        worker_.run(os::service::ready);
        await_watchdog();
    }
    void reloading() { worker_.run(os::service::reloading); }
    void stopping() { worker_.run(os::service::stopping); }
    void drain() { worker_.drain(); }

private:
    void await_watchdog() {
        if (const auto timeout = os::service::watchdog_timeout()) watchdog_.fire_within(*timeout / 2);
    }
    void feed_watchdog() {
        if (worker_.pending() == 0) worker_.run(os::service::alive);
        await_watchdog();
    }

    os::Worker worker_;
    os::Timer watchdog_;
};

}  // namespace shoal::daemon
