#include "cli/service.hpp"

#include <fcntl.h>
#include <pwd.h>
#include <sys/wait.h>

#include <thread>

#include "cli/client.hpp"
#include "cli/console.hpp"
#include "cli/process.hpp"
#include "shoal/base/text.hpp"
#include "shoal/os/clock.hpp"
#include "shoal/os/files.hpp"
#include "shoal/store/ownership.hpp"

namespace shoal::cli {
namespace {

/// A start or a stop takes milliseconds. This is for a machine that starts hundreds at once.
constexpr auto service_patience = 30s;

constexpr auto service_poll = 10ms;

std::unexpected<Error> explain_early_exit(const FilePaths& paths) {
    const os::FileUser user = store::as_runtime_owner(paths);
    const auto log = os::read_file(paths.log());
    std::string_view said = log && *log ? as_text(**log) : "";
    while (said.ends_with('\n')) said.remove_suffix(1);
    said.remove_prefix(said.rfind('\n') + 1);
    if (said.starts_with("shoal: ")) said.remove_prefix(said.find(' ') + 1);
    return fail("the daemon did not start: {}", said.empty() ? "it ended without a word" : printable(said, 2000));
}

}  // namespace

bool runs_under_systemd(const FilePaths& paths) {
    // The test that sd_booted(3) describes.
    if (paths.own_directory || !os::exists("/run/systemd/system")) return false;
    const std::array folders{"/etc", "/run", "/usr/local/lib", "/usr/lib", "/lib"};
    return std::ranges::any_of(folders, [&](const char* folder) {
        return os::exists(fmt::format("{}/systemd/system/shoal{}.service", folder, paths.mesh.empty() ? "" : "@"));
    });
}

Result<> start_unit(const FilePaths& paths) {
    const auto since = os::wall_time().time_since_epoch();
    // A daemon that was started by hand keeps running, and the unit takes over at the next boot.
    std::vector<std::string> words{"systemctl", "enable", "--quiet", paths.unit()};
    if (!daemon_is_running(paths)) words.emplace_back("--now");
    // After `cmake --install` the daemon's user may not exist yet. If this fails, the unit says what it lacks.
    if (getpwnam("shoal") == nullptr) std::ignore = capture({"systemd-sysusers", "shoal.conf"});
    const auto enabled = capture(words);
    if (enabled && daemon_is_running(paths)) return {};
    const auto log = capture({"journalctl", "--quiet", "--no-pager", "--output=cat", "--lines=5",
                              fmt::format("--since=@{}", since.count()), "_SYSTEMD_UNIT=" + paths.unit()});
    const std::string said = log.value_or("");
    return fail("{} did not start:\n{}", paths.unit(), said.empty() && !enabled ? enabled.error().message : said);
}

Result<> start_in_background(const FilePaths& paths) {
    if (const auto made = os::make_directories(paths.runtime_dir, os::Access::everyone); !made) return made;
    const os::Descriptor log = [&] {
        const os::FileUser user = store::as_runtime_owner(paths);
        return os::Descriptor(
            open(paths.log().c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_NOFOLLOW | O_CLOEXEC, 0640));
    }();
    if (!log) return fail("cannot write {}: {}", printable(paths.log().native()), std::strerror(errno));

    std::vector<std::string> words{std::filesystem::read_symlink("/proc/self/exe"), "run"};
    if (paths.own_directory) words.insert(words.begin() + 1, {"--dir", paths.state_dir});
    if (!paths.mesh.empty()) words.insert(words.begin() + 1, {"--mesh", paths.mesh});
    const auto child = spawn_detached(words, log);
    if (!child) return fail(child);

    for (const Time deadline = os::now() + service_patience; os::now() < deadline;) {
        if (daemon_is_running(paths) && ask_status(paths)) return {};
        if (waitpid(*child, nullptr, WNOHANG) == *child) return explain_early_exit(paths);
        std::this_thread::sleep_for(service_poll);
    }
    return fail("the daemon (process {}) is not ready after {} s; see {}", *child, service_patience.count(),
                printable(paths.log().native()));
}

Result<> wait_until_stopped(const FilePaths& paths) {
    const os::FileUser user = store::as_runtime_owner(paths);
    for (const Time deadline = os::now() + service_patience; os::now() < deadline;) {
        if (!os::exists(paths.daemon_lock())) return {};
        const auto lock = os::try_lock_file(paths.daemon_lock());
        if (!lock) return fail(lock);
        if (*lock) return {};
        std::this_thread::sleep_for(service_poll);
    }
    return fail("the daemon has not stopped after {} s; its process id is in {}", service_patience.count(),
                printable(paths.daemon_lock().native()));
}

}  // namespace shoal::cli
