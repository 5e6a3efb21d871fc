// What the commands that change or check shoal.toml share.
#pragma once

#include "cli/command.hpp"
#include "shoal/daemon/config.hpp"

namespace shoal::cli {

/// These store the change, and have a running daemon apply it.
Result<> set_setting(const FilePaths& paths, const std::string& key, const std::vector<std::string>& values);
Result<> unset_setting(const FilePaths& paths, const std::string& key);

/// Only stores it, for a caller that holds the store's lock. Says whether the file has changed.
Result<bool> store_setting(const FilePaths& paths, const std::string& key, const std::vector<std::string>& values);

/// Has the daemon read the file, and names what needs a restart.
Result<> apply_settings(const FilePaths& paths);
/// Warns if the file names an exit that is none, or shows a password to other users.
void warn_of_settings(const FilePaths& paths);
/// The warning for the second, as "cause; next step".
std::optional<std::string> exposed_password(const FilePaths& paths, const daemon::Config& config);

}  // namespace shoal::cli
