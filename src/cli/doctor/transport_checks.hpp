// Which transports lead from this machine to its peers.
#pragma once

#include "cli/client.hpp"
#include "cli/doctor/findings.hpp"
#include "shoal/daemon/config.hpp"

namespace shoal::cli {

/// It knocks at the peers by each, which takes a few seconds where one is blocked. Only root can.
void check_transports(Findings& findings, const FilePaths& paths, const daemon::Config& config, const Status& status);

}  // namespace shoal::cli
