// A control socket. Each caller sends one line, gets one line, and is hung up on.
#pragma once

#include <map>
#include <memory>

#include "shoal/base/time_budget.hpp"
#include "shoal/daemon/control.hpp"
#include "shoal/os/loop.hpp"

namespace shoal::daemon {

/// Nothing that a caller does can block the loop, or take more of its time than the budget. Users take turns.
class ControlSocket {
public:
    /// Far more commands than anyone runs at once. Beyond it the oldest caller of the user with the most goes.
    static constexpr std::size_t max_callers = 64;
    /// For the socket that anyone may call. The callers' own processes cost several times what they cost here, and
    /// with this share all that together still leaves most of one core.
    static constexpr TimeBudget shared_budget{32, 30ms};
    /// No limit, as work never takes more than all the time.
    static constexpr TimeBudget whole_budget{1, 1s};

    /// The reply may come later, even after the caller has gone, but not after this object has. `privileged` is root,
    /// or the daemon's own user.
    using Handler = std::function<void(std::string_view request, bool privileged, Control::Reply reply)>;

    /// `patience` is the longest that a caller may stay; the default outlasts the slowest trace.
    ControlSocket(os::Loop& loop, os::Descriptor socket, Handler handler, TimeBudget budget, Duration patience = 60s);
    ~ControlSocket();

    /// Callers that were hung up on unanswered: for room, for being slow, or for too long a line.
    [[nodiscard]] std::uint64_t dismissed() const { return dismissed_; }
    /// How often callers had to wait for the budget.
    [[nodiscard]] std::uint64_t throttled() const { return throttled_; }

private:
    struct Caller;
    struct Listener;

    template <typename Work>
    void charged(Work work);
    void await_callers();
    void accept();
    void make_room();
    void read(const std::shared_ptr<Caller>& caller);
    void serve_next();
    void reply(std::uint64_t id, std::string line);
    void dismiss(std::uint64_t id);
    void hang_up(std::uint64_t id);
    void sweep();

    std::shared_ptr<Listener> listener_;
    Handler handler_;
    TimeBudget budget_;
    Duration patience_;
    os::Timer next_turn_;
    os::Timer sweeper_;
    std::map<std::uint64_t, std::shared_ptr<Caller>> callers_;  ///< In order of arrival.
    uid_t last_served_ = 0;
    std::uint64_t next_id_ = 0;
    std::uint64_t dismissed_ = 0;
    std::uint64_t throttled_ = 0;
};

}  // namespace shoal::daemon
