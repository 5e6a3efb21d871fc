#include "cli/trace_text.hpp"

#include <nlohmann/json.hpp>

#include "cli/client.hpp"
#include "cli/console.hpp"
#include "shoal/base/text.hpp"

namespace shoal::cli {

std::string declared_bandwidth(const Json& object) {
    const Json& kbit = object.at("bandwidth_kbit");
    return kbit.is_null() ? "undeclared" : format_bandwidth(kbit);
}

std::string describe_path(const Json& trace) {
    const std::string bottleneck =
        trace.at("bandwidth_kbit").is_null() ? "" : ", bottleneck " + declared_bandwidth(trace);
    return fmt::format("{}, loss {}%{}", counted(trace.at("hops").size(), "hop"), trace.at("loss_percent").get<int>(),
                       bottleneck);
}

std::unexpected<Error> explain_no_answer(const FilePaths& paths, std::string_view member, const Json& trace) {
    const std::string name = printable(to_lower(member));
    const Json& hops = trace.at("hops");
    if (!hops.empty()) {
        return fail("{} does not answer: the path ends at {}; is it running?", name, text_of(hops.back(), "to"));
    }
    return fail("there is no route to {}: it is offline, or this member is; see \"{}\"", name, paths.command("status"));
}

}  // namespace shoal::cli
