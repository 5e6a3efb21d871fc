// shoal members: lists the members, and who is online.
#include <algorithm>

#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/lists.hpp"
#include "shoal/daemon/report.hpp"
#include "shoal/os/clock.hpp"

namespace shoal::cli {
namespace {

struct MembersOptions : GlobalOptions {
    bool json = false;
    bool all = false;
    bool names = false;
};

/// A daemon of version 0.1.0 knows nothing of it, and without a daemon nobody can be asked.
Result<Json> ask_presence(const FilePaths& paths) {
    if (auto reply = ask(paths, "presence")) return reply;
    auto list = ask_roster(paths, "members", daemon::report_members);
    if (!list) return list;
    for (Json& member : *list) {
        for (const char* key : {"online", "last_seen", "version"}) member[key] = nullptr;
        if (!member.contains("admin")) member["admin"] = false;
    }
    return list;
}

std::vector<std::string> member_row(const Json& member) {
    const Json& online = member.at("online");
    const Json& last_seen = member.at("last_seen");
    std::string state = online.is_null() ? "unknown" : online.get<bool>() ? "online" : "offline";
    if (member.at("revoked")) state = text_of(member, "standing");
    std::string seen = "-";
    if (state == "online") {
        seen = "now";
    } else if (!last_seen.is_null()) {
        const auto since = os::wall_time().time_since_epoch() - std::chrono::seconds(last_seen.get<std::int64_t>());
        seen = format_span(std::max(since, 0s)) + " ago";
    }
    return {text_of(member, "name"),
            text_of(member, "group"),
            text_of(member, "address"),
            text_of(member, "address6"),
            state,
            seen,
            text_of(member, "version")};
}

Result<> run_members(const MembersOptions& options) {
    const FilePaths& paths = options.paths;
    const auto list = options.names ? ask_roster(paths, "members", daemon::report_members) : ask_presence(paths);
    if (!list) return fail(list);
    if (options.json) {
        print_json(*list);
        return {};
    }
    const auto is_admin = [](const Json& member) { return member.value("admin", false); };
    const bool has_admins = std::any_of(list->begin(), list->end(), is_admin);
    std::vector<std::string> heading{"NAME", "GROUP", "ADDRESS", "IPV6", "STATE", "LAST SEEN", "VERSION"};
    if (has_admins) heading.emplace_back("ADMIN");
    Table table(std::move(heading));
    std::size_t former = 0;
    for (const Json& member : *list) {
        if (member.at("revoked") && (options.names || !options.all)) {
            ++former;
        } else if (options.names) {
            print_line("{}", text_of(member, "name"));
        } else {
            std::vector<std::string> row = member_row(member);
            if (has_admins) row.emplace_back(is_admin(member) ? "yes" : "-");
            table.add(std::move(row));
        }
    }
    if (options.names) return {};
    print(table.text());
    if (former > 0) note("--all also shows {}.", counted(former, "former member"));
    if (!daemon_is_running(paths)) note("Shoal is down here, so nobody was asked.");
    return {};
}

}  // namespace

Command command::members() {
    const auto options = std::make_shared<MembersOptions>();
    return {
        .name = "members",
        .summary = "List the members, and who is online",
        .description =
            "Lists the members, [whether each is online](commands.md#who-is-online), when it was last seen, and its "
            "version. Without the daemon, who is online is unknown.",
        .parameters = {parameter::json(options->json),
                       {.usage = "--all",
                        .into = &options->all,
                        .help = "Former members too",
                        .details = "Includes former members, as `--json` does."},
                       {.usage = "--names",
                        .into = &options->names,
                        .help = "Only the current members' names",
                        .details = "Prints only the current members' names, without contacting them.",
                        .excludes = {"--json"}}},
        .run = run_with(options, run_members),
    };
}

}  // namespace shoal::cli
