// What a member keeps on disk. The daemon and the commands share it, under one lock.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "shoal/daemon/paths.hpp"
#include "shoal/trust/roster.hpp"

namespace shoal::daemon {

struct Membership {
    trust::Identity identity;
    trust::Roster roster;
    /// "HOST:PORT" from the invitation. They serve as `peers` while the configuration names none.
    std::vector<std::string> ways_in;
    /// What was found damaged and has been rebuilt, for the log.
    std::vector<std::string> repairs;
};

struct JoinOutcome {
    std::optional<Bytes> answer;
    std::string note;  ///< For the log, at a limited rate; empty if there is nothing to say.
};

class Store {
public:
    explicit Store(Paths paths) : paths_(std::move(paths)) {}

    /// Writes nothing. The member may have been revoked since it joined: see `Roster::standing`.
    [[nodiscard]] Result<Membership> load() const;

    /// Adds to `roster` what commands have stored meanwhile, then stores it if the file lacks anything. So it may grow
    /// the roster, even when it fails. It reads and writes the whole file: gather a second's changes into one call.
    Result<> sync(trust::Roster& roster) const;

    /// Empty if there are none or they are damaged.
    [[nodiscard]] Bytes load_contacts() const;
    Result<> save_contacts(ByteView contacts) const;

    /// Answers a join request from the stored invitations. A new member is in `roster`, and on disk, before the answer
    /// is given.
    JoinOutcome answer_join(const trust::Identity& identity, trust::Roster& roster, ByteView request,
                            std::chrono::system_clock::time_point now, Random& random) const;

private:
    Paths paths_;
};

}  // namespace shoal::daemon
