// shoal ip: prints a member's address.
#include <nlohmann/json.hpp>

#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/lists.hpp"
#include "shoal/store/store.hpp"

namespace shoal::cli {
namespace {

struct IpOptions : GlobalOptions {
    std::string name;
    bool ipv6 = false;
};

Result<std::string> name_of_this_member(const FilePaths& paths) {
    if (const auto status = ask_status(paths); status && status->standing == "member") return status->name;
    const auto membership = store::Store(paths).load();
    if (!membership) return fail(membership);
    const crypto::VerifyKey& key = membership->identity.signing.public_key();
    if (const trust::Member* self = membership->roster.find(key)) return self->name;
    return fail("{}", describe(membership->roster.standing(key)));
}

Result<> run_ip(const IpOptions& options) {
    const auto name = options.name.empty() ? name_of_this_member(options.paths) : options.name;
    const auto member = name ? find_member(options.paths, *name) : fail(name);
    if (!member) return fail(member);
    print_line("{}", text_of(*member, options.ipv6 ? "address6" : "address"));
    return {};
}

}  // namespace

Command command::ip() {
    const auto options = std::make_shared<IpOptions>();
    return {
        .name = "ip",
        .summary = "Print a member's address",
        .description = "Prints a member's address, by default this member's.",
        .parameters =
            {{.usage = "[NAME]", .into = &options->name, .help = "The member (default: this one)", .not_empty = true},
             {"-6,--ipv6", &options->ipv6, "Its IPv6 address"}},
        .run = run_with(options, run_ip),
    };
}

}  // namespace shoal::cli
