// shoal ping: the round trip to a member, inside the overlay.
#include <nlohmann/json.hpp>
#include <numeric>
#include <thread>

#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/trace_text.hpp"
#include "shoal/base/text.hpp"

namespace shoal::cli {
namespace {

struct PingOptions : GlobalOptions {
    std::string name;
    bool json = false;
    unsigned count = 3;
};

constexpr auto ping_interval = 500ms;

Result<> run_ping(const PingOptions& options) {
    auto path = ask(options.paths, "trace", options.name);
    if (!path) return fail(path);
    const auto say = [&](const std::string& line) {
        if (!options.json) print_line("{}", line);
    };
    if (const Json& hops = path->at("hops"); !hops.empty()) {
        std::string line = text_of(hops.front(), "from");
        for (const Json& hop : hops) line += " > " + text_of(hop, "to");
        say(fmt::format("{}\n{}", line, describe_path(*path)));
    }

    const std::string name = printable(to_lower(options.name));
    std::vector<double> times;
    for (unsigned sent = 0; sent < options.count; ++sent) {
        if (sent > 0) std::this_thread::sleep_for(ping_interval);
        const auto reply = ask(options.paths, "ping", options.name);
        if (!reply) return fail(reply);
        const Json& time = reply->at("rtt_ms");
        if (!time.is_null()) times.push_back(time);
        say(time.is_null() ? "no reply" : fmt::format("reply from {} in {}", name, format_milliseconds(time)));
    }
    const double mean =
        std::reduce(times.begin(), times.end()) / static_cast<double>(std::max<std::size_t>(times.size(), 1));
    (*path)["rtt_ms"] = times.empty() ? Json() : Json(mean);
    (*path)["sent"] = options.count;
    (*path)["answered"] = times.size();
    if (options.json) print_json(*path);
    if (times.empty()) return explain_no_answer(options.paths, options.name, *path);
    say(fmt::format("{} of {} answered, round trip {}", times.size(), options.count, format_milliseconds(mean)));
    return {};
}

}  // namespace

Command command::ping() {
    const auto options = std::make_shared<PingOptions>();
    return {
        .name = "ping",
        .summary = "Measure the round trip to a member",
        .description =
            "Shows the path to a member, and then measures round trips. `NAME` may be an address. It fails if nothing "
            "answers.",
        .parameters = {parameter::json(options->json),
                       parameter::member(options->name),
                       {.usage = "-c,--count N",
                        .into = &options->count,
                        .help = "How many times (default: 3)",
                        .range = std::pair(1, 1'000'000)}},
        .run = run_with(options, run_ping),
    };
}

}  // namespace shoal::cli
