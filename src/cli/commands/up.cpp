// shoal up: starts the daemon in the background.
#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/service.hpp"
#include "shoal/daemon/config.hpp"
#include "shoal/store/store.hpp"

namespace shoal::cli {

Result<> bring_up(const FilePaths& paths) {
    if (const auto membership = store::Store(paths).load(); !membership) return fail(membership);
    const bool was_running = daemon_is_running(paths);
    if (!was_running) {
        if (const auto config = daemon::load_config(paths.config(), paths.mesh); !config) return fail(config);
    }
    const auto started = runs_under_systemd(paths) ? start_unit(paths)
                         : was_running             ? Result<>()
                                                   : start_in_background(paths);
    if (!started) return started;
    const auto status = ask_status(paths);
    if (!status) return fail(status);
    note("Shoal is {}up: {} is {} on {}.", was_running ? "already " : "", status->name, status->address,
         status->interface);
    return {};
}

Command command::up() {
    return {
        .name = "up",
        .summary = "Start the daemon in the background",
        .description =
            "Enables and starts the systemd unit, `shoal.service` or `shoal@NAME.service`. Without the unit, or with "
            "`--dir`, it starts the daemon in the background with a fresh `shoal.log`. It returns when the daemon is "
            "ready, or says why it failed.",
        .run = bring_up,
    };
}

}  // namespace shoal::cli
