// shoal hosts: prints the members' names as lines for /etc/hosts.
#include <nlohmann/json.hpp>

#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/lists.hpp"
#include "shoal/daemon/config.hpp"

namespace shoal::cli {
namespace {

Result<> run_hosts(const FilePaths& paths) {
    const auto list = ask_roster(paths, "members", daemon::report_members);
    if (!list) return fail(list);
    // A file that holds a password is root's alone, but the daemon tells anyone.
    const auto config = daemon::load_config(paths.config(), paths.mesh);
    const auto status = config ? fail("not asked") : ask_status(paths);
    if (!config && !status) return fail(config);
    for (const Json& member : *list) {
        if (member.at("revoked")) continue;
        // The comment lets a script find these lines again, to replace them.
        for (const char* family : {"address", "address6"}) {
            print_line("{0}\t{1}.{2} {1}\t# {2}", text_of(member, family), text_of(member, "name"),
                       config ? config->node.domain : status->domain);
        }
    }
    return {};
}

}  // namespace

Command command::hosts() {
    return {
        .name = "hosts",
        .summary = "Print the members' names in the form of /etc/hosts",
        .description = "Prints the members' names in the format of `/etc/hosts`, which hosts(5) describes.",
        .run = run_hosts,
    };
}

}  // namespace shoal::cli
