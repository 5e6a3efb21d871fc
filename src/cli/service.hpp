// Starting and stopping the daemon, through systemd or without it.
#pragma once

#include "cli/command.hpp"

namespace shoal::cli {

bool runs_under_systemd(const FilePaths& paths);
Result<> start_unit(const FilePaths& paths);
Result<> start_in_background(const FilePaths& paths);
Result<> wait_until_stopped(const FilePaths& paths);

}  // namespace shoal::cli
