// All of a running daemon's use of the disk, on a thread of its own.
#pragma once

#include <deque>

#include "shoal/daemon/config.hpp"
#include "shoal/os/log.hpp"
#include "shoal/os/worker.hpp"
#include "shoal/store/store.hpp"

namespace shoal::daemon {

/// Each job works on a copy of the roster, and what it has added there is taken over when it is done.
class StoreThread {
public:
    /// A joiner repeats its request each second, so one that is dropped beyond this only waits.
    static constexpr std::size_t max_waiting_joins = 64;

    using Done = std::function<void(const Result<>&)>;

    /// `roster_stored` follows each comparison of the roster with the disk, and is told whether records came from
    /// there.
    StoreThread(os::Loop& loop, os::Log& log, const store::FilePaths& paths, store::Membership& membership,
                std::function<void(bool grown)> roster_stored, std::function<Bytes()> contacts);

    /// These two store soon, and gather a run of changes into one write.
    void roster_changed();
    void contacts_changed();
    /// Takes up what commands have stored, and stores what the file lacks.
    void sync(Done done = {});
    /// `send` is called if there is an answer, and only once a new member is on the disk.
    void answer_join(ByteView request, std::function<void(ByteView answer)> send);
    /// Also gives the member that the configuration's exit is bound to.
    void load_config(std::function<void(Result<Config>, trust::NameBinding)> done);
    void save_exit(trust::NameBinding binding);
    /// Stores all that is owed, and waits for it.
    void finish();

    /// Why the roster could not be stored; empty if it was.
    [[nodiscard]] const std::string& problem() const { return problem_; }
    [[nodiscard]] std::uint64_t joins_dropped() const { return joins_dropped_; }

private:
    struct Join {
        Bytes request;
        std::function<void(ByteView)> send;
    };

    void start_sync();
    void start_join();
    void take_records(const trust::Roster& stored);
    void save_contacts();

    std::function<void(bool grown)> roster_stored_;
    std::function<Bytes()> contacts_;
    os::Log& log_;
    store::FilePaths paths_;
    store::Membership& membership_;
    os::Worker worker_;
    bool finished_ = false;

    os::Timer roster_timer_;
    Time roster_saved_ = long_ago;
    bool syncing_ = false;
    std::vector<Done> awaiting_sync_;  ///< For the next, as one that has begun may have missed their change.
    std::string problem_;

    os::Timer contacts_timer_;
    Time contacts_saved_ = long_ago;
    bool saving_contacts_ = false;

    std::deque<Join> joins_;  ///< The first is being answered.
    std::uint64_t joins_dropped_ = 0;
    RateLimit join_log_limit_{1s, 20};
};

}  // namespace shoal::daemon
