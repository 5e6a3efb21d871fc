// shoal invite: prints a token for a new member.
#include "cli/authority_store.hpp"
#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/doctor/firewall_checks.hpp"
#include "cli/ways_in.hpp"
#include "shoal/base/host_port.hpp"
#include "shoal/base/text.hpp"
#include "shoal/daemon/config.hpp"
#include "shoal/os/clock.hpp"
#include "shoal/store/store.hpp"

namespace shoal::cli {
namespace {

struct InviteOptions : GlobalOptions {
    std::string name;
    std::string group = parameter::default_group;
    bool group_given = false;
    std::vector<std::string> endpoints;
    std::chrono::seconds expires = 1h;
    unsigned uses = 0;  ///< 0 is a token for one machine, under the name as it is given.
    bool replace = false;
    std::string at;
};

/// For this long after it ends, an invitation is remembered, so that a late joiner is told why it failed.
constexpr auto invitation_memory = std::chrono::days(30);

/// They are stored before the roster is. If that is never written, they name no admission and are dropped here later.
Result<> remember(const FilePaths& paths, const trust::Roster& roster, std::span<const trust::Invitation> made) {
    const store::Store store(paths);
    auto invitations = store.load_invitations();
    if (!invitations) return fail(invitations);
    std::erase_if(*invitations, [&](const trust::Invitation& old) {
        return roster.standing(old.serial) == trust::Standing::unknown ||
               old.expires < os::wall_time() - invitation_memory;
    });
    invitations->insert(invitations->end(), made.begin(), made.end());
    return store.save_invitations(*invitations);
}

/// What one token stands for.
struct Invited {
    std::vector<trust::Invitation> invitations;
    std::vector<std::string> remarks;
    bool revokes = false;
};

Result<Invited> invite_many(trust::Authority& authority, const InviteOptions& options, trust::WallTime expires,
                            const trust::Inviter& inviter) {
    Invited invited;
    const auto earlier = trust::open_names_under(authority.roster(), to_lower(options.name));
    for (const std::string& name : earlier) {
        if (const auto withdrawn = authority.withdraw(name); !withdrawn) return fail(withdrawn);
    }
    if (!earlier.empty())
        invited.remarks.push_back(fmt::format("The earlier token for {} no longer works.", first_few(earlier)));
    auto invitations = trust::invite_several(authority, options.name, options.uses, options.group, expires,
                                             crypto::system_random(), inviter);
    if (!invitations) return fail(invitations);
    invited.invitations = std::move(*invitations);
    return invited;
}

Result<Invited> invite_one(trust::Authority& authority, const InviteOptions& options, trust::WallTime expires,
                           const trust::Inviter& inviter) {
    const trust::Roster& roster = authority.roster();
    const std::string name = to_lower(options.name);
    const trust::Record* former = roster.last_place_named(name);
    const trust::Standing standing = former != nullptr ? roster.standing(former->serial) : trust::Standing::unknown;
    const std::string replace = options.paths.command(fmt::format("invite {} --replace", name));
    // A new token in the place of one that was made with --replace must not lose what that one gave.
    const bool inherits = options.replace || (standing == trust::Standing::invited && !options.group_given);
    if (inherits && name == roster.find(inviter.serial)->name)
        return fail("{} is this machine, whose daemon has to answer the join", name);
    if (inherits && standing == trust::Standing::member && roster.is_admin(former->serial) &&
        authority.appointment() == trust::Appointment::none) {
        return fail(R"({0} is an admin; first run "shoal admin remove {0}", which shows what it has signed)", name);
    }
    if (!inherits && standing == trust::Standing::member) {
        return fail(R"(the name {0} is taken; if that machine was reinstalled, run "{1}", or else choose another name )"
                    R"(or free it with "shoal revoke {0}")",
                    name, replace);
    }

    Invited invited{.revokes = standing == trust::Standing::member};
    if (authority.withdraw(name))
        invited.remarks.push_back(fmt::format("The earlier token for {} no longer works.", name));
    const auto invitation =
        inherits ? trust::invite_in_place_of(authority, options.name, expires, crypto::system_random(), inviter)
                 : trust::invite(authority, options.name, options.group, expires, crypto::system_random(), inviter);
    if (!invitation) return fail(invitation);
    invited.invitations = {*invitation};
    if (former == nullptr) return invited;
    const std::string subnets = subnets_of(roster, former->serial);
    const std::string had = fmt::format("the address {}{}", to_string(roster.plan().ip(former->address)),
                                        subnets.empty() ? "" : " and the subnets " + subnets);
    if (invited.revokes) invited.remarks.push_back(fmt::format("The old key of {} is revoked.", name));
    invited.remarks.push_back(
        inherits ? fmt::format("The machine that joins gets {}.", had)
                 : fmt::format("The former {} had {}, which this one does not get. \"{}\" would give it that.", name,
                               had, replace));
    return invited;
}

Result<> run_invite(const InviteOptions& options) {
    const FilePaths& paths = options.paths;
    const auto at = options.at.empty() ? Result<HostPort>()
                                       : HostPort::parse(options.at, daemon::default_config(paths.mesh).node.port);
    if (!at) return fail("--at {}: {}", printable(options.at), at.error().message);
    // The daemon is asked first, as it may itself be waiting for the store's lock.
    const auto known = known_ways(paths);
    const auto ways = known ? ways_for_token(*known, options.endpoints) : fail(known);
    auto authority_store = ways ? AuthorityStore::open(paths) : fail(ways);
    if (!authority_store) return fail(authority_store);
    if (!authority_store->member_key() || authority_store->roster().find(*authority_store->member_key()) == nullptr) {
        return fail(R"(only a member can invite, as its daemon answers the join; use "shoal request" and "{}")",
                    paths.command("sign REQUEST NAME"));
    }
    const trust::Member self = *authority_store->roster().find(*authority_store->member_key());
    // The clock's fraction of a second is rounded up, so that a token lasts at least as long as it says.
    const trust::WallTime expires = os::wall_time() + options.expires + 1s;
    const trust::Inviter inviter{self.serial, options.at.empty() ? "" : to_string(*at), expires};
    const auto invited =
        (options.uses == 0 ? invite_one : invite_many)(authority_store->authority(), options, expires, inviter);
    if (!invited) return fail(invited);
    const trust::Roster& roster = authority_store->roster();
    trust::Token token = make_token(invited->invitations.front(), roster, self);
    token.port = known->port;
    token.ways_in = *ways;
    if (!options.at.empty()) token.dialled_port = at->port;
    if (const auto kept = remember(paths, roster, invited->invitations); !kept) return kept;
    if (const auto committed = authority_store->commit(); !committed) return committed;

    print_line("{}", trust::encode_token(token));
    for (const std::string& remark : invited->remarks) tell(remark);
    const std::string& name = roster.place(invited->invitations.front().serial)->name;
    if (invited->revokes) authority_store->report_delivery("Until they do, they still trust the old key.");
    if (options.uses > 1) {
        note(
            "On each machine, run \"{}\". It works {} times, within {}, for whoever has it, and gives the names {} to "
            "{}.",
            paths.command_elsewhere("join TOKEN"), options.uses, format_span(options.expires), name,
            roster.place(invited->invitations.back().serial)->name);
    } else {
        note("On {}, run \"{}\". It works once, within {}, for whoever has it.", name,
             paths.command_elsewhere("join TOKEN"), format_span(options.expires));
    }
    if (options.at.empty()) {
        warn_of_firewall(paths, FirewallScope::port);
    } else {
        note("This machine dials {} meanwhile, so UDP port {} must be open there.", inviter.way_in, at->port);
    }
    if (!daemon_is_running(paths)) note("warning: only the daemon can answer it; run \"{}\"", paths.command("up"));
    return {};
}

}  // namespace

Command command::invite() {
    const auto options = std::make_shared<InviteOptions>();
    return {
        .name = "invite",
        .summary = "Print a token for a new member",
        .description =
            "Prints a token that admits one machine as `NAME`. This machine must be running when it is used. Any "
            "earlier token for that name stops working. The token lists a few ways in, at which the new machine can "
            "reach the mesh: endpoints of this member, of its peers and of its neighbours. They include a port that "
            "this machine's router forwards on request.",
        .parameters =
            {parameter::new_member(options->name),
             parameter::group(options->group, &options->group_given),
             {.usage = "--endpoint HOST:PORT",
              .into = &options->endpoints,
              .help = "A further way in, such as a forwarded port",
              .details = "Adds a way in, such as a port that you have forwarded by hand, in any form that `peers` "
                         "takes. It can be given up to 8 times."},
             {.usage = "--expires TIME",
              .into = &options->expires,
              .help = "How long it lasts, such as 15m or 7d (default: 1h)",
              .details = "How long the token lasts, by default `1h`."},
             {.usage = "--uses N",
              .into = &options->uses,
              .help = "For this many machines, named NAME-1 and so on",
              .details = "Makes one token for `N` machines, up to 1,000, named `NAME-1`, `NAME-2` and so on. A later "
                         "token for the same `NAME` continues the numbering, and withdraws what is left of this one.",
              .range = std::pair(1, 1000)},
             {.usage = "--replace",
              .into = &options->replace,
              .help = "For a reinstalled machine: revoke its old key, and keep its place",
              .details = "For a reinstalled machine. Revokes the key of the member `NAME` at once, and gives its name, "
                         "group, address and subnets to the invitation. The member may already have left or been "
                         "revoked. If you need a fresh token, invite the name again without `--group`: the new "
                         "invitation inherits all of that.",
              .excludes = {"--group", "--uses"}},
             {.usage = "--at HOST[:PORT]",
              .into = &options->at,
              .help = "Dial the new member there, as it cannot dial this one",
              .details = "For a new machine that can be dialled when this one cannot. `join` listens on that port, and "
                         "this daemon dials it by UDP until it has joined or the token expires. Afterwards [other "
                         "members dial it too](connecting.md#how-members-find-each-other). To change the address, "
                         "invite the member again with `--replace`.",
              .excludes = {"--uses"},
              .not_empty = true}},
        .run = run_with(options, run_invite),
    };
}

}  // namespace shoal::cli
