// shoal down: stops the daemon, and lifts the kill switch.
#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/process.hpp"
#include "cli/service.hpp"
#include "shoal/daemon/run.hpp"
#include "shoal/helper/hosts_file.hpp"
#include "shoal/host/intent.hpp"

namespace shoal::cli {

Result<> bring_down(const FilePaths& paths) {
    const bool was_running = daemon_is_running(paths);
    if (runs_under_systemd(paths)) {
        if (geteuid() != 0) return fail("this stops {}; run it as root", paths.unit());
        if (const auto off = capture({"systemctl", "disable", "--quiet", "--now", paths.unit()}); !off)
            return fail(off);
    }
    if (daemon_is_running(paths)) {
        const auto asked = ask(paths, "stop");
        if (!asked && daemon_is_running(paths)) return fail(asked);
        if (const auto stopped = wait_until_stopped(paths); !stopped) return stopped;
    }
    if (const auto cleared = daemon::clear_up(paths); !cleared) return cleared;
    // A daemon that was killed has left its names there.
    if (const auto names = helper::update_hosts_file({host::mark_for(paths)}); !names)
        note("warning: {}", names.error().message);
    note("Shoal is {}down.", was_running ? "" : "already ");
    return {};
}

Command command::down() {
    return {
        .name = "down",
        .summary = "Stop it",
        .description = "Stops the daemon, and disables the unit.",
        .run = bring_down,
    };
}

}  // namespace shoal::cli
