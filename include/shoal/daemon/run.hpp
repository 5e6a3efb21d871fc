// The daemon's entry point.
#pragma once

#include "shoal/base/error.hpp"

namespace shoal::daemon {

struct Paths;

/// Runs a member in the foreground until SIGTERM or SIGINT, logging to standard error. The control socket answers
/// once the interface has its addresses.
Result<> run(const Paths& paths);

}  // namespace shoal::daemon
