// The helper's side of one daemon's connection.
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <sstream>

#include "helper/network_manager.hpp"
#include "helper/systemd_resolved.hpp"
#include "shoal/base/text.hpp"
#include "shoal/helper/hosts_file.hpp"
#include "shoal/os/files.hpp"
#include "shoal/os/network.hpp"
#include "shoal/os/stream.hpp"

namespace shoal::helper {
namespace {

/// A machine without a bus pays one failed connection for each of these, and one whose resolved refuses a few calls.
constexpr int retry_ms = 10'000;

/// Lets whoever is editing the hosts file finish.
constexpr int quiet_ms = 200;

/// Tells a file from one that has replaced it.
std::pair<dev_t, ino_t> identity_of(const char* path) {
    struct stat status{};
    stat(path, &status);
    return {status.st_dev, status.st_ino};
}

/// systemd-resolved may run without any program asking it.
bool programs_ask_resolved() {
    const auto names_it = [](const char* path, std::string_view key, std::string_view value) {
        std::istringstream lines(std::string(as_text(os::read_file(path).value_or(std::nullopt).value_or(Bytes()))));
        for (std::string line; std::getline(lines, line);) {
            if (line.starts_with(key) && line.substr(0, line.find('#')).contains(value)) return true;
        }
        return false;
    };
    return names_it("/etc/resolv.conf", "nameserver", "127.0.0.53") ||
           names_it("/etc/nsswitch.conf", "hosts:", "resolve");
}

class Server {
public:
    Server(const os::Descriptor& socket, uid_t user) : socket_(socket), user_(user) {}

    void run() {
        while (wait_and_serve() && !hosts_replaced_) {
        }
        if (hosts_) std::ignore = update_hosts_file({hosts_->block});
        // A daemon that fails takes its interface with it, and the index may by now be another's.
        if (registration_ && resolved_ && is_callers(registration_->interface))
            resolved_->revert_link(registration_->interface);
    }

private:
    /// False once the daemon has hung up.
    bool wait_and_serve() {
        // Events that came during a call have been read already, so they are taken before waiting.
        const auto event = resolved_ ? resolved_->take_events() : SystemdResolved::Event::none;
        if (event == SystemdResolved::Event::bus_lost) resolved_.reset();
        if (event != SystemdResolved::Event::none) {
            if (event != SystemdResolved::Event::servers_changed || fallback_in_use() != fallback_) register_names();
            return true;
        }

        // A systemd-resolved that is absent will say when it starts.
        const bool complete =
            (state_.problem.empty() || state_.problem == SystemdResolved::absent) && state_.hosts_problem.empty();
        std::array<pollfd, 3> awaited{{{.fd = socket_.get(), .events = POLLIN},
                                       {.fd = state_.in_hosts ? hosts_monitor_.descriptor() : -1, .events = POLLIN},
                                       resolved_ ? resolved_->awaited() : pollfd{.fd = -1}}};
        if (poll(awaited.data(), awaited.size(), complete ? -1 : retry_ms) == 0) register_names();
        if (awaited[1].revents != 0 && poll(awaited.data(), 1, quiet_ms) == 0) update_hosts();
        return awaited[0].revents == 0 || read_request();
    }

    bool read_request() {
        std::array<std::uint8_t, max_message> buffer{};
        const auto size = os::read_some(socket_, buffer);
        if (!size || *size == 0) return size.has_value();
        const ByteView message = ByteView(buffer).first(*size);
        if (!registration_ && std::ranges::equal(message, metered_request)) {
            report_metered(socket_);
            return false;
        }
        const Result<> taken = is_host_list(message) ? take_hosts(message) : take_registration(message);
        if (!taken) os::write_some(socket_, encode(Report{taken.error().message}));
        return taken.has_value();
    }

    Result<> take_hosts(ByteView message) {
        const auto part = parse_host_list(message);
        if (!part) return fail(part);
        if (hosts_ && hosts_->block != part->block) return fail("the helper keeps one block for each daemon");
        if (!part->continues || !arriving_) arriving_ = HostList{part->block};
        // One more than can be used shows that there are too many.
        for (const HostEntry& entry : part->entries) {
            if (arriving_->entries.size() <= max_hosts) arriving_->entries.push_back(entry);
        }
        return {};
    }

    Result<> take_registration(ByteView message) {
        auto registration = parse_registration(message);
        if (!registration) return fail(registration);
        const auto in_mesh = [&](const Ip& ip) {
            return std::ranges::any_of(registration->networks,
                                       [&](const Prefix& network) { return network.contains(ip); });
        };
        const auto is_member = [&](const HostEntry& entry) {
            return in_mesh(entry.address) && in_mesh(entry.address6);
        };
        if (arriving_) hosts_ = std::exchange(arriving_, std::nullopt);
        if (hosts_ && !std::ranges::all_of(hosts_->entries, is_member))
            return fail("the helper refuses an address outside the mesh");
        sent_.reset();
        const bool same = registration_ == *registration;
        registration_ = std::move(*registration);
        same&& state_.problem.empty() ? update_hosts() : register_names();
        return {};
    }

    [[nodiscard]] bool is_callers(std::uint32_t interface) const {
        const auto link = os::look_at_link(interface);
        return link && link->tun && link->tun->owner == user_;
    }

    void register_names() {
        if (!registration_) return;
        const Result<> registered = register_with_resolved();
        state_.problem = registered ? "" : registered.error().message;
        state_.fallback = registered ? fallback_ : std::vector<Ip>();
        update_hosts();
    }

    Result<> register_with_resolved() {
        if (!is_callers(registration_->interface))
            return fail("the helper refuses an interface that is not the daemon's");
        if (!resolved_) {
            auto connected = SystemdResolved::connect();
            if (!connected) return fail(connected);
            resolved_ = std::move(*connected);
        }
        fallback_ = fallback_in_use();
        if (!fallback_.empty() && resolved_->requires_tls()) {
            resolved_->revert_link(registration_->interface);
            return fail(
                "registering them would turn off systemd-resolved's fallback servers; name one with DNS= in "
                "resolved.conf");
        }
        return resolved_->set_link(*registration_, registration_->all_names || !fallback_.empty());
    }

    /// Also reports to the daemon.
    void update_hosts() {
        if (hosts_) {
            const bool needed =
                (!state_.problem.empty() || !programs_ask_resolved()) && is_callers(registration_->interface);
            const bool fits = hosts_->entries.size() <= max_hosts;
            HostsBlock block{hosts_->block, to_lower(registration_->domain)};
            if (needed && fits) block.entries = hosts_->entries;
            hosts_monitor_.watch(hosts_path);
            auto taken = update_hosts_file(block);
            // The unit's sandbox lets it write only the file that was there at its start. The daemon will start
            // another.
            hosts_replaced_ = !taken && identity_of(hosts_path) != first_hosts_file_;
            if (!fits) taken = fail("{} is no place for more than {} members", hosts_path, max_hosts);
            state_.in_hosts = needed && taken;
            state_.hosts_problem = needed && !taken ? taken.error().message : "";
            state_.taken = taken.value_or(std::vector<std::string>());
        }
        if (!hosts_replaced_ && std::exchange(sent_, state_) != state_) os::write_some(socket_, encode(state_));
    }

    /// The servers that systemd-resolved would ask if no mesh had given it one.
    std::vector<Ip> fallback_in_use() {
        if (!registration_ || registration_->all_names) return {};
        for (const SystemdResolved::Server& server : resolved_->servers("DNS")) {
            const auto link =
                server.interface == 0 ? os::Link{} : os::look_at_link(server.interface).value_or(os::Link{});
            if (!link.of_a_mesh) return {};
        }
        std::vector<Ip> fallback;
        for (const SystemdResolved::Server& server : resolved_->servers("FallbackDNS")) fallback.push_back(server.ip);
        return fallback;
    }

    const os::Descriptor& socket_;
    uid_t user_;
    std::optional<Registration> registration_;
    std::optional<SystemdResolved> resolved_;
    std::vector<Ip> fallback_;
    std::optional<HostList> arriving_;
    std::optional<HostList> hosts_;
    os::FileMonitor hosts_monitor_;
    std::pair<dev_t, ino_t> first_hosts_file_ = identity_of(hosts_path);
    bool hosts_replaced_ = false;
    Report state_;
    std::optional<Report> sent_;
};

}  // namespace

void serve(const os::Descriptor& socket, uid_t user) {
    Server(socket, user).run();
}

}  // namespace shoal::helper
