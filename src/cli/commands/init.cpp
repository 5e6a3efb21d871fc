// shoal init: founds a mesh.
#include "cli/authority_store.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/enrolment.hpp"
#include "cli/networks.hpp"
#include "shoal/base/text.hpp"
#include "shoal/os/clock.hpp"
#include "shoal/os/files.hpp"
#include "shoal/store/store.hpp"

namespace shoal::cli {
namespace {

struct InitOptions : GlobalOptions {
    std::string name;
    std::string group = parameter::default_group;
    std::string network;
    unsigned horizon = trust::Founding{}.horizon;
    bool no_up = false;
};

Result<Prefix> network_to_found(const InitOptions& options) {
    if (options.network.empty()) return choose_network(local_networks(), crypto::system_random());
    if (const auto network = Prefix::parse(options.network)) return *network;
    return fail("\"{}\" is not a network; give one such as 10.77.0.0/16", printable(options.network));
}

/// The key of a mesh that has no members left makes way, but is never destroyed.
Result<> put_away_old_mesh(const FilePaths& paths, const crypto::Key& seed) {
    const auto roster = load_authority_roster(paths);
    if (!roster || roster->member_count() != 0) {
        return fail(
            R"(this machine holds the authority key of another mesh; to be a member of that one, run "{}". To found )"
            R"(a new one, first put the key away with "{}")",
            paths.command("rejoin NAME"), paths.command("authority backup FILE --remove"));
    }
    const auto file = paths.authority_dir / fmt::format("former-{:016x}.backup", roster->digest());
    if (const auto saved = os::exists(file) ? Result<>() : save_backup(file, seed, *roster); !saved) return saved;
    note("The mesh {} has no members left. Its authority key is put away in {}.", to_string(roster->plan().network),
         printable(file.native()));
    return os::remove_file(paths.authority_key());
}

/// A key with no roster beside it is from an `init` that was cut off, and has signed nothing that anyone has seen.
Result<crypto::Key> key_to_found_with(const FilePaths& paths) {
    const auto seed = store::read_key_file(paths.authority_key(), trust::Format::authority_key);
    if (!seed) return fail(seed);
    if (*seed && !os::exists(paths.authority_roster())) return **seed;
    if (const auto cleared = *seed ? put_away_old_mesh(paths, **seed) : Result<>(); !cleared) return fail(cleared);
    return crypto::Key::generate(crypto::system_random());
}

Result<> run_init(const InitOptions& options) {
    const FilePaths& paths = options.paths;
    const store::Store store(paths);
    const auto name = own_name(options.paths, options.name, "init");
    if (const auto group = name ? trust::parse_name(options.group) : name; !group) return fail(group);
    const auto network = network_to_found(options);
    if (!network) return fail(network);
    auto lock = lock_as_outsider(paths);
    const auto seed = lock ? key_to_found_with(paths) : fail(lock);
    if (!seed) return fail(seed);
    const trust::Founding founding{*network, static_cast<std::uint8_t>(options.horizon)};
    auto authority = trust::Authority::found(*seed, founding, crypto::system_random(), os::wall_time());
    const auto identity = authority ? store.ensure_identity(crypto::system_random()) : fail(authority);
    if (!identity) return fail(identity);
    const auto self = authority->admit(*name, options.group, identity->public_keys());
    if (!self) return fail(self);

    if (const auto made = make_folders(paths); !made) return made;
    if (!os::exists(paths.authority_key())) {
        if (const auto cleared = os::remove_file(paths.authority_roster()); !cleared) return cleared;
        if (const auto saved = save_authority_key(paths, *seed); !saved) return saved;
    }
    if (const auto saved = store.save_membership(authority->roster(), *self, {}); !saved) return saved;
    if (const auto copied = save_authority_roster(paths, authority->roster()); !copied) {
        note("warning: {}", copied.error().message);
    }
    *lock = {};
    if (const auto started = finish_joining(options.paths, !options.no_up, "Founded", authority->roster(), *self);
        !started)
        return started;
    note(R"(Next, add a machine with "{}", and keep a backup with "{}".)", paths.command("invite NAME"),
         paths.command("authority backup FILE"));
    return {};
}

}  // namespace

Command command::init() {
    const auto options = std::make_shared<InitOptions>();
    return {
        .name = "init",
        .summary = "Found a mesh with this machine in it, and start",
        .description =
            "Founds a mesh, with this machine as its first member. `NAME` defaults to the host name. If the machine "
            "still holds the authority key of an earlier mesh with no members left, that key is kept as a backup in "
            "the authority's folder.",
        .parameters = {parameter::own_name(options->name),
                       parameter::group(options->group),
                       {.usage = "--network CIDR",
                        .into = &options->network,
                        .help = "Its IPv4 network, /8 to /24 (default: a free private /16)",
                        .details = "The IPv4 network, from /8 to /24. By default it is a random private /16 that this "
                                   "machine has no route for. It cannot be changed later."},
                       {.usage = "--horizon N",
                        .into = &options->horizon,
                        .help = "Hops known in detail; 0 is all (default: 3)",
                        .details =
                            "The horizon, which is 3 hops by default. 0 means no limit. It cannot be changed later.",
                        .range = std::pair(0, 255)},
                       parameter::no_up(options->no_up)},
        .run = run_with(options, run_init),
    };
}

}  // namespace shoal::cli
