// The authority's files. Only commands read them, never the daemon.
#pragma once

#include <optional>

#include "shoal/daemon/store.hpp"

namespace shoal::cli {

/// Makes the folder that holds the authority keys of all meshes, which the systemd units hide from the daemon.
Result<> make_authority_folder(const daemon::Paths& paths);
Result<> save_authority_key(const daemon::Paths& paths, const crypto::Key& seed);
/// The authority keeps a roster of its own, so that it outlasts this machine's membership and damage to the other.
Result<trust::Roster> load_authority_roster(const daemon::Paths& paths);
Result<> save_authority_roster(const daemon::Paths& paths, const trust::Roster& roster);

/// The roster that this machine has, as a member or else as an offline authority.
Result<trust::Roster> load_any_roster(const daemon::Paths& paths);

/// One change of membership. From `open` to `commit`, no other command and no daemon writes the roster.
class Ledger {
public:
    static Result<Ledger> open(const daemon::Paths& paths);

    [[nodiscard]] trust::Authority& authority() { return authority_; }
    [[nodiscard]] const trust::Roster& roster() const { return authority_.roster(); }
    [[nodiscard]] const crypto::Key& seed() const { return seed_; }
    /// This machine's key, if it has joined the authority's mesh.
    [[nodiscard]] const std::optional<crypto::VerifyKey>& member_key() const { return member_key_; }

    /// Stores the roster in one atomic step, and tells the daemon.
    Result<> commit();
    /// Also says how the change will reach the other members, unless it is on its way.
    Result<> publish();

private:
    Ledger(daemon::Paths paths, os::Descriptor lock, const crypto::Key& seed, trust::Authority authority);

    Result<> withdraw_expired();

    daemon::Paths paths_;
    os::Descriptor lock_;
    crypto::Key seed_;
    trust::Authority authority_;
    std::optional<crypto::VerifyKey> member_key_;
};

}  // namespace shoal::cli
