// shoal metrics: prints the counters for Prometheus.
#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"

namespace shoal::cli {
namespace {

Result<> run_metrics(const FilePaths& paths) {
    const auto text = ask(paths, "metrics");
    if (!text) return fail(text);
    print(text->get<std::string>());
    return {};
}

}  // namespace

Command command::metrics() {
    return {
        .name = "metrics",
        .summary = "Print counters in Prometheus's text format",
        .description =
            "Prints gauges and counters in Prometheus's text format. Dropped packets are in "
            "`shoal_dropped_packets_total{reason}`. If the interface is not `shoal0`, each metric has the label "
            "`interface`, so that several meshes can share a textfile folder.",
        .run = run_metrics,
    };
}

}  // namespace shoal::cli
