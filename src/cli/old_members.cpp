#include "cli/old_members.hpp"

#include <nlohmann/json.hpp>

#include "cli/client.hpp"
#include "cli/console.hpp"
#include "cli/lists.hpp"
#include "shoal/base/text.hpp"
#include "shoal/mesh/versions.hpp"
#include "shoal/store/store.hpp"

namespace shoal::cli {
namespace {

/// Empty if it has not been heard from. The list of a daemon of the first release has no versions.
std::string version_of(const Json& member) {
    return member.contains("version") ? text_of(member, "version", "") : "";
}

std::vector<std::string> names_of_old_members(const Json& members) {
    std::vector<std::string> names;
    for (const Json& member : members) {
        if (version_of(member) == mesh::first_release) names.push_back(text_of(member, "name"));
    }
    return names;
}

}  // namespace

Result<> check_members_are_current(const FilePaths& paths, bool force) {
    auto members = ask(paths, "presence");
    if (!members) members = ask_roster(paths, "members", daemon::report_members);
    if (!members) return fail(members);
    const auto identity = store::Store(paths).load_identity();
    // A daemon that runs here answers for itself, as it may be older than this command.
    const std::string own_key =
        identity && !daemon_is_running(paths) ? to_hex(identity->signing.public_key().bytes) : "";

    const std::vector<std::string> old = names_of_old_members(*members);
    std::vector<std::string> unheard;
    for (const Json& member : *members) {
        if (member.at("revoked") || member.at("key") == own_key) continue;
        // Only a current version can have sent an admin key.
        if (version_of(member).empty() && !member.value("admin", false)) unheard.push_back(text_of(member, "name"));
    }
    if (old.empty() && unheard.empty()) return {};

    std::vector<std::string> causes;
    if (!old.empty()) causes.push_back("too old (Shoal 0.1.0): " + joined(old));
    if (!unheard.empty()) causes.push_back("never heard from, so perhaps too old: " + joined(unheard));
    const std::string problem = fmt::format(
        "some members may miss this change, as Shoal 0.1.0 enforces no access rules and ignores all that an admin "
        "signs\n  {}",
        joined(causes, "\n  "));
    if (!force) return fail("{}\nUpgrade or start them, or give --force. Nothing is changed.", problem);
    note("warning: {}", problem);
    return {};
}

void warn_of_old_members(const FilePaths& paths) {
    const auto members = ask(paths, "presence");
    if (!members) return;
    const std::vector<std::string> old = names_of_old_members(*members);
    if (old.empty()) return;
    note(
        "warning: Shoal 0.1.0 ignores what an admin signs, so this change does not hold on {}; upgrade there, or make "
        "it with the authority key",
        joined(old));
}

}  // namespace shoal::cli
