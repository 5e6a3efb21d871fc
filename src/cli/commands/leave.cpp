// shoal leave: ends this machine's membership.
#include <thread>

#include "cli/authority_store.hpp"
#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "shoal/base/text.hpp"
#include "shoal/os/clock.hpp"
#include "shoal/os/files.hpp"
#include "shoal/store/store.hpp"

namespace shoal::cli {
namespace {

struct LeaveOptions : GlobalOptions {
    bool force = false;
};

/// The time in which a record reaches a whole mesh.
constexpr Duration leave_patience = 3s;

struct LinkCounts {
    std::size_t links = 0;
    std::uint64_t dismissals = 0;
};

LinkCounts link_counts(const FilePaths& paths) {
    const auto status = ask_status(paths);
    // A daemon of an earlier version counts no dismissals.
    return status ? LinkCounts{status->links.size(), status->dismissals} : LinkCounts{};
}

/// The daemon hears of a revocation a moment before it is in the file.
bool daemon_knows_of_revocation(const FilePaths& paths) {
    const auto status = ask_status(paths);
    return status && status->standing == to_string(trust::Standing::revoked);
}

/// Tells the mesh that this member is leaving. A neighbour that has heard ends its link.
Result<> announce_leave(const LeaveOptions& options, store::Membership& membership, const trust::Member& self) {
    const FilePaths& paths = options.paths;
    const LinkCounts before = link_counts(paths);
    const bool alone = before.links == 0 && membership.roster.member_count() == 1;
    if (before.links == 0 && !alone && !options.force) {
        return fail(
            R"(no other member is connected, so none would hear of it; connect first, or run "{}" and have the )"
            R"(authority run "shoal revoke {}")",
            paths.command("leave --force"), self.name);
    }
    const auto added =
        membership.roster.merge(trust::sign_leave(membership.identity, self, membership.roster.authority()));
    if (!added) return fail(added);
    const auto stored = store::Store(paths).sync(membership.roster);
    if (!stored && !options.force) return stored;
    if (stored) announce_records(paths);
    for (const Time deadline = os::now() + leave_patience; link_counts(paths).links > 0 && os::now() < deadline;) {
        std::this_thread::sleep_for(50ms);
    }
    // A member that has never connected knows of no other, yet the authority's roster lists it.
    const bool nobody_to_tell = alone && os::exists(paths.authority_key());
    if (!nobody_to_tell && link_counts(paths).dismissals == before.dismissals) {
        note(R"(warning: no member has confirmed it; to be sure, have the authority run "shoal revoke {}")", self.name);
    }
    return {};
}

/// The authority stays on this machine, so its own roster must hold all that the member's did.
Result<> keep_authority(const FilePaths& paths) {
    if (!os::exists(paths.authority_key())) return {};
    note("The authority key stays in {}.", printable(paths.authority_dir.native()));
    if (auto authority_store = AuthorityStore::open(paths))
        return save_authority_roster(paths, authority_store->roster());
    // The member's key may be damaged while its roster is whole.
    auto roster = load_authority_roster(paths);
    if (!roster) return fail(roster);
    trust::Roster members = *roster;
    if (const auto absorbed = store::Store(paths).absorb_roster(members); !absorbed) return fail(absorbed);
    roster->salvage(members.encode());
    return save_authority_roster(paths, *roster);
}

Result<> run_leave(const LeaveOptions& options) {
    const FilePaths& paths = options.paths;
    const store::Store store(paths);
    if (!os::exists(paths.membership()) && !os::exists(paths.member_key())) return fail(store.load());
    // Fails at once, and with the right message, for a user who may not do this.
    if (const auto lock = store.lock(); !lock) return fail(lock);

    auto membership = store.load();
    if (membership) {
        const trust::Member self =
            daemon::member_with_key(membership->roster, membership->identity.signing.public_key());
        const bool ended = self.revoked || daemon_knows_of_revocation(paths);
        if (const auto told = ended ? Result<>() : announce_leave(options, *membership, self); !told) return told;
    } else if (os::exists(paths.membership()) && os::exists(paths.member_key()) && !options.force) {
        return fail("{}\nTo discard it without telling the mesh, run \"{}\".", membership.error().message,
                    paths.command("leave --force"));
    }
    if (const auto stopped = bring_down(paths); !stopped) return stopped;
    if (const auto kept = keep_authority(paths); !kept) return kept;
    const auto lock = store.lock();
    if (const auto erased = lock ? store.erase() : fail(lock); !erased) return erased;
    if (const auto removed = os::remove_file(paths.admin_key()); !removed) note("warning: {}", removed.error().message);
    note("This machine is in no mesh now, and its keys are gone.");
    return {};
}

}  // namespace

Command command::leave() {
    const auto options = std::make_shared<LeaveOptions>();
    return {
        .name = "leave",
        .summary = "Leave the mesh, and discard this machine's keys",
        .description =
            "Tells the mesh, stops the daemon, and deletes this member's keys and roster. An authority key and "
            "`shoal.toml` stay.",
        .parameters = {{.usage = "--force",
                        .into = &options->force,
                        .help = "Even if no other member can be told",
                        .details = "Leaves even if no other member can be told, or the files are damaged."}},
        .run = run_with(options, run_leave),
    };
}

}  // namespace shoal::cli
