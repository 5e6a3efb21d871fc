// The check before a command whose effect a member that runs Shoal 0.1.0 would miss.
#pragma once

#include "cli/command.hpp"

namespace shoal::cli {

/// Names the other members that are too old or were never heard from, and then fails unless --force was given. It asks
/// the daemon, so call it before taking the store's lock.
Result<> check_members_are_current(const FilePaths& paths, bool force);

/// After an admin's change: names the members that are known to ignore it.
void warn_of_old_members(const FilePaths& paths);

}  // namespace shoal::cli
