// shoal admin: appoints, removes and lists the members that may change the membership.
#include <nlohmann/json.hpp>
#include <set>
#include <thread>

#include "cli/admin_removal.hpp"
#include "cli/authority_store.hpp"
#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/input.hpp"
#include "cli/lists.hpp"
#include "cli/old_members.hpp"
#include "shoal/base/text.hpp"
#include "shoal/os/clock.hpp"
#include "shoal/os/files.hpp"
#include "shoal/trust/history.hpp"

namespace shoal::cli {
namespace {

struct AdminAddOptions : GlobalOptions {
    std::string name;
    bool yes = false;
    bool force = false;
};

struct AdminRemoveOptions : GlobalOptions {
    std::string name;
    std::optional<std::size_t> keep_until;  ///< These two are entries of the log.
    std::vector<std::size_t> drop;
    bool yes = false;
    bool force = false;
};

/// For a nomination to cross the mesh, to be answered at the member's next write, and for the answer to come back.
constexpr Duration candidacy_patience = 10s;

/// Enough of a key to compare by eye.
std::string fingerprint(std::string_view hex) {
    return std::string(hex.substr(0, 24));
}

/// Nothing if it is an admin already.
Result<std::optional<trust::Member>> find_candidate(const AdminAddOptions& options) {
    const auto authority_store = AuthorityStore::open_as_authority(options.paths);
    const auto member = authority_store ? authority_store->roster().named(options.name) : fail(authority_store);
    if (!member) return fail(member);
    if (authority_store->roster().is_admin((*member)->serial)) return std::nullopt;
    return **member;
}

Result<> nominate(const AdminAddOptions& options) {
    auto authority_store = AuthorityStore::open_as_authority(options.paths);
    const auto serial = authority_store ? authority_store->authority().nominate(options.name) : fail(authority_store);
    return serial ? authority_store->commit() : fail(serial);
}

Result<> await_candidacy(const FilePaths& paths, const trust::Member& member) {
    for (const Time deadline = os::now() + candidacy_patience;; std::this_thread::sleep_for(100ms)) {
        auto roster = load_any_roster(paths);
        if (!roster) return fail(roster);
        const bool running = daemon_is_running(paths);
        // This answers the nomination if it is this machine's own.
        if (!running && os::exists(paths.membership())) std::ignore = store::Store(paths).sync(*roster);
        if (roster->candidacy(member.serial) != nullptr) return {};
        if (!running || os::now() >= deadline) break;
    }
    return fail(
        "{0} is not an admin yet, as it has not sent its admin key. It does so by itself when it hears of this, if it "
        "runs Shoal 0.2.0 or later. Without a link to it, carry the records there and back with \"shoal roster export "
        "FILE\" and \"shoal roster import FILE\". Then run \"shoal admin add {0}\" again",
        member.name);
}

/// What --keep-until and --drop leave of an admin's records.
Result<trust::Authority::Keep> records_to_keep(const AdminRemoveOptions& options, const trust::Roster& roster,
                                               trust::Serial admin) {
    const std::vector<trust::Change> log = trust::history(roster);
    const std::size_t last = options.keep_until.value_or(log.size());
    const auto unknown = [&](std::size_t entry) {
        return fail("there is no entry {}; \"shoal log\" has {}", entry, log.size());
    };
    if (last > log.size()) return unknown(last);
    const std::vector<trust::Admin> admins = roster.admins();
    const auto is_its = [&](const trust::Record& record) {
        const auto signer = std::ranges::find(admins, record.admin, &trust::Admin::appointment);
        return signer != admins.end() && signer->serial == admin;
    };
    std::set<trust::ChangeId> kept;
    for (const trust::Change& change : std::span(log).first(last)) {
        if (is_its(*change.record)) kept.insert(change_id(*change.record));
    }
    for (const std::size_t entry : options.drop) {
        if (entry == 0 || entry > log.size()) return unknown(entry);
        if (!is_its(*log[entry - 1].record))
            return fail("entry {} is by {}, not by {}", entry, log[entry - 1].by, roster.name_of(admin));
        kept.erase(change_id(*log[entry - 1].record));
    }
    return [kept](const trust::Record& record) { return kept.contains(change_id(record)); };
}

Result<std::string> plan_removal(const AdminRemoveOptions& options, const trust::Authority& authority) {
    const trust::Roster& roster = authority.roster();
    const auto serial = authority.admin_named(options.name);
    const auto keep = serial ? records_to_keep(options, roster, *serial) : fail(serial);
    if (!keep) return fail(keep);
    if (roster.is_admin(*serial)) return list_admins_work(roster, *serial, *keep);
    if (options.keep_until || !options.drop.empty())
        return fail("{} has been removed already, and what was kept then is now the authority's",
                    roster.name_of(*serial));
    std::vector<std::string> undone;
    for (const trust::Admin& admin : roster.admins()) {
        if (admin.serial != *serial) continue;
        for (const trust::Serial member : roster.undone_revocations(admin.appointment))
            undone.push_back(roster.name_of(member));
    }
    return fmt::format("{} has been removed already.{}", roster.name_of(*serial),
                       undone.empty() ? "" : fmt::format(" It had revoked {}, which stay members.", joined(undone)));
}

Result<> run_admin_add(const AdminAddOptions& options) {
    // The member may be this machine, with no daemon running.
    prepare_admin_key(options.paths);
    const FilePaths& paths = options.paths;
    const auto candidate = find_candidate(options);
    if (!candidate) return fail(candidate);
    if (!*candidate) {
        note("{} is an admin already, so nothing is changed.", to_lower(options.name));
        return {};
    }
    const trust::Member& member = **candidate;
    if (const auto current = check_members_are_current(options.paths, options.force); !current) return current;
    const std::string question = fmt::format(
        "{} will be able to admit and revoke members, and to give anyone any access. Make it an admin?", member.name);
    if (!options.yes && on_a_terminal() && !confirm(question)) return fail("nothing is changed");
    if (const auto nominated = nominate(options); !nominated) return nominated;
    if (const auto answered = await_candidacy(paths, member); !answered) return answered;

    return change_membership(paths, [&](trust::Authority& authority) -> Result<std::string> {
        const trust::Member* now = authority.roster().find(member.name);
        if (now == nullptr || now->serial != member.serial)
            return fail("{} has been renamed or revoked meanwhile, so it is not made an admin", member.name);
        if (const auto appointed = authority.appoint(member.name); !appointed) return fail(appointed);
        return fmt::format("{} is an admin, with the key {}.", member.name,
                           fingerprint(to_hex(authority.roster().admins().back().key.bytes)));
    });
}

Result<> run_admin_remove(const AdminRemoveOptions& options) {
    const auto plan = [&](const trust::Authority& authority) { return plan_removal(options, authority); };
    const auto change = [&](trust::Authority& authority) -> Result<std::string> {
        const auto serial = authority.admin_named(options.name);
        const auto keep = serial ? records_to_keep(options, authority.roster(), *serial) : fail(serial);
        const auto removed = keep ? authority.remove_admin(*serial, *keep) : fail(keep);
        if (!removed) return fail(removed);
        const std::string name = authority.roster().name_of(*serial);
        if (authority.roster().find(*serial) == nullptr) return fmt::format("{} is no admin now.", name);
        return fmt::format(R"({} is no admin now, but still a member; if it was stolen, also run "{}".)", name,
                           options.paths.command("revoke " + name));
    };
    const std::string name = to_lower(options.name);
    return change_after_asking(options.paths, options.yes, plan, fmt::format("Remove {} as an admin?", printable(name)),
                               change, fmt::format("Until they do, they still obey {}.", printable(name)));
}

Result<> run_admin_list(const JsonOptions& options) {
    const auto members = ask_roster(options.paths, "members", daemon::report_members);
    if (!members) return fail(members);
    Json list = Json::array();
    Table table({"NAME", "ADDRESS", "STATE", "ADMIN KEY"});
    for (const Json& member : *members) {
        if (!member.value("admin", false)) continue;
        list.push_back({{"name", member.at("name")},
                        {"address", member.at("address")},
                        {"standing", member.at("standing")},
                        {"key", member.at("admin_key")}});
        table.add({text_of(member, "name"), text_of(member, "address"), text_of(member, "standing"),
                   fingerprint(text_of(member, "admin_key"))});
    }
    if (options.json) {
        print_json(list);
        return {};
    }
    const std::string_view here = os::exists(options.paths.authority_key()) ? ", which is on this machine" : "";
    if (list.empty()) {
        note("There are no admins. Only the authority key can change the membership{}.", here);
    } else {
        print(table.text());
        note("These can change the membership, and so can the authority key{}.", here);
    }
    return {};
}

Command declare_admin_add() {
    const auto options = std::make_shared<AdminAddOptions>();
    return {
        .name = "add",
        .summary = "Make a member an admin",
        .description =
            "Lets a member invite, revoke, rename and move members, assign subnets and set the access rules. It can "
            "then give itself any access. This needs the authority key, and waits up to 10 s for the member to send "
            "the public half of its admin key. If that does not arrive, the command fails and can be run again later.",
        .parameters = {parameter::member(options->name), parameter::yes(options->yes),
                       parameter::force_past_old_members(options->force)},
        .run = run_with(options, run_admin_add),
    };
}

Command declare_admin_remove() {
    constexpr int max_entry = 1'000'000'000;
    const auto options = std::make_shared<AdminRemoveOptions>();
    return {
        .name = "remove",
        .summary = "Take that back; it stays a member",
        .description =
            "Ends an admin's appointment, and lists which of its changes are kept and which are undone. By default "
            "they are kept, but its unused invitations are withdrawn. This needs the authority key. The machine stays "
            "a member until it is revoked.",
        .parameters = {parameter::member(options->name),
                       {.usage = "--keep-until ENTRY",
                        .into = &options->keep_until,
                        .help = "Undo what it signed after this entry of the log",
                        .details = "After a theft, undoes what the admin signed after that entry of this machine's "
                                   "`log`. With 0, it undoes everything.",
                        .range = std::pair(0, max_entry)},
                       {.usage = "--drop ENTRY",
                        .into = &options->drop,
                        .help = "Undo this entry too; may be repeated",
                        .details = "Undoes a single entry.",
                        .range = std::pair(0, max_entry)},
                       parameter::yes(options->yes),
                       {.usage = "--force",
                        .into = &options->force,
                        .help = "Allowed as for add, but a removal never waits for old members",
                        .common = true}},
        .run = run_with(options, run_admin_remove),
    };
}

Command declare_admin_list() {
    const auto options = std::make_shared<JsonOptions>();
    return {
        .name = "list",
        .summary = "List the admins",
        .description = "Lists the admins. It needs no root while the daemon runs.",
        .parameters = {parameter::json(options->json)},
        .run = run_with(options, run_admin_list),
    };
}

}  // namespace

Command command::admin() {
    return {
        .name = "admin",
        .summary = "Let members invite, revoke and set access rules",
        .subcommands = {declare_admin_add(), declare_admin_remove(), declare_admin_list()},
    };
}

}  // namespace shoal::cli
