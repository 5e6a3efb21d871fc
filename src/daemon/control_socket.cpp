#include "daemon/control_socket.hpp"

#include <algorithm>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/write.hpp>

#include "shoal/os/asio.hpp"
#include "shoal/os/stream.hpp"

namespace shoal::daemon {

namespace {

/// What a turn of the loop costs beside the work that is timed.
constexpr Duration turn_overhead = 10us;
/// Above the longest reply's cost. Any more was spent stopped or suspended.
constexpr Duration longest_charge = 200ms;

using Local = asio::local::stream_protocol;

}  // namespace

// A pending handler holds a share of its listener or caller, and does nothing once that one's socket is closed.

struct ControlSocket::Listener {
    Local::acceptor socket;
    bool waiting = false;
};

struct ControlSocket::Caller {
    Local::socket socket;
    std::uint64_t id = 0;
    uid_t user = 0;
    Time deadline;
    std::array<char, max_control_request + 1> request{};
    std::size_t size = 0;
    bool awaits_turn = false;
    std::string reply;
};

ControlSocket::ControlSocket(os::Loop& loop, os::Descriptor socket, Handler handler, TimeBudget budget,
                             Duration patience)
    : listener_(std::make_shared<Listener>(Listener{Local::acceptor(loop)})),
      handler_(std::move(handler)),
      budget_(budget),
      patience_(patience),
      next_turn_(loop, [this] { serve_next(); }),
      sweeper_(loop, [this] { sweep(); }) {
    listener_->socket.assign(Local(), socket.release());
    listener_->socket.non_blocking(true);
    await_callers();
}

ControlSocket::~ControlSocket() {
    os::close_quietly(listener_->socket);
    for (const auto& [id, caller] : callers_) os::close_quietly(caller->socket);
}

template <typename Work>
void ControlSocket::charged(Work work) {
    const Time start = os::now();
    work();
    budget_.charge(start, std::min(os::now() - start + turn_overhead, longest_charge));
}

/// Callers are accepted in `serve_next`, within the budget.
void ControlSocket::await_callers() {
    if (std::exchange(listener_->waiting, true)) return;
    listener_->socket.async_wait(Local::acceptor::wait_read, [this, listener = listener_](ErrorCode) {
        listener->waiting = false;
        if (listener->socket.is_open()) next_turn_.fire_by(budget_.available_at());
    });
}

/// Several at a time, so that one user's callers do not keep another's in the kernel's queue.
void ControlSocket::accept() {
    for (std::size_t count = 0; count < max_callers / 2; ++count) {
        ErrorCode error;
        Local::socket socket = listener_->socket.accept(error);
        const auto user = error ? std::nullopt : os::peer_user(socket.native_handle());
        if (!user) return;
        const auto caller =
            std::make_shared<Caller>(Caller{std::move(socket), next_id_++, *user, os::now() + patience_});
        callers_[caller->id] = caller;
        sweeper_.fire_by(caller->deadline);
        read(caller);
        if (callers_.size() > max_callers) make_room();
    }
}

void ControlSocket::make_room() {
    std::map<uid_t, std::size_t> per_user;
    for (const auto& [id, caller] : callers_) ++per_user[caller->user];
    dismiss(
        std::ranges::max_element(callers_, {}, [&](const auto& entry) { return per_user[entry.second->user]; })->first);
}

void ControlSocket::read(const std::shared_ptr<Caller>& caller) {
    caller->socket.async_read_some(asio::buffer(caller->request) + caller->size,
                                   [this, caller](ErrorCode error, std::size_t count) {
                                       if (!caller->socket.is_open()) return;
                                       charged([&] {
                                           const std::string_view text(caller->request.data(), caller->size + count);
                                           caller->size = std::min(text.find('\n'), text.size());
                                           if (error && text.empty()) return hang_up(caller->id);
                                           if (caller->size > max_control_request) return dismiss(caller->id);
                                           // The end of the stream ends a line too.
                                           if (!error && caller->size == text.size()) return read(caller);
                                           caller->awaits_turn = true;
                                           next_turn_.fire_by(budget_.available_at());
                                       });
                                   });
}

void ControlSocket::serve_next() {
    if (os::now() < budget_.available_at()) {
        ++throttled_;
        return next_turn_.fire_by(budget_.available_at());
    }
    charged([this] {
        accept();
        await_callers();
        // The oldest request of the user whose id follows that of the last one served. The subtraction wraps round.
        const auto next = std::ranges::min_element(callers_, {}, [this](const auto& entry) {
            return std::pair(!entry.second->awaits_turn, entry.second->user - last_served_ - 1);
        });
        if (next == callers_.end() || !std::exchange(next->second->awaits_turn, false)) return;
        last_served_ = next->second->user;
        const std::string request(next->second->request.data(), next->second->size);
        handler_(request, last_served_ == 0 || last_served_ == geteuid(),
                 [this, id = next->first](std::string line) { reply(id, std::move(line)); });
        next_turn_.fire_within(0s);
    });
}

void ControlSocket::reply(std::uint64_t id, std::string line) {
    const auto found = callers_.find(id);
    if (found == callers_.end()) return;
    const std::shared_ptr<Caller>& caller = found->second;
    caller->reply = std::move(line) + '\n';
    asio::async_write(caller->socket, asio::buffer(caller->reply), [this, caller](ErrorCode, std::size_t) {
        if (caller->socket.is_open()) hang_up(caller->id);
    });
}

void ControlSocket::dismiss(std::uint64_t id) {
    ++dismissed_;
    hang_up(id);
}

void ControlSocket::hang_up(std::uint64_t id) {
    os::close_quietly(callers_.extract(id).mapped()->socket);
}

void ControlSocket::sweep() {
    while (!callers_.empty() && callers_.begin()->second->deadline <= os::now()) dismiss(callers_.begin()->first);
    if (!callers_.empty()) sweeper_.fire_by(callers_.begin()->second->deadline);
}

}  // namespace shoal::daemon
