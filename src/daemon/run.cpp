#include "shoal/daemon/run.hpp"

#include <malloc.h>

#include <boost/asio/signal_set.hpp>
#include <csignal>
#include <map>

#include "daemon/daemon.hpp"
#include "daemon/kernel_tunnel.hpp"
#include "shoal/helper/hosts_file.hpp"
#include "shoal/host/linux_network.hpp"
#include "shoal/mesh/starting_roster.hpp"
#include "shoal/os/asio.hpp"
#include "shoal/os/files.hpp"
#include "shoal/store/ownership.hpp"

namespace shoal::daemon {
namespace {

/// The lock file holds the process id of its holder.
Result<os::Descriptor> become_only_daemon(const store::FilePaths& paths) {
    if (auto made = os::make_directories(paths.runtime_dir, os::Access::everyone); !made) return fail(made);
    const os::FileUser user = store::as_runtime_owner(paths);
    auto lock = os::try_lock_file(paths.daemon_lock());
    if (!lock) return fail(lock);
    if (!*lock) return fail("the daemon is already running; \"{}\" stops it", paths.command("down"));

    const std::string id = fmt::format("{}\n", getpid());
    // The id is only a courtesy, so a full disk does not stop the daemon.
    if (ftruncate((*lock)->get(), 0) == 0) std::ignore = write((*lock)->get(), id.data(), id.size());
    return std::move(**lock);
}

/// Streams are only a fallback, so a member starts without its listeners. Gives the warnings for those.
std::vector<std::string> open_listeners(const Config& config, transport::Sockets::Ports& ports) {
    using Kind = transport::Listener::Kind;
    std::map<Endpoint, Kind> wanted{{{{}, ports.udp.number()}, Kind::tcp}};
    if (config.listen_443) wanted[{{}, https_port}] = Kind::tcp_or_tls;
    if (config.listen_websocket) wanted.emplace(*config.listen_websocket, Kind::behind_proxy);
    std::vector<std::string> warnings;
    for (const auto& [endpoint, kind] : wanted) {
        if (auto listener = os::listen_tcp(endpoint, ports.dialler.mark())) {
            ports.listeners.push_back({std::move(*listener), kind});
        } else {
            warnings.push_back("members without UDP cannot link here: " + listener.error().message);
        }
    }
    return warnings;
}

Result<Daemon::Resources> open_resources(const store::FilePaths& paths, Config config, store::Membership membership) {
    auto ports = transport::Sockets::Ports::open(config.node.port, host::mark_for(paths));
    if (!ports) return fail(ports);
    std::vector<std::string> warnings = open_listeners(config, *ports);
    const os::FileUser user = store::as_runtime_owner(paths);
    auto root_socket = os::listen_local(paths.root_socket(), os::Access::owner);
    if (!root_socket) return fail(root_socket);
    auto socket = os::listen_local(paths.control_socket(), os::Access::everyone);
    if (!socket) return fail(socket);
    return Daemon::Resources{paths,
                             std::move(config),
                             std::move(membership),
                             std::move(*ports),
                             std::move(*socket),
                             std::move(*root_socket),
                             std::move(warnings)};
}

void await_signal(os::Loop& loop, asio::signal_set& signals, Daemon& daemon) {
    signals.async_wait([&](ErrorCode error, int number) {
        if (error) return;
        if (number != SIGHUP) return loop.stop();
        daemon.reload([](const auto& /*logged*/) {});
        await_signal(loop, signals, daemon);
    });
}

/// `blocked` is lifted only while the loop runs, so that a signal interrupts neither the start nor the end.
Result<> serve(std::optional<os::BlockedSignals>& blocked, os::Tun tun, os::NetworkMonitor monitor,
               Daemon::Resources resources) {
    os::Log log;
    log.set_level(resources.config.log_level);
    os::Loop loop(1);
    const os::ResumeWatch resume_watch(loop);
    KernelTunnel tunnel(loop, log, resources.config.interface, std::move(tun));
    host::LinuxNetwork network(loop, log, std::move(monitor), resources.ports.dialler, resources.config.node.port);
    Daemon daemon(loop, log, tunnel, network, std::move(resources));
    if (auto started = daemon.start(); !started) return started;

    asio::signal_set signals(loop, SIGTERM, SIGINT, SIGHUP);
    await_signal(loop, signals, daemon);
    blocked.reset();
    loop.run();
    blocked.emplace();
    // Those that come from now on are of no more use.
    signals.clear();
    for (const int number : {SIGTERM, SIGINT, SIGHUP}) std::signal(number, SIG_IGN);
    return daemon.finish();
}

}  // namespace

Result<> clear_up(const store::FilePaths& paths) {
    return host::remove_routing(host::mark_for(paths));
}

Result<> run(const store::FilePaths& paths) try {
    // First, so that a signal during the start waits for the loop. SIGPIPE comes of a log that nobody reads any more.
    std::optional<os::BlockedSignals> blocked(std::in_place);
    std::signal(SIGPIPE, SIG_IGN);
    // The threads allocate little, and an arena for each would hold pages of its own.
    mallopt(M_ARENA_MAX, 1);
    auto config = load_config(paths.config(), paths.mesh);
    if (!config) return fail(config);
    auto membership = store::Store(paths).load();
    if (!membership) return fail(membership);
    if (const auto& key = membership->identity.signing.public_key(); membership->roster.find(key) == nullptr) {
        const trust::Standing standing = membership->roster.standing(key);
        // The daemon's first act is to read the rest from the file.
        membership->roster = mesh::starting_roster(membership->roster, key);
        if (membership->roster.find(key) == nullptr) return fail("{}", trust::describe(standing));
    }
    const auto lock = become_only_daemon(paths);
    if (!lock) return fail(lock);
    // A daemon that was killed may have left names there, which nothing else would remove if they are now turned off.
    std::ignore = helper::update_hosts_file({host::mark_for(paths)});
    auto tun = os::Tun::open(config->interface);
    if (!tun) return fail(tun);
    auto monitor = os::NetworkMonitor::open();
    if (!monitor) return fail(monitor);
    auto resources = open_resources(paths, std::move(*config), std::move(*membership));
    if (!resources) return fail(resources);

    Result<> outcome = serve(blocked, std::move(*tun), std::move(*monitor), std::move(*resources));
    for (const auto& socket : {paths.root_socket(), paths.control_socket()}) unlink(socket.c_str());
    return outcome;
} catch (const std::exception& error) {
    return fail("the daemon cannot go on: {}", error.what());
}

}  // namespace shoal::daemon
