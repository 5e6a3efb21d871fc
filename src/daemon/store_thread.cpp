#include "daemon/store_thread.hpp"

#include "shoal/os/files.hpp"

namespace shoal::daemon {
namespace {

/// The first change to the roster is stored at once, and a run of them this often.
constexpr Duration roster_spacing = 1s;
/// After a failure, as on a full disk.
constexpr Duration roster_retry = 30s;
/// Contacts change in bursts as links come up, and are only a cache.
constexpr Duration contacts_delay = 1s;
constexpr Duration contacts_spacing = 10s;

}  // namespace

StoreThread::StoreThread(os::Loop& loop, os::Log& log, const store::FilePaths& paths, store::Membership& membership,
                         std::function<void(bool grown)> roster_stored, std::function<Bytes()> contacts)
    : roster_stored_(std::move(roster_stored)),
      contacts_(std::move(contacts)),
      log_(log),
      paths_(paths),
      membership_(membership),
      worker_(loop, "store"),
      roster_timer_(loop,
                    [this] {
                        if (!finished_) sync();
                    }),
      contacts_timer_(loop, [this] {
          if (!finished_) save_contacts();
      }) {}

void StoreThread::roster_changed() {
    roster_timer_.fire_by(roster_saved_ + roster_spacing);
}

void StoreThread::sync(Done done) {
    awaiting_sync_.push_back(std::move(done));
    if (!syncing_) start_sync();
}

void StoreThread::start_sync() {
    syncing_ = true;
    worker_.run(
        [store = store::Store(paths_), roster = membership_.roster]() mutable {
            Result<> stored = store.sync(roster);
            return std::pair(std::move(stored), std::move(roster));
        },
        [this, waiting = std::exchange(awaiting_sync_, {})](const std::pair<Result<>, trust::Roster>& outcome) {
            const auto& [stored, roster] = outcome;
            roster_saved_ = os::now();
            const std::string problem = stored ? "" : stored.error().message;
            if (std::exchange(problem_, problem) != problem && !stored) log_.warn(problem);
            if (!stored) roster_timer_.fire_within(roster_retry);
            take_records(roster);
            for (const Done& done : waiting) {
                if (done) done(stored);
            }
            syncing_ = false;
            if (!awaiting_sync_.empty()) start_sync();
        });
}

void StoreThread::take_records(const trust::Roster& stored) {
    const std::uint64_t generation = membership_.roster.generation();
    if (stored.digest() != membership_.roster.digest()) membership_.roster.absorb(stored);
    roster_stored_(membership_.roster.generation() != generation);
}

void StoreThread::answer_join(ByteView request, std::function<void(ByteView)> send) {
    if (joins_.size() == max_waiting_joins) {
        ++joins_dropped_;
        return;
    }
    joins_.push_back({to_bytes(request), std::move(send)});
    if (joins_.size() == 1) start_join();
}

/// One at a time, as a joiner's repeated request must be judged by a roster that holds what its first one added.
void StoreThread::start_join() {
    worker_.run(
        [store = store::Store(paths_), identity = membership_.identity, roster = membership_.roster,
         request = joins_.front().request]() mutable {
            store::JoinOutcome outcome = store.answer_join(identity, roster, request, os::wall_time());
            return std::pair(std::move(outcome), std::move(roster));
        },
        [this](const std::pair<store::JoinOutcome, trust::Roster>& result) {
            const auto& [outcome, roster] = result;
            if (!outcome.note.empty()) log_.write_within(join_log_limit_, Severity::info, outcome.note);
            take_records(roster);
            if (outcome.answer) joins_.front().send(*outcome.answer);
            joins_.pop_front();
            if (!joins_.empty()) start_join();
        });
}

void StoreThread::contacts_changed() {
    contacts_timer_.fire_by(std::max(os::now() + contacts_delay, contacts_saved_ + contacts_spacing));
}

void StoreThread::save_contacts() {
    contacts_saved_ = os::now();
    if (std::exchange(saving_contacts_, true)) return contacts_changed();
    worker_.run([store = store::Store(paths_), contacts = contacts_()] { return store.save_contacts(contacts); },
                [this](const Result<>& saved) {
                    saving_contacts_ = false;
                    if (!saved) log_.warn(saved.error().message);
                });
}

void StoreThread::load_config(std::function<void(Result<Config>, trust::NameBinding)> done) {
    worker_.run(
        [paths = paths_] {
            Result<Config> config = daemon::load_config(paths.config(), paths.mesh);
            trust::NameBinding exit = store::Store(paths).load_exit(config ? config->node.exit : "");
            return std::pair(std::move(config), std::move(exit));
        },
        [done = std::move(done)](std::pair<Result<Config>, trust::NameBinding> loaded) {
            done(std::move(loaded.first), std::move(loaded.second));
        });
}

void StoreThread::save_exit(trust::NameBinding binding) {
    worker_.run([store = store::Store(paths_), binding = std::move(binding)] { return store.save_exit(binding); },
                [this](const Result<>& saved) {
                    if (!saved) log_.warn(saved.error().message);
                });
}

void StoreThread::finish() {
    finished_ = true;
    worker_.drain();
    // A member that is leaving has already removed its files, and nothing may bring them back.
    if (!os::exists(paths_.membership())) return;
    save_contacts();
    sync();
    worker_.drain();
}

}  // namespace shoal::daemon
