// shoal revoke: ends a membership.
#include <algorithm>
#include <nlohmann/json.hpp>

#include "cli/admin_removal.hpp"
#include "cli/authority_store.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/input.hpp"
#include "cli/lists.hpp"
#include "shoal/base/text.hpp"
#include "shoal/os/files.hpp"

namespace shoal::cli {
namespace {

struct RevokeOptions : GlobalOptions {
    std::string name;
    bool yes = false;
};

/// Without the store's lock, which the daemon must not wait for while a person thinks.
bool may_revoke(const RevokeOptions& options) {
    if (options.yes || !on_a_terminal() || !os::exists(options.paths.authority_key())) return true;
    const auto membership = store::Store(options.paths).load();
    const trust::Member* self =
        membership ? membership->roster.find(membership->identity.signing.public_key()) : nullptr;
    if (self == nullptr || self->name != to_lower(options.name)) return true;
    const auto is_namesake = [&](const trust::Member& other) {
        return other.name == self->name && other.signing_key != self->signing_key &&
               membership->roster.standing(other.serial) == trust::Standing::displaced;
    };
    // Of two with one name, it is the other that goes.
    if (std::ranges::any_of(membership->roster.members(), is_namesake)) return true;
    return confirm(fmt::format("{} is this machine, which will be cut off from the mesh. Revoke it?", self->name));
}

/// Only the authority key can revoke one, so anywhere else the usual way gives the error.
bool revokes_an_admin(const RevokeOptions& options) {
    if (!os::exists(options.paths.authority_key())) return false;
    const auto member = find_member(options.paths, options.name);
    return member && member->value("admin", false);
}

Result<std::string> plan_revoking_admin(const RevokeOptions& options, trust::Authority authority) {
    const trust::Roster before = authority.roster();
    const auto member = authority.revoke(options.name);
    if (!member) return fail(member);
    if (!before.is_admin(member->serial))
        return fmt::format("Of the two named {}, the one that is shut out goes.", member->name);
    return fmt::format("{} is an admin, so revoking it removes it as one. {}\nOnly \"{}\", run first, undoes more.",
                       member->name, list_admins_work(before, member->serial, {}),
                       options.paths.command(fmt::format("admin remove {} --keep-until ENTRY", member->name)));
}

std::string describe_losses(const FilePaths& paths, const trust::Roster& before, const trust::Roster& after,
                            const trust::Member& member) {
    std::string report;
    for (const trust::RecordPointer& admission : before.invited()) {
        if (admission->inviter == member.serial)
            report += fmt::format(" Its invitation of {} is withdrawn.", admission->name);
    }
    if (const std::string subnets = subnets_of(before, member.serial); !subnets.empty()) {
        report += fmt::format("\nIts subnets go with it: {}. For a reinstalled machine, \"{}\" gives them back.",
                              subnets, paths.command(fmt::format("invite {} --replace", member.name)));
    }
    if (const auto open = after.open_uses(member.serial); !open.empty()) {
        report += fmt::format("\nThe token that it joined with can still admit {}; \"{}\" ends that.",
                              counted(open.size(), "machine"),
                              paths.command("withdraw " + open.front()->name.substr(0, open.front()->name.rfind('-'))));
    }
    return report;
}

Result<> run_revoke(const RevokeOptions& options) {
    if (!may_revoke(options)) return fail("nothing is changed");
    const auto change = [&](trust::Authority& authority) -> Result<std::string> {
        const trust::Roster before = authority.roster();
        const auto member = authority.revoke(options.name);
        if (!member) return fail(member);
        return fmt::format("{} ({}) is revoked.{}", member->name, to_string(before.plan().ip(member->address)),
                           describe_losses(options.paths, before, authority.roster(), *member));
    };
    const std::string until_delivered = fmt::format("Until they do, they still trust {}.", to_lower(options.name));
    if (!revokes_an_admin(options)) return change_membership(options.paths, change, until_delivered);
    const auto plan = [&](const trust::Authority& authority) { return plan_revoking_admin(options, authority); };
    return change_after_asking(options.paths, options.yes, plan, "Revoke it?", change, until_delivered);
}

}  // namespace

Command command::revoke() {
    const auto options = std::make_shared<RevokeOptions>();
    return {
        .name = "revoke",
        .summary = "Remove a member, everywhere",
        .description =
            "Removes a member, everywhere and for good, with its subnets and the invitations that it made. Its name "
            "may be given again. The command says whether another member has received the change. It asks before it "
            "revokes this machine or an admin. Revoking an admin includes `admin remove`, which keeps the changes that "
            "it has made. If two machines claim the name, it removes the displaced one.",
        .parameters = {parameter::member(options->name), parameter::yes(options->yes)},
        .run = run_with(options, run_revoke),
    };
}

}  // namespace shoal::cli
