// shoal subnet: which member routes which network.
#include "cli/authority_store.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/lists.hpp"
#include "shoal/base/text.hpp"

namespace shoal::cli {
namespace {

struct SubnetOptions : GlobalOptions {
    std::string name;
    std::string prefix;
};

Result<Prefix> parse_subnet(const std::string& text) {
    if (const auto prefix = Prefix::parse(text)) return *prefix;
    if (const auto ip = Ip::parse(text)) {
        return fail("{0} lacks a prefix length; for that one address, give {1}", text, to_string(Prefix::host(*ip)));
    }
    return fail("\"{}\" is not a network; give one such as 192.168.1.0/24", printable(text));
}

Result<> run_subnet_add(const SubnetOptions& options) {
    return change_membership(options.paths, [&](trust::Authority& authority) -> Result<std::string> {
        const auto prefix = parse_subnet(options.prefix);
        const auto added = prefix ? authority.add_subnet(options.name, *prefix) : fail(prefix);
        if (!added) return fail(added);
        const std::string name = to_lower(options.name);
        const auto assigned = authority.roster().subnets();
        if (prefix->length != 0 && std::ranges::count(assigned, *prefix, &trust::Subnet::prefix) > 1) {
            note(
                "Several members route {} now, and each user stays with one that it can reach. Shoal 0.1.0 uses only "
                "the first, and warns.",
                to_string(*prefix));
        }
        const FilePaths& paths = options.paths;
        return fmt::format(R"({0} routes {1}, for members that run "{2}". "{3}" on {0} checks its forwarding.)", name,
                           to_string(*prefix),
                           paths.command_elsewhere(prefix->length == 0 ? "exit " + name : "set subnets.accept true"),
                           paths.command_elsewhere("doctor"));
    });
}

Result<> run_subnet_remove(const SubnetOptions& options) {
    return change_membership(options.paths, [&](trust::Authority& authority) -> Result<std::string> {
        const auto prefix = parse_subnet(options.prefix);
        const auto removed = prefix ? authority.remove_subnet(options.name, *prefix) : fail(prefix);
        if (!removed) return fail(removed);
        return fmt::format("{} no longer routes {}.", to_lower(options.name), to_string(*prefix));
    });
}

Result<> run_subnet_list(const JsonOptions& options) {
    return print_list(options.json, ask_roster(options.paths, "subnets", daemon::report_subnets),
                      {{"NETWORK", "prefix"}, {"MEMBER", "name"}}, "No member routes a network.");
}

Command declare_subnet_add() {
    const auto options = std::make_shared<SubnetOptions>();
    return {
        .name = "add",
        .summary = "Let a member route a network",
        .description =
            "Assigns a network to a member, which then routes the other members' traffic to it. Several members may "
            "route the same network. `0.0.0.0/0` or `::/0` makes the member an exit.",
        .parameters = {parameter::member(options->name),
                       {"CIDR", &options->prefix, "The network; 0.0.0.0/0 or ::/0 for an exit"}},
        .run = run_with(options, run_subnet_add),
    };
}

Command declare_subnet_remove() {
    const auto options = std::make_shared<SubnetOptions>();
    return {
        .name = "remove",
        .summary = "Take that back",
        .description = "Takes a network away from a member.",
        .parameters = {parameter::member(options->name),
                       {"CIDR", &options->prefix, "The network; 0.0.0.0/0 or ::/0 for an exit"}},
        .run = run_with(options, run_subnet_remove),
    };
}

Command declare_subnet_list() {
    const auto options = std::make_shared<JsonOptions>();
    return {
        .name = "list",
        .summary = "List who routes what",
        .description = "Lists which member routes which network.",
        .parameters = {parameter::json(options->json)},
        .run = run_with(options, run_subnet_list),
    };
}

}  // namespace

Command command::subnet() {
    return {
        .name = "subnet",
        .summary = "Let members route networks behind them",
        .subcommands = {declare_subnet_add(), declare_subnet_remove(), declare_subnet_list()},
    };
}

}  // namespace shoal::cli
