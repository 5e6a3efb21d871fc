// shoal run: the daemon, in the foreground.
#include "shoal/daemon/run.hpp"

#include "cli/authority_store.hpp"
#include "cli/commands.hpp"

namespace shoal::cli {
namespace {

Result<> run_daemon(const FilePaths& paths) {
    prepare_admin_key(paths);
    return daemon::run(paths);
}

}  // namespace

Command command::run() {
    return {
        .name = "run",
        .summary = "Run the daemon in the foreground",
        .description =
            "Runs the daemon in the foreground, logging to standard error. It needs `CAP_NET_ADMIN` and "
            "`/dev/net/tun`. SIGHUP reloads it, and SIGTERM or SIGINT stops it.",
        .run = run_daemon,
    };
}

}  // namespace shoal::cli
