// shoal rejoin: makes the machine that holds the authority key a member, with no help from another.
#include "cli/authority_store.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/enrolment.hpp"
#include "shoal/base/text.hpp"
#include "shoal/daemon/config.hpp"
#include "shoal/os/files.hpp"

namespace shoal::cli {
namespace {

struct RejoinOptions : GlobalOptions {
    std::string name;
    std::string group = parameter::default_group;
    bool replace = false;
    std::vector<std::string> peers;
    bool no_up = false;
};

Result<std::vector<std::string>> parse_peers(const RejoinOptions& options) {
    std::vector<std::string> ways;
    for (const std::string& text : options.peers) {
        const auto place = WayIn::parse(text, daemon::default_config(options.paths.mesh).node.port);
        if (!place) return fail("--peer {}: {}", printable(text), place.error().message);
        ways.push_back(to_string(*place));
    }
    return ways;
}

Result<trust::Member> admit_self(trust::Authority& authority, const RejoinOptions& options, const std::string& name,
                                 const trust::PublicKeys& keys) {
    // An earlier run may have been cut off after it had signed.
    if (const trust::Member* admitted = authority.roster().find(keys.signing)) return *admitted;
    if (options.replace) return authority.admit_in_place_of(name, keys);
    if (authority.roster().find(name) != nullptr) {
        return fail(R"({0} is a member; if that machine is lost, run "{1}", which revokes its key and takes over its )"
                    R"(address and subnets, or else give another name)",
                    name, options.paths.command(fmt::format("rejoin {} --replace", name)));
    }
    // The backup may lack members that were admitted since, and those have the next addresses.
    return authority.admit(name, options.group, keys, trust::AddressOrder::descending);
}

/// Gives the roster that the new member starts with.
Result<trust::Roster> sign_self_in(const RejoinOptions& options) {
    const FilePaths& paths = options.paths;
    const store::Store store(paths);
    const auto name = own_name(options.paths, options.name, "rejoin");
    const auto ways = name ? parse_peers(options) : fail(name);
    auto authority_store = ways ? AuthorityStore::open_as_authority(paths) : fail(ways);
    if (!authority_store) return fail(authority_store);
    if (os::exists(paths.membership())) {
        return fail(R"(this machine has already joined a mesh; if it was revoked, run "{}" first)",
                    paths.command("leave"));
    }
    const auto identity = store.ensure_identity(crypto::system_random());
    const auto self =
        identity ? admit_self(authority_store->authority(), options, *name, identity->public_keys()) : fail(identity);
    if (!self) return fail(self);
    const trust::Roster& roster = authority_store->roster();
    if (const auto made = make_folders(paths); !made) return fail(made);
    if (const auto committed = authority_store->commit(); !committed) return fail(committed);
    if (const auto saved = store.save_roster(roster); !saved) return fail(saved);
    if (const auto saved = store.save_membership(roster, *self, *ways); !saved) return fail(saved);
    return roster;
}

Result<> run_rejoin(const RejoinOptions& options) {
    const FilePaths& paths = options.paths;
    const auto roster = sign_self_in(options);
    const auto identity = roster ? store::Store(paths).load_identity() : fail(roster);
    if (!identity) return fail(identity);
    const trust::Member& self = *roster->find(identity->signing.public_key());
    if (const auto started = finish_joining(options.paths, !options.no_up, "Joined", *roster, self); !started)
        return started;
    if (options.replace)
        note("The old key of {} is revoked, as each member will hear once this one connects.", self.name);
    if (options.peers.empty() && roster->member_count() > 1) {
        note("It finds members on this network, and those that dial it. To reach one elsewhere, run \"{}\".",
             paths.command("set peers HOST"));
    }
    return {};
}

}  // namespace

Command command::rejoin() {
    const auto options = std::make_shared<RejoinOptions>();
    return {
        .name = "rejoin",
        .summary = "Make the machine with the authority key a member, and start",
        .description =
            "Makes the machine that holds the authority key a member, as after `authority restore`. Without "
            "`--replace` it takes the highest free address in the group. Addresses are normally given out from the "
            "bottom, so this one is the least likely to have been taken since the backup was made.",
        .parameters = {parameter::own_name(options->name),
                       parameter::group(options->group),
                       {.usage = "--replace",
                        .into = &options->replace,
                        .help = "Revoke the member of that name, and take its place",
                        .details = "Revokes the member of that name, and takes over its address and subnets.",
                        .excludes = {"--group"}},
                       {"--peer HOST:PORT", &options->peers, "A member to link with"},
                       parameter::no_up(options->no_up)},
        .run = run_with(options, run_rejoin),
    };
}

}  // namespace shoal::cli
