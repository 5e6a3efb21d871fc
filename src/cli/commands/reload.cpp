// shoal reload: applies the configuration.
#include "cli/commands.hpp"
#include "cli/settings.hpp"

namespace shoal::cli {
namespace {

Result<> run_reload(const FilePaths& paths) {
    return apply_settings(paths);
}

}  // namespace

Command command::reload() {
    return {
        .name = "reload",
        .summary = "Apply the configuration",
        .description = "Applies shoal.toml(5), as SIGHUP does, and names the keys that need a restart.",
        .run = run_reload,
    };
}

}  // namespace shoal::cli
