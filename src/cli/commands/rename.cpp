// shoal rename: gives a member another name.
#include <algorithm>

#include "cli/authority_store.hpp"
#include "cli/commands.hpp"
#include "shoal/base/text.hpp"

namespace shoal::cli {
namespace {

struct RenameOptions : GlobalOptions {
    std::string name;
    std::string new_name;
};

Result<> run_rename(const RenameOptions& options) {
    return change_membership(options.paths, [&](trust::Authority& authority) -> Result<std::string> {
        const auto member = authority.rename(options.name, options.new_name);
        if (!member) return fail(member);
        const std::string former = to_lower(options.name);
        if (former == member->name) return fmt::format("{} has that name already.", former);
        std::string report = fmt::format("{} is now {}, and is still {}.", former, member->name,
                                         to_string(authority.roster().plan().ip(member->address)));
        if (std::ranges::count(authority.roster().assigned_to(member->serial), 0, &Prefix::length) != 0) {
            report +=
                " Members that use it as their exit go on doing so, but one that runs Shoal 0.1.0 needs the new name "
                "in its shoal.toml.";
        }
        return report;
    });
}

}  // namespace

Command command::rename() {
    const auto options = std::make_shared<RenameOptions>();
    return {
        .name = "rename",
        .summary = "Give a member another name",
        .description =
            "Gives a member another name. It keeps its address, keys and subnets, and members that use it as their "
            "exit go on doing so.",
        .parameters = {parameter::member(options->name),
                       {"NEW", &options->new_name, "Its new name. It keeps its address, keys and subnets"}},
        .run = run_with(options, run_rename),
    };
}

}  // namespace shoal::cli
