// shoal move: gives a member another group.
#include <algorithm>

#include "cli/authority_store.hpp"
#include "cli/commands.hpp"
#include "shoal/base/text.hpp"

namespace shoal::cli {
namespace {

struct MoveOptions : GlobalOptions {
    std::string name;
    std::string group;
};

Result<> run_move(const MoveOptions& options) {
    return change_membership(options.paths, [&](trust::Authority& authority) -> Result<std::string> {
        const std::string group = to_lower(options.group);
        const std::vector<trust::Member> members = authority.roster().members();
        const auto invited = authority.roster().invited();
        std::vector<std::string_view> groups;
        for (const trust::Member& other : members) {
            if (!other.revoked) groups.emplace_back(other.group);
        }
        for (const trust::RecordPointer& admission : invited) groups.emplace_back(admission->group);
        const auto member = authority.move(options.name, options.group);
        if (!member) return fail(member);
        std::string report = fmt::format("{} is in the group {}, as {}.", member->name, member->group,
                                         to_string(authority.roster().plan().ip(member->address)));
        if (std::ranges::count(groups, group) != 0) return report;
        const std::string advice = did_you_mean(group, groups);
        return fmt::format("{} That is a new group{}", report, advice.empty() ? "." : advice);
    });
}

}  // namespace

Command command::move() {
    const auto options = std::make_shared<MoveOptions>();
    return {
        .name = "move",
        .summary = "Move a member to another group",
        .description =
            "Gives a member an address in another group, and says so if the group is new. Tokens that the member has "
            "issued stop working.",
        .parameters = {parameter::member(options->name),
                       {"GROUP", &options->group, "Its new group, which gives it a new address"}},
        .run = run_with(options, run_move),
    };
}

}  // namespace shoal::cli
