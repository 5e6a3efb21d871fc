#include "shoal/mesh/node.hpp"

#include <set>

#include "mesh/parts.hpp"

namespace shoal::mesh {

Node::Node(const trust::Identity& identity, trust::Roster& roster, const Settings& settings, Host& host, Random& random,
           Output& output, Time now)
    : parts_(std::make_unique<Parts>(identity, roster, settings, host, random, output, now)) {}

Node::~Node() = default;

void Node::handle_datagrams(Time now, std::span<const Datagram> datagrams) {
    parts_->enter(now);
    for (const Datagram& datagram : datagrams) parts_->handle_datagram(now, datagram);
    parts_->leave(now);
}

void Node::handle_packets(Time now, std::span<const MutableBytes> packets) {
    parts_->enter(now);
    for (const MutableBytes packet : packets) parts_->tun.outbound(now, packet);
    parts_->leave(now);
}

void Node::handle_timeout(Time now) {
    parts_->enter(now);
    parts_->run_timers(now);
    parts_->leave(now);
}

Time Node::deadline() const {
    return parts_->deadline;
}

void Node::configure(Time now, const Settings& settings) {
    Parts& parts = *parts_;
    parts.enter(now);
    const Settings former = std::exchange(parts.context.settings, settings);
    parts.context.settings.port = former.port;
    parts.prefixes.rebuild();
    parts.links.review_all(now);
    if (settings.metric != former.metric) parts.router.set_metric(now, settings.metric);
    parts.router.set_relay(now, settings.relay);
    if (settings.relay != former.relay) parts.link_selector.start_over(now);
    for (const link::Link* link : parts.links.all_up()) {
        if (link->role() == link::Role::routing)
            parts.router.link_changed(now, link->peer(), quality_of(*link, settings));
    }
    if (settings.lan != former.lan || settings.direct != former.direct || settings.proxy != former.proxy ||
        settings.nat64 != former.nat64)
        parts.network_changed(now);
    parts.leave(now);
}

void Node::set_peers(Time now, std::vector<ConfiguredPeer> peers) {
    parts_->enter(now);
    parts_->peers.set(now, std::move(peers));
    parts_->leave(now);
}

void Node::set_interfaces(Time now, std::vector<Interface> interfaces) {
    parts_->enter(now);
    parts_->underlay.set_interfaces(std::move(interfaces));
    parts_->prefixes.rebuild();
    parts_->access.update();
    for (const std::string& clash : parts_->underlay.warnings()) parts_->context.log(now, Severity::warning, clash);
    parts_->network_changed(now);
    parts_->leave(now);
}

void Node::set_egresses(Time now, std::span<const Egress> egresses) {
    parts_->enter(now);
    parts_->links.set_egresses(now, egresses);
    parts_->leave(now);
}

void Node::set_name_service(NameService service) {
    parts_->name_server.set_service(std::move(service));
}

void Node::answer_dns(Time now, std::uint32_t id, ByteView answer) {
    parts_->enter(now);
    parts_->name_server.upstream_answered(now, id, answer);
    parts_->leave(now);
}

void Node::roster_changed(Time now) {
    parts_->enter(now);
    parts_->follow_roster(now);
    parts_->leave(now);
}

void Node::roster_damaged() {
    parts_->access.await_reconciliation();
}

void Node::answer_join(Time now, const JoinOrigin& origin, ByteView answer) {
    parts_->enter(now);
    parts_->join_relay.answer(now, origin, answer);
    parts_->leave(now);
}

void Node::shut_down(Time now) {
    parts_->enter(now);
    parts_->links.shut_down(now);
    parts_->leave(now);
}

Bytes Node::contacts() const {
    return parts_->contacts.encode();
}

bool Node::restore_contacts(Time now, ByteView stored) {
    parts_->enter(now);
    const bool restored = parts_->contacts.restore(stored);
    parts_->partition_repair.start_over(now);
    parts_->leave(now);
    return restored;
}

void Node::ping(Time now, std::uint32_t id, Address target) {
    parts_->enter(now);
    parts_->tracer.start(now, id, target, false);
    parts_->leave(now);
}

void Node::trace(Time now, std::uint32_t id, Address target) {
    parts_->enter(now);
    parts_->tracer.start(now, id, target, true);
    parts_->leave(now);
}

void Node::survey(Time now) {
    parts_->enter(now);
    parts_->presence.survey(now);
    parts_->leave(now);
}

std::vector<Sighting> Node::sightings(Time now) const {
    return parts_->presence.sightings(now);
}

void Node::want_view(Time now) {
    parts_->enter(now);
    parts_->router.want_view(now);
    parts_->leave(now);
}

bool Node::uses(const Path& path) const {
    return parts_->links.uses(path);
}

Steering Node::steering() const {
    Steering steering = parts_->prefixes.steering();
    steering.dns_by_exit = parts_->name_server.asks_exit();
    return steering;
}

std::vector<Ip> Node::link_remotes() const {
    std::set<Ip> remotes;
    for (const link::Link* link : parts_->links.all_up(Links::max_followed)) {
        const Path& path = link->path();
        if (path.locates_peer() && !path.remote.ip.is_link_local()) remotes.insert(path.remote.ip);
    }
    return {remotes.begin(), remotes.end()};
}

const routing::Router& Node::router() const {
    return parts_->router;
}

}  // namespace shoal::mesh
