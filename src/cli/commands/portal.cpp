// shoal portal: pauses the exit, so that a captive portal can be passed.
#include <nlohmann/json.hpp>

#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"

namespace shoal::cli {
namespace {

struct PortalOptions : GlobalOptions {
    std::chrono::seconds pause = 5min;
};

Result<> run_portal(const PortalOptions& options) {
    const auto paused = send_request(options.paths, {{"command", "portal"}, {"seconds", options.pause.count()}});
    if (!paused) return fail(paused);
    note(
        "The exit is paused: traffic beyond the mesh now uses this network, unprotected. Open the portal in a "
        "browser.");
    note("The exit takes over again as soon as it answers, or in {}.", format_span(options.pause));
    return {};
}

}  // namespace

Command command::portal() {
    const auto options = std::make_shared<PortalOptions>();
    return {
        .name = "portal",
        .summary = "Pause the exit, to pass a captive portal",
        .description =
            "Pauses the exit until it can be reached again, so that you can sign in to a captive portal. Traffic "
            "beyond the mesh is unprotected meanwhile.",
        .parameters = {{.usage = "--timeout TIME",
                        .into = &options->pause,
                        .help = "The longest that it stays paused (default: 5m)",
                        .details = "The longest that the exit stays paused, by default `5m`."}},
        .run = run_with(options, run_portal),
    };
}

}  // namespace shoal::cli
