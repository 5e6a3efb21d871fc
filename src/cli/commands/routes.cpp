// shoal routes: lists the routes.
#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/lists.hpp"

namespace shoal::cli {
namespace {

Result<> run_routes(const JsonOptions& options) {
    return print_list(
        options.json, ask(options.paths, "routes"),
        {{"KIND", "kind"}, {"NAME", "name"}, {"GROUP", "group"}, {"VIA", "via"}, {"HOPS", "hops"}, {"COST", "cost"}},
        "There are no routes, as no other member is connected.");
}

}  // namespace

Command command::routes() {
    const auto options = std::make_shared<JsonOptions>();
    return {
        .name = "routes",
        .summary = "List the routes",
        .description =
            "Lists the [three routing tables](../internals/routing.md#the-three-tables), or the default route of a "
            "[leaf](../internals/routing.md#leaves).",
        .parameters = {parameter::json(options->json)},
        .run = run_with(options, run_routes),
    };
}

}  // namespace shoal::cli
