// The daemon's entry point.
#pragma once

#include "shoal/base/error.hpp"

namespace shoal::daemon {

struct Paths;

/// Runs a member in the foreground until SIGTERM or SIGINT, logging to standard error. The control socket answers
/// once the interface has its addresses.
Result<> run(const Paths& paths);

/// Removes the routing rules that a daemon left when it was killed. The caller has seen that none is running.
Result<> clear_up(const Paths& paths);

}  // namespace shoal::daemon
