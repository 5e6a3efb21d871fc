#include "cli/admin_removal.hpp"

#include <optional>
#include <set>

#include "cli/client.hpp"
#include "cli/console.hpp"
#include "cli/input.hpp"
#include "shoal/os/clock.hpp"
#include "shoal/os/files.hpp"
#include "shoal/trust/history.hpp"

namespace shoal::cli {
namespace {

std::string_view describe_policy_after(const trust::PolicyState& before, const trust::PolicyState& after) {
    using Kind = trust::PolicyState::Kind;
    if (before.kind == after.kind && (after.kind != Kind::held || *before.bytes == *after.bytes)) return "";
    if (after.kind == Kind::held) return "\nThis puts an earlier access policy back in force.";
    if (after.kind == Kind::none) return "\nThis leaves no access policy, so every member may reach everything.";
    return "\nMembers then admit nothing, until an access policy is applied or cleared.";
}

/// What `plan` says, and what becomes of the access policy, which is found by making the change in a copy.
Result<std::string> plan_with_policy(const MembershipChange& plan, const MembershipChange& change,
                                     trust::Authority& authority) {
    const Result<std::string> planned = plan(authority);
    if (!planned) return fail(planned);
    trust::Authority trial = authority;
    if (const auto tried = change(trial); !tried) return fail(tried);
    return fmt::format("{}{}", *planned, describe_policy_after(authority.roster().policy(), trial.roster().policy()));
}

}  // namespace

std::string list_admins_work(const trust::Roster& roster, trust::Serial admin, const trust::Authority::Keep& keep) {
    std::set<trust::Appointment> appointments;
    for (const trust::Admin& each : roster.admins()) {
        if (each.serial == admin && !each.removed) appointments.insert(each.appointment);
    }
    const std::uint64_t plausible = roster.plausible_version(os::wall_time());
    std::string kept;
    std::string undone;
    std::size_t entry = 0;
    for (const trust::Change& change : trust::history(roster)) {
        ++entry;
        const trust::Record& record = *change.record;
        if (!appointments.contains(record.admin)) continue;
        const bool open =
            record.kind == trust::Kind::admission && roster.standing(record.serial) == trust::Standing::invited;
        const bool ahead = record.version > plausible;
        const std::string_view why = ahead ? " (dated over a year ahead)" : open ? " (not used yet, so withdrawn)" : "";
        (why.empty() && change.whole && (!keep || keep(record)) ? kept : undone) +=
            fmt::format("\n  {:>4}  {}{}", entry, change.text, why);
    }
    const std::string name = roster.name_of(admin);
    if (kept.empty() && undone.empty()) return fmt::format("This machine holds nothing that {} has signed.", name);
    return fmt::format("Of what {} has signed, this keeps{}\nand undoes{}", name,
                       kept.empty() ? " nothing" : ":" + kept, undone.empty() ? " nothing." : ":" + undone);
}

Result<> change_after_asking(const FilePaths& paths, bool yes, const MembershipChange& plan, std::string_view question,
                             const MembershipChange& change, std::string_view until_delivered) {
    if (os::exists(paths.authority_key()) && ask_status(paths).value_or(Status()).links.empty()) {
        note(
            "warning: no member is linked with this machine, so it may lack some of what the admin has signed. That "
            "would be undone, and members that it admitted meanwhile shut out. \"{}\" brings a member's records.",
            paths.command("roster import FILE"));
    }
    std::optional<std::string> agreed;
    if (!yes && on_a_terminal()) {
        {
            auto authority_store = AuthorityStore::open_as_authority(paths);
            const Result<std::string> planned =
                authority_store ? plan_with_policy(plan, change, authority_store->authority()) : fail(authority_store);
            if (!planned) return fail(planned);
            agreed = *planned;
        }
        tell(*agreed);
        if (!confirm(question)) return fail("nothing is changed");
    }
    auto authority_store = AuthorityStore::open_as_authority(paths);
    const Result<std::string> planned =
        authority_store ? plan_with_policy(plan, change, authority_store->authority()) : fail(authority_store);
    if (!planned) return fail(planned);
    if (agreed && *agreed != *planned)
        return fail("new records have come meanwhile, so nothing is changed; run it again");
    const Result<std::string> report = change(authority_store->authority());
    if (!report) return fail(report);
    if (const auto committed = authority_store->commit(); !committed) return committed;
    if (!agreed) tell(*planned);
    tell(*report);
    authority_store->report_delivery(until_delivered);
    return {};
}

}  // namespace shoal::cli
