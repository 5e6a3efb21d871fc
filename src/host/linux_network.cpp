#include "shoal/host/linux_network.hpp"

#include <algorithm>

namespace shoal::host {

LinuxNetwork::LinuxNetwork(os::Loop& loop, os::Log& log, os::NetworkMonitor monitor, os::Dialler dialler,
                           std::uint16_t port)
    : dialler_(std::move(dialler)),
      netlink_(loop, "netlink"),
      keeper_(loop, netlink_, *this, log, std::move(monitor), dialler_.mark()),
      peer_resolver_(loop, *this),
      port_mapper_(loop, log, crypto::system_random(), port, dialler_.mark(),
                   [this] { listener_->conditions_changed(); }),
      mapping_check_(loop, [this] { check_mapping(); }),
      nat64_(loop, log, [this] { listener_->conditions_changed(); }),
      relay_conditions_(loop, [this] { listener_->conditions_changed(); }),
      dns_(loop, log, [this] { update_name_service(); }),
      dns_forwarder_(loop, dialler_) {}

Result<> LinuxNetwork::start(Listener& listener, Wishes wishes) {
    listener_ = &listener;
    wishes_ = std::move(wishes);
    if (auto ready = keeper_.refresh_and_wait(); !ready) return ready;
    look_up_peers();
    return {};
}

void LinuxNetwork::repeat() {
    listener_->interfaces_changed(keeper_.interfaces());
    peers_resolved(peer_resolver_.peers());
    keeper_.refresh();
}

void LinuxNetwork::stop() {
    // The loop runs while the port is given back, and nothing may ask for it again.
    stopped_ = true;
    port_mapper_.finish();
    netlink_.drain();
    dns_.finish();
}

void LinuxNetwork::configure(Wishes wishes) {
    wishes_ = std::move(wishes);
    look_again();
    look_up_peers();
}

void LinuxNetwork::look_again() {
    if (stopped_) return;
    relay_conditions_.watch(wishes_.relay_cost);
    port_mapper_.configure(wishes_.port_mapping, nat_gateway(keeper_.interfaces(), keeper_.default_routes()));
    nat64_.configure(keeper_.interfaces(), outside_exit());
}

std::optional<os::Dialler> LinuxNetwork::outside_exit() const {
    return wishes_.has_exit ? std::optional(dialler_) : std::nullopt;
}

void LinuxNetwork::look_up_peers() {
    peer_resolver_.configure(
        wishes_.peers, [dialler = outside_exit()](const std::string& host) { return os::resolve(host, dialler); },
        wishes_.proxy);
}

void LinuxNetwork::refresh(std::function<void()> done) {
    keeper_.refresh([done = std::move(done)](const Result<>& /*logged*/) {
        if (done) done();
    });
}

void LinuxNetwork::remotes_changed() {
    keeper_.find_egresses_soon();
    // By then a new neighbour has said where it sees this member.
    if (port_mapper_.awaits_proof()) mapping_check_.fire_within(2s);
}

void LinuxNetwork::publish_names(std::optional<helper::Registration> names, std::optional<helper::HostList> hosts) {
    if (hosts) dns_.set_hosts(std::move(*hosts));
    dns_.configure(std::move(names));
}

void LinuxNetwork::note_sent(Time now, std::span<const Datagram> datagrams) {
    for (const Datagram& datagram : datagrams) port_mapper_.arrivals().sent(now, datagram.path.remote);
}

void LinuxNetwork::note_received(Time now, std::span<const Datagram> datagrams) {
    if (!port_mapper_.awaits_proof()) return;
    for (const Datagram& datagram : datagrams) port_mapper_.arrivals().received(now, datagram.path.remote);
}

void LinuxNetwork::check_mapping() {
    if (port_mapper_.awaits_proof()) port_mapper_.look_for_proof(listener_->current_node().status(os::now()).links);
}

void LinuxNetwork::interfaces_changed(const std::vector<mesh::Interface>& interfaces) {
    listener_->interfaces_changed(interfaces);
    peer_resolver_.network_changed();
    look_again();
}

void LinuxNetwork::configured(const Configured& outcome) {
    resolv_conf_ = outcome.resolv_conf;
    listener_->configured(outcome.addresses);
    update_name_service();
}

std::vector<Ip> LinuxNetwork::link_remotes() {
    std::vector<Ip> remotes = listener_->current_node().link_remotes();
    for (const Endpoint& endpoint : peer_resolver_.proxy()) remotes.push_back(endpoint.ip);
    return remotes;
}

Intent LinuxNetwork::intent() {
    Intent intent = listener_->intent();
    intent.link_remotes = link_remotes();
    for (const mesh::ConfiguredPeer& peer : peer_resolver_.peers()) {
        for (const Endpoint& endpoint : peer.endpoints) intent.link_remotes.push_back(endpoint.ip);
    }
    return intent;
}

void LinuxNetwork::peers_resolved(std::vector<mesh::ConfiguredPeer> peers) {
    listener_->peers_resolved(std::move(peers), peer_resolver_.proxy());
    keeper_.find_egresses_soon();
}

void LinuxNetwork::update_name_service() {
    dns_forwarder_.set_fallback(dns_.fallback());
    listener_->name_service_changed({resolv_conf_.servers, resolv_conf_.search, !dns_.fallback().empty()});
}

Network::Conditions LinuxNetwork::conditions() const {
    return {.mapped = port_mapper_.endpoint(), .nat64 = nat64_.prefix(), .relay_cost = relay_conditions_.cost()};
}

Network::Report LinuxNetwork::report() {
    check_mapping();
    Report report{.warnings = keeper_.problems(),
                  .counters = {{.name = "network_changes_made", .value = keeper_.changes()},
                               {.name = "dns_limit", .drop = true, .value = dns_forwarder_.dropped()}},
                  .port_mapping = port_mapper_.status(),
                  .names = dns_.report(),
                  .dns_problem = dns_.problem()};
    // Behind a proxy no peer's name need resolve, and elsewhere the proxy's need not.
    if (!wishes_.proxy || !unreached().empty())
        std::ranges::copy(peer_resolver_.problems(), std::back_inserter(report.warnings));
    // It asks the LAN's servers through the LAN's interface, which no routing rule can turn to the exit.
    const bool uses_resolved = std::ranges::count(resolv_conf_.servers, Ip::parse("127.0.0.53")) != 0;
    if (uses_resolved && !report.dns_problem.empty() && listener_->current_node().steering().dns_by_exit) {
        report.warnings.push_back(fmt::format(
            "systemd-resolved's look-ups go round the exit, as it was not told of it: {}", report.dns_problem));
    }
    return report;
}

}  // namespace shoal::host
