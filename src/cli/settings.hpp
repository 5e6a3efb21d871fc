// What the commands that change or check shoal.toml share.
#pragma once

#include "cli/command.hpp"

namespace shoal::cli {

/// These store the change, and have a running daemon apply it.
Result<> set_setting(const FilePaths& paths, const std::string& key, const std::vector<std::string>& values);
Result<> unset_setting(const FilePaths& paths, const std::string& key);

/// Has the daemon read the file, and names what needs a restart.
Result<> apply_settings(const FilePaths& paths);
/// Warns if the file names an exit that is none.
void warn_of_exit(const FilePaths& paths);

}  // namespace shoal::cli
