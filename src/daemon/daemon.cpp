#include "daemon/daemon.hpp"

#include "shoal/mesh/starting_roster.hpp"
#include "shoal/os/asio.hpp"

namespace shoal::daemon {

using mesh::Node;

Daemon::Daemon(os::Loop& loop, os::Log& log, Tunnel& tunnel, host::Network& network, Resources resources)
    : loop_(loop),
      log_(log),
      network_(network),
      paths_(std::move(resources.paths)),
      config_(std::move(resources.config)),
      membership_(std::move(resources.membership)),
      start_warnings_(std::move(resources.warnings)),
      runner_(loop, tunnel, network, std::move(resources.ports),
              [this](Node& node, Time now) {
                  // The next packet must not go to whoever has been given the exit's former name.
                  if (exit_generation_ != membership_.roster.generation() && follow_exit())
                      node.configure(now, node_settings());
              }),
      store_(
          loop, log, paths_, membership_, [this](bool grown) { roster_stored(grown); },
          [this] { return runner_.node().contacts(); }),
      invitation_expiry_(loop,
                         [this] {
                             if (follow_ways_in()) network_.configure(wishes());
                         }),
      exit_pause_(
          loop, [this] { ping_exit(); }, [this] { exit_paused_or_resumed("traffic goes through the exit again"); }),
      control_(*this, membership_.roster, membership_.identity.signing.public_key()),
      control_socket_(loop, std::move(resources.control_socket), std::bind_front(&Daemon::handle_request, this),
                      ControlSocket::shared_budget),
      root_socket_(loop, std::move(resources.root_socket), std::bind_front(&Daemon::handle_request, this),
                   ControlSocket::whole_budget) {}

// Starting and stopping.

Result<> Daemon::start() {
    for (const std::string& warning : start_warnings_) log_.warn(warning);
    for (const std::string& repair : membership_.repairs) log_.warn(repair);
    // A command may have stored records since they were loaded, and found no daemon to tell.
    store_.roster_changed();
    exit_ = store::Store(paths_).load_exit(config_.node.exit);
    follow_exit();
    follow_ways_in();
    runner_.data_path().set_offload(config_.offload);
    make_node(store::Store(paths_).load_contacts());
    if (!membership_.repairs.empty()) runner_.call([](Node& node, Time) { node.roster_damaged(); });
    if (auto ready = network_.start(*this, wishes()); !ready) return ready;

    const trust::AddressPlan& plan = membership_.roster.plan();
    log_.info(fmt::format("{} is up on {} as {} and {}, port {}", self()->name, config_.interface,
                          to_string(plan.ip(address_)), to_string(plan.ip6(address_)), config_.node.port));
    notifier_.ready();
    return {};
}

void Daemon::stop() {
    loop_.stop();
}

Result<> Daemon::finish() {
    notifier_.stopping();
    log_.info("stopping");
    runner_.shut_down();
    store_.finish();
    network_.stop();
    // Only a stop that was asked for lifts the kill switch.
    Result<> outcome = runner_.outcome() ? network_.remove_routing() : runner_.outcome();
    notifier_.drain();
    return outcome;
}

void Daemon::make_node(const Result<Bytes>& contacts) {
    address_ = self()->address;
    runner_.make_node(membership_, node_settings(), *this);
    runner_.call([&](Node& node, Time now) {
        if (!contacts || !node.restore_contacts(now, *contacts))
            log_.warn(fmt::format("{} is damaged, and will be rebuilt", paths_.contacts().string()));
    });
}

// What the node asks for.

void Daemon::roster_changed() {
    store_.roster_changed();
    network_.refresh_soon();
}

void Daemon::join_requested(const mesh::JoinOrigin& origin, ByteView request) {
    store_.answer_join(request, [this, origin](ByteView answer) { runner_.call(&Node::answer_join, origin, answer); });
}

void Daemon::forward_dns(std::uint32_t id, ByteView query, const mesh::Upstream& upstream) {
    network_.forward_dns(query, upstream, [this, id, asked_as = address_](const Bytes& answer) {
        if (address_ == asked_as) runner_.call(&Node::answer_dns, id, answer);
    });
}

void Daemon::traced(std::uint32_t id, const mesh::Trace& trace) {
    if (id == Control::no_trace && trace.round_trip) exit_pause_.exit_answered();
    control_.traced(id, trace);
}

// The machine's network.

host::Network::Wishes Daemon::wishes() const {
    return {.peers = peers_to_dial(config_.peers, membership_.ways_in, ways_in_),
            .proxy = proxy() ? std::optional(proxy()->place) : std::nullopt,
            .has_exit = !config_.node.exit.empty(),
            .port_mapping = config_.port_mapping,
            .relay_cost = config_.relay == RelaySetting::automatic};
}

host::Intent Daemon::intent() const {
    const trust::AddressPlan& plan = membership_.roster.plan();
    return {.interface = runner_.data_path().interface(),
            .mtu = config_.node.mtu,
            .addresses = {{plan.ip(address_), plan.network.length}, {plan.ip6(address_), plan.network6.length}},
            .steering = runner_.node().steering(),
            .ports = runner_.data_path().ports()};
}

void Daemon::interfaces_changed(const std::vector<mesh::Interface>& interfaces) {
    runner_.call(&Node::set_interfaces, interfaces);
}

void Daemon::configured(const std::vector<Ip>& addresses) {
    runner_.data_path().set_local_addresses(addresses);
    publish_names();
}

void Daemon::egresses_found(std::span<const Egress> egresses) {
    runner_.data_path().streams().follow_routes(egresses);
    runner_.call(&Node::set_egresses, egresses);
}

void Daemon::peers_resolved(std::vector<mesh::ConfiguredPeer> peers, std::vector<Endpoint> proxy_endpoints) {
    runner_.data_path().streams().set_proxy(
        proxy() ? std::optional(transport::Proxy{*proxy(), std::move(proxy_endpoints)}) : std::nullopt);
    for (mesh::ConfiguredPeer& peer : peers) peer.invited = ways_in_.invited.contains(peer.name);
    runner_.call(&Node::set_peers, std::move(peers));
}

void Daemon::name_service_changed(const mesh::NameService& service) {
    runner_.call([&](Node& node, Time) { node.set_name_service(service); });
}

void Daemon::publish_names() {
    if (!config_.dns.value_or(!paths_.own_directory)) return network_.publish_names(std::nullopt, std::nullopt);
    const trust::AddressPlan& plan = membership_.roster.plan();
    std::optional<helper::HostList> hosts;
    if (std::exchange(hosts_generation_, membership_.roster.generation()) != membership_.roster.generation()) {
        hosts = {.block = mark_};
        for (const trust::Member& member : membership_.roster.members()) {
            if (!member.revoked)
                hosts->entries.push_back({member.name, plan.ip(member.address), plan.ip6(member.address)});
        }
    }
    network_.publish_names(helper::Registration{.interface = runner_.data_path().interface(),
                                                .server = plan.ip(trust::resolver_address),
                                                .domain = config_.node.domain,
                                                .networks = {plan.network, plan.network6},
                                                .all_names = runner_.node().steering().dns_by_exit},
                           std::move(hosts));
}

// The roster.

const trust::Member* Daemon::self() const {
    return membership_.roster.find(membership_.identity.signing.public_key());
}

void Daemon::roster_stored(bool grown) {
    if (grown) {
        runner_.call(&Node::roster_changed);
        network_.refresh_soon();
    }
    follow_move();
    if (follow_ways_in()) network_.configure(wishes());
    publish_names();
}

/// A member that has been moved, or finds that it had been admitted before, starts afresh under its new address.
/// So does one that an admin has ended, as under the old one it would be turned away even after that admin's removal.
void Daemon::follow_move() {
    const crypto::VerifyKey key = membership_.identity.signing.public_key();
    const trust::Roster starting = mesh::starting_roster(membership_.roster, key);
    const trust::Member* moved = starting.find(key);
    if (moved == nullptr || moved->address == address_) return;
    log_.info(fmt::format("{} has moved to group {}, as {}", moved->name, moved->group,
                          to_string(starting.plan().ip(moved->address))));
    runner_.shut_down();
    control_.abandon_traces();
    const Bytes contacts = runner_.node().contacts();
    const trust::Roster whole = std::exchange(membership_.roster, starting);
    // The roster is only partial for a moment, and the exit is to follow the whole one.
    exit_generation_ = membership_.roster.generation();
    make_node(contacts);
    membership_.roster.absorb(whole);
    runner_.call(&Node::roster_changed);
    network_.repeat();
}

bool Daemon::follow_exit() {
    exit_generation_ = membership_.roster.generation();
    const trust::NameBinding before = exit_;
    const std::string name = exit_.follow(membership_.roster);
    if (exit_ != before) store_.save_exit(exit_);
    return std::exchange(exit_name_, name) != name;
}

bool Daemon::follow_ways_in() {
    const trust::WallTime now = os::wall_time();
    const WaysIn ways = ways_in_of(membership_.roster, self(), config_.node.direct, now);
    if (ways.expires) invitation_expiry_.fire_within(*ways.expires - now);
    return std::exchange(ways_in_, ways) != ways;
}

// Settings.

void Daemon::reload(std::function<void(const Result<std::vector<std::string>>&)> done) {
    store_.load_config([this, done = std::move(done)](Result<Config> wanted, trust::NameBinding exit) {
        if (!wanted) {
            log_.warn(fmt::format("{}; the configuration in force is kept", wanted.error().message));
            return done(fail(wanted));
        }
        notifier_.reloading();
        network_.refresh([this, done, keys = apply(std::move(*wanted), std::move(exit))] {
            log_.info("the configuration is reloaded");
            notifier_.ready();
            done(keys);
        });
    });
}

/// Gives the keys that changed but need a restart.
std::vector<std::string> Daemon::apply(Config wanted, trust::NameBinding exit) {
    awaiting_restart_.clear();
    std::vector<std::string> keys = keep_restart_settings(config_, wanted);
    for (const std::string& key : keys) {
        log_.warn(awaiting_restart_.emplace_back(fmt::format("the change to {} needs a restart", key)));
    }
    const Config before = std::exchange(config_, std::move(wanted));
    proxy_ = proxy_in_force(config_);
    // Where the disk has no word on this name, the one in memory stands.
    if (exit.name != exit_.name) store_.save_exit(exit);
    if (exit.name != exit_.name || exit.serial != trust::Serial{}) exit_ = std::move(exit);
    follow_exit();
    follow_ways_in();
    log_.set_level(config_.log_level);
    if (config_.offload != before.offload) runner_.data_path().set_offload(config_.offload);
    runner_.call(&Node::configure, node_settings());
    network_.configure(wishes());
    return keys;
}

mesh::Settings Daemon::node_settings() const {
    const host::Network::Conditions conditions = network_.conditions();
    mesh::Settings settings = config_.node;
    using routing::Relay;
    const std::array modes{conditions.relay_cost.empty() ? Relay::always : Relay::last_resort, Relay::always,
                           Relay::last_resort, Relay::never};
    settings.relay = modes.at(std::to_underlying(config_.relay));
    settings.proxy = proxy() != nullptr;
    settings.mapped = conditions.mapped;
    settings.nat64 = conditions.nat64;
    settings.exit = exit_pause_.active() ? "" : exit_name_;
    return settings;
}

// Requests.

void Daemon::handle_request(std::string_view request, bool privileged, Control::Reply reply) {
    runner_.call([&](Node& node, Time now) { control_.handle(node, now, request, privileged, std::move(reply)); });
}

Result<> Daemon::pause_exit(Duration longest) {
    if (config_.node.exit.empty()) return fail("no exit is set, so nothing stands between this machine and a portal");
    exit_pause_.start(longest);
    exit_paused_or_resumed("the exit is paused for a captive portal");
    return {};
}

void Daemon::exit_paused_or_resumed(std::string_view line) {
    log_.info(line);
    runner_.call(&Node::configure, node_settings());
    network_.refresh({});
}

void Daemon::ping_exit() {
    if (const trust::Member* exit = membership_.roster.find(exit_name_))
        runner_.call(&Node::ping, Control::no_trace, exit->address);
}

Facts Daemon::facts() {
    host::Network::Report network = network_.report();
    Facts facts{.config = config_,
                .uptime = os::now() - started_,
                .dns_problem = std::move(network.dns_problem),
                .counters = runner_.data_path().counters(),
                .port_mapping = std::move(network.port_mapping),
                .names = std::move(network.names),
                .exit_setting = config_.node.exit,
                .relay_cost = std::string(network_.conditions().relay_cost)};
    facts.config.node.relay = node_settings().relay;
    facts.config.node.exit = exit_name_;
    facts.config.peers = wishes().peers;
    for (const auto& list : {start_warnings_, network.warnings, awaiting_restart_})
        facts.warnings.insert(facts.warnings.end(), list.begin(), list.end());
    if (exit_pause_.active())
        facts.warnings.emplace_back(
            "the exit is paused for a captive portal, so traffic beyond the mesh is not protected");
    // The proxy matters only to a member that lacks a link.
    const std::string& proxy_problem = proxy_ ? runner_.data_path().streams().proxy_problem() : proxy_.error().message;
    if (!proxy_problem.empty() && !runner_.node().unreached().empty()) facts.warnings.push_back(proxy_problem);
    if (!store_.problem().empty()) facts.warnings.push_back(store_.problem());
    facts.counters.insert(facts.counters.end(), network.counters.begin(), network.counters.end());
    facts.counters.insert(
        facts.counters.end(),
        {{.name = "log_lines_suppressed", .value = log_.suppressed()},
         {.name = "control_callers_dismissed", .value = control_socket_.dismissed() + root_socket_.dismissed()},
         {.name = "control_callers_throttled", .value = control_socket_.throttled()},
         {.name = "knock_limit", .drop = true, .value = store_.joins_dropped()}});
    return facts;
}

}  // namespace shoal::daemon
