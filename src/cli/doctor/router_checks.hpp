// Whether this machine is set up to route the subnets that it is assigned.
#pragma once

#include "cli/doctor/findings.hpp"
#include "shoal/daemon/status.hpp"

namespace shoal::cli {

void check_routed_subnets(Findings& findings, const daemon::Status& status);

}  // namespace shoal::cli
