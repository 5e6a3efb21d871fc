// shoal exit: chooses the member that all other traffic goes through.
#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>

#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/lists.hpp"
#include "cli/settings.hpp"
#include "shoal/base/text.hpp"

namespace shoal::cli {
namespace {

struct ExitOptions : GlobalOptions {
    std::string name;
    bool json = false;
};

Result<> list_exits(const ExitOptions& options) {
    const auto subnets = ask_roster(options.paths, "subnets", daemon::report_subnets);
    if (!subnets) return fail(subnets);
    const auto in_use = ask_status(options.paths).value_or(Status()).exit;
    std::map<std::string, std::vector<std::string>> families;
    for (const Json& subnet : *subnets) {
        const auto prefix = Prefix::parse(text_of(subnet, "prefix"));
        if (prefix && prefix->length == 0)
            families[text_of(subnet, "name")].emplace_back(prefix->ip.is_v4() ? "IPv4" : "IPv6");
    }
    Json list = Json::array();
    Table table({"EXIT", "FOR", "IN USE"});
    for (auto& [name, carried] : families) {
        std::ranges::sort(carried);
        list.push_back({{"name", name}, {"families", carried}, {"in_use", name == in_use}});
        table.add({name, joined(carried), name == in_use ? "yes" : "no"});
    }
    if (options.json) {
        print_json(list);
    } else if (list.empty()) {
        note("No member is an exit. Where the authority key is, \"{}\" makes one.",
             options.paths.command_elsewhere("subnet add NAME 0.0.0.0/0"));
    } else {
        print(table.text());
    }
    warn_of_settings(options.paths);
    return {};
}

Result<> run_exit(const ExitOptions& options) {
    if (options.name.empty()) return list_exits(options);
    if (to_lower(options.name) == "off") return unset_setting(options.paths, "subnets.exit");
    return set_setting(options.paths, "subnets.exit", {to_lower(options.name)});
}

}  // namespace

Command command::exit() {
    const auto options = std::make_shared<ExitOptions>();
    return {
        .name = "exit",
        .summary = "Send all traffic through a member, or list those that can",
        .description =
            "Sends all traffic through a member, which must be an exit. `exit off` stops that. With no argument it "
            "lists the exits, and needs no root.",
        .parameters = {{.usage = "[NAME]", .into = &options->name, .help = "The member, or off", .not_empty = true},
                       parameter::json(options->json)},
        .run = run_with(options, run_exit),
    };
}

}  // namespace shoal::cli
