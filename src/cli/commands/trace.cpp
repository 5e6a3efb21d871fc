// shoal trace: each hop to a member.
#include <nlohmann/json.hpp>

#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/trace_text.hpp"

namespace shoal::cli {
namespace {

struct TraceOptions : GlobalOptions {
    std::string name;
    bool json = false;
};

Result<> run_trace(const TraceOptions& options) {
    const auto path = ask(options.paths, "trace", options.name);
    if (!path) return fail(path);
    const Json& time = path->at("rtt_ms");
    if (options.json) {
        print_json(*path);
    } else {
        Table table({"HOP", "FROM", "TO", "TABLE", "RTT", "LOSS", "BANDWIDTH"});
        std::size_t number = 0;
        for (const Json& hop : path->at("hops")) {
            table.add({std::to_string(++number), text_of(hop, "from"), text_of(hop, "to"), text_of(hop, "table"),
                       format_milliseconds(hop.at("rtt_ms")), fmt::format("{}%", hop.at("loss_percent").get<int>()),
                       declared_bandwidth(hop)});
        }
        if (number > 0) print(table.text());
        if (!time.is_null()) print_line("round trip {}, {}", format_milliseconds(time), describe_path(*path));
    }
    if (time.is_null()) return explain_no_answer(options.paths, options.name, *path);
    return {};
}

}  // namespace

Command command::trace() {
    const auto options = std::make_shared<TraceOptions>();
    return {
        .name = "trace",
        .summary = "Show each hop to a member",
        .description =
            "Shows each hop to a member: the table that chose it, and the link's round trip, loss and declared "
            "bandwidth.",
        .parameters = {parameter::json(options->json), parameter::member(options->name)},
        .run = run_with(options, run_trace),
    };
}

}  // namespace shoal::cli
