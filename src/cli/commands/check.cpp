// shoal check: validates the configuration.
#include "cli/authority_store.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/settings.hpp"
#include "shoal/base/text.hpp"
#include "shoal/daemon/config.hpp"
#include "shoal/os/files.hpp"

namespace shoal::cli {
namespace {

Result<> run_check(const FilePaths& paths) {
    // The systemd unit runs this as root, before a daemon that could not make the key.
    prepare_admin_key(paths);
    if (const auto config = daemon::load_config(paths.config(), paths.mesh); !config) return fail(config);
    const std::string file = printable(paths.config().native());
    if (os::exists(paths.config())) {
        note("{} is valid.", file);
    } else {
        note("There is no {}, so the defaults hold.", file);
    }
    warn_of_settings(paths);
    return {};
}

}  // namespace

Command command::check() {
    return {
        .name = "check",
        .summary = "Only validate the configuration",
        .description =
            "Validates the configuration without applying it. Like `reload`, it warns if the configured exit is not an "
            "exit. As root, it also prepares the machine for the unit: it gives files left by an earlier version to "
            "the daemon's user, and makes this member's admin key if there is none.",
        .run = run_check,
    };
}

}  // namespace shoal::cli
