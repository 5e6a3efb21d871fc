#include "cli/settings.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <functional>
#include <thread>

#include "cli/client.hpp"
#include "cli/config_edit.hpp"
#include "cli/console.hpp"
#include "cli/lists.hpp"
#include "shoal/base/text.hpp"
#include "shoal/daemon/config.hpp"
#include "shoal/os/files.hpp"
#include "shoal/store/ownership.hpp"
#include "shoal/store/store.hpp"

namespace shoal::cli {
namespace {

constexpr std::string_view exit_key = "subnets.exit";

/// Why this member cannot be an exit, as "cause; next step". Nothing if it can, or if there is no roster to tell by.
std::optional<std::string> exit_problem(const FilePaths& paths, const std::string& name) {
    const auto subnets = ask_roster(paths, "subnets", daemon::report_subnets);
    if (!subnets) return std::nullopt;
    std::vector<std::string> exits;
    for (const Json& subnet : *subnets) {
        const std::string owner = text_of(subnet, "name");
        if (text_of(subnet, "prefix").ends_with("/0") && std::ranges::count(exits, owner) == 0) exits.push_back(owner);
    }
    if (std::ranges::count(exits, name) != 0) return std::nullopt;
    const auto member = find_member(paths, name);
    if (member)
        return fmt::format(R"({0} is not an exit; where the authority key is, run "{1}")", name,
                           paths.command_elsewhere(fmt::format("subnet add {} 0.0.0.0/0", name)));
    const std::string& cause = member.error().message;
    return cause.contains(';')
               ? cause
               : fmt::format("{}; {}", cause,
                             exits.empty() ? "this member knows of no exit" : "the exits are " + first_few(exits));
}

/// Gives the binding to store, so that the name means the member that has it now.
Result<trust::NameBinding> choose_exit(const FilePaths& paths, const std::string& name) {
    // A daemon that has just started may be about to hear of the exit.
    const auto is_starting = [&] {
        const auto status = ask_status(paths);
        return status && status->uptime_s < (status->members == 1 ? 5 : 2);
    };
    for (int look = 0; look < 50 && exit_problem(paths, name) && is_starting(); ++look)
        std::this_thread::sleep_for(100ms);
    if (const auto problem = exit_problem(paths, name)) return fail("{}", *problem);
    std::ignore = ask(paths, "sync");
    const auto membership = store::Store(paths).load();
    if (!membership) return fail(membership);
    const auto member = membership->roster.named(name);
    if (!member) return fail(member);
    if ((*member)->signing_key == membership->identity.signing.public_key()) return fail("{} is this machine", name);
    return trust::NameBinding{name, (*member)->serial};
}

/// The caller holds the store's lock. Says whether the file has changed.
Result<bool> edit_file(const FilePaths& paths, const std::function<Result<Bytes>(const ConfigFile&)>& edit) {
    const auto old = os::read_file(paths.config());
    if (!old) return fail(old);
    const ConfigFile file{old->value_or(Bytes()), printable(paths.config().native()), paths.mesh};
    const auto contents = edit(file);
    if (!contents) return fail(contents);
    if (*contents == file.contents) return false;
    if (const auto made = os::make_directories(paths.config_dir, os::Access::everyone); !made) return fail(made);
    const auto config = daemon::parse_config(*contents, file.name, file.mesh);
    const bool secret = config && daemon::holds_password(*config);
    if (secret && *old && chmod(paths.config().c_str(), 0600) != 0)
        return fail("{} cannot be kept from other users, so no password is put there: {}", file.name,
                    std::strerror(errno));
    const auto written =
        *old ? os::rewrite_file(paths.config(), *contents)
             : os::create_file(paths.config(), *contents, secret ? os::Access::owner : os::Access::everyone);
    if (!written) return fail(written);
    if (secret) store::hand_over_files(paths);
    return true;
}

template <typename Edit>
Result<bool> with_lock(const FilePaths& paths, Edit edit) {
    const auto lock = store::Store(paths).lock();
    return lock ? edit() : fail(lock);
}

Result<> put_in_force(const FilePaths& paths) {
    if (daemon_is_running(paths)) return apply_settings(paths);
    if (const auto config = daemon::load_config(paths.config(), paths.mesh); !config) return fail(config);
    note("The daemon is not running, and will use this when it starts.");
    return {};
}

}  // namespace

Result<bool> store_setting(const FilePaths& paths, const std::string& key, const std::vector<std::string>& values) {
    return edit_file(paths, [&](const ConfigFile& file) { return set_key(file, key, values); });
}

Result<> set_setting(const FilePaths& paths, const std::string& key, const std::vector<std::string>& values) {
    // A wrong key or value is named before anything else is looked at.
    if (const auto valid = set_key({.mesh = paths.mesh}, key, values); !valid) return fail(valid);
    const std::string exit = key == exit_key ? to_lower(joined(values, " ")) : "";
    const auto binding = exit.empty() ? trust::NameBinding{} : choose_exit(paths, exit);
    const auto changed = binding ? with_lock(paths, [&] { return store_setting(paths, key, values); }) : fail(binding);
    if (!changed) return fail(changed);
    note("{} is {}set in {}.", key, *changed ? "" : "already so ", printable(paths.config().native()));
    if (const auto bound = key == exit_key ? store::Store(paths).save_exit(*binding) : Result<>(); !bound) return bound;
    return put_in_force(paths);
}

Result<> unset_setting(const FilePaths& paths, const std::string& key) {
    const auto changed = with_lock(
        paths, [&] { return edit_file(paths, [&](const ConfigFile& file) { return unset_key(file, key); }); });
    if (!changed) return fail(changed);
    note("{} is {} {}.", printable(key), *changed ? "taken out of" : "not set in", printable(paths.config().native()));
    if (const auto freed = key == exit_key ? store::Store(paths).save_exit({}) : Result<>(); !freed) return freed;
    return put_in_force(paths);
}

Result<> apply_settings(const FilePaths& paths) {
    const auto reply = ask(paths, "reload");
    if (!reply) return fail(reply);
    const auto keys = reply->at("needs_restart").get<std::vector<std::string>>();
    if (keys.empty()) {
        note("The configuration is applied.");
    } else {
        note(R"(The configuration is applied, but a change of {} needs a restart: run "{}" and "{}".)", joined(keys),
             paths.command("down"), paths.command("up"));
    }
    warn_of_settings(paths);
    return {};
}

std::optional<std::string> exposed_password(const FilePaths& paths, const daemon::Config& config) {
    struct stat file{};
    if (!daemon::holds_password(config) || stat(paths.config().c_str(), &file) != 0 || (file.st_mode & S_IROTH) == 0)
        return std::nullopt;
    return fmt::format(R"(every user can read the proxy's password; run "chmod o-r {}")",
                       printable(paths.config().native()));
}

void warn_of_settings(const FilePaths& paths) {
    const auto config = daemon::load_config(paths.config(), paths.mesh);
    if (const auto exposed = config ? exposed_password(paths, *config) : std::nullopt) note("warning: {}", *exposed);
    if (!config || config->node.exit.empty()) return;
    const std::string& setting = config->node.exit;
    const store::Store store(paths);
    std::string name = setting;
    if (const auto status = ask_status(paths); status && status->exit_setting == setting) {
        name = status->exit.value_or(setting);
    } else if (const auto membership = store.load()) {
        name = store.load_exit(setting).follow(membership->roster);
    }
    if (name != setting) note("{} names {}, which is now called {}.", exit_key, setting, name);
    if (const auto problem = exit_problem(paths, name))
        note("warning: {} blocks all traffic beyond the mesh, as {}", exit_key, *problem);
}

}  // namespace shoal::cli
