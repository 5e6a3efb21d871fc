// What `admin remove` and `revoke` share: showing what a removal keeps of an admin's work, and asking.
#pragma once

#include "cli/authority_store.hpp"
#include "cli/command.hpp"

namespace shoal::cli {

/// The admin's entries of the log, as kept or undone. `keep` is what `Authority::remove_admin` is given.
std::string list_admins_work(const trust::Roster& roster, trust::Serial admin, const trust::Authority::Keep& keep);

/// Like `change_membership`, with the authority key. On a terminal, unless `yes`, it first shows what `plan` says and
/// asks, without the store's lock, and then goes on only if the plan is still the same.
Result<> change_after_asking(const FilePaths& paths, bool yes, const MembershipChange& plan, std::string_view question,
                             const MembershipChange& change, std::string_view until_delivered);

}  // namespace shoal::cli
