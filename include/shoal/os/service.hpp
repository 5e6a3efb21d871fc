// What a service tells systemd (sd_notify(3)). Without systemd none of it does anything.
#pragma once

#include <optional>

#include "shoal/base/time.hpp"

namespace shoal::os::service {

void ready();
/// Until the next `ready`.
void reloading();
void stopping();
void alive();

/// The longest that may pass between calls to `alive`, if there is a watchdog.
std::optional<Duration> watchdog_timeout();

/// Whether standard error goes to the journal, which reads a priority such as "<4>" at the start of a line.
bool logs_to_journal();

}  // namespace shoal::os::service
