// shoal withdraw: ends an invitation.
#include <algorithm>

#include "cli/authority_store.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "shoal/base/text.hpp"

namespace shoal::cli {
namespace {

struct WithdrawOptions : GlobalOptions {
    std::string name;
};

Result<> run_withdraw(const WithdrawOptions& options) {
    return change_membership(options.paths, [&](trust::Authority& authority) -> Result<std::string> {
        const std::string name = to_lower(options.name);
        const std::vector<trust::RecordPointer> before = authority.roster().invited();
        std::vector<std::string> names = trust::open_names_under(authority.roster(), name);
        const auto exact = std::ranges::find(before, name, &trust::Record::name);
        if (names.empty() || exact != before.end()) names = {options.name};
        for (const std::string& each : names) {
            if (const auto withdrawn = authority.withdraw(each); !withdrawn) return fail(withdrawn);
        }
        if (exact == before.end()) return fmt::format("The token for {} is withdrawn.", first_few(names));
        const std::size_t left = authority.roster().open_uses((*exact)->serial).size();
        return fmt::format("The invitation of {} is withdrawn.{}", name,
                           left == 0 ? "" : fmt::format(" Its token can still admit {}.", counted(left, "machine")));
    });
}

}  // namespace

Command command::withdraw() {
    const auto options = std::make_shared<WithdrawOptions>();
    return {
        .name = "withdraw",
        .summary = "Withdraw an invitation",
        .description = "Withdraws an invitation. For a token made with `--uses`, it withdraws all remaining uses.",
        .parameters = {{"NAME", &options->name, "The name that was invited"}},
        .run = run_with(options, run_withdraw),
    };
}

}  // namespace shoal::cli
