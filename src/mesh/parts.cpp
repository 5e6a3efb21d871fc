#include "mesh/parts.hpp"

namespace shoal::mesh {
namespace {

/// A timer that is this late shows that the machine has slept, and may have woken anywhere.
constexpr Duration overslept = 3s;

}  // namespace

Node::Parts::Parts(const trust::Identity& identity, trust::Roster& roster, const Settings& settings, Host& host,
                   Random& random, Output& output, Time start)
    : clock(start),
      deadline(start),
      roster_generation(roster.generation()),
      context(identity, roster, settings, host, random, output),
      router(context.self.address,
             {.horizon = roster.horizon(),
              .metric = settings.metric,
              .relay = settings.relay,
              .large_mesh = settings.large_mesh},
             router_host, random, start),
      reconciler(roster, [this](Address neighbour,
                                ByteView message) { links.send_message(clock, neighbour, Message::roster, message); }),
      send_queue(context, links, router, sessions,
                 [this](Time now, ByteView packet) { tun.reject(now, packet, packet::IcmpError::host_unreachable); }) {
    prefixes.rebuild();
}

void Node::Parts::enter(Time now) {
    clock = now;
    if (deadline > now - overslept) return;
    // Keys and links that ran out meanwhile go first, before anything can be sealed or opened under them.
    run_timers(now);
    network_changed(now);
}

void Node::Parts::leave(Time now) {
    if (context.roster.generation() != roster_generation) {
        follow_roster(now);
        context.host.roster_changed();
    }
    if (access.awaits_reconciliation() && reconciler.has_reconciled()) tun.end_wait(now);
    name_server.follow_exit();
    send_queue.flush(now);
    deadline = std::max(now, next_timer());
}

void Node::Parts::handle_datagram(Time now, const Datagram& datagram) {
    if (datagram.bytes.empty()) return context.counters.add(Count::malformed);
    const auto type = static_cast<link::Type>(datagram.bytes[0]);
    if (link::is_sealed(type)) return links.handle_sealed(now, datagram);
    if (type == link::Type::beacon) {
        if (const auto member = beacons.handle_beacon(datagram))
            partition_repair.beacon_heard(now, *member, datagram.path);
        return;
    }
    const auto gated = link::pass_gate(context.roster.gate_keys(), datagram.bytes);
    if (!gated) return context.counters.add(gated.error());
    if (type == link::Type::knock) return join_relay.handle_knock(now, datagram.path, *gated);
    dialler.handle_handshake(now, datagram.path, *gated);
}

void Node::Parts::run_timers(Time now) {
    dialler.handle_timeout(now);
    links.handle_timeout(now);
    if (now >= reconciler.deadline()) reconciler.handle_timeout(now);
    if (now >= router.deadline()) router.handle_timeout(now);
    sessions.handle_timeout(now);
    landmark_check.handle_timeout(now);
    peers.handle_timeout(now);
    beacons.handle_timeout(now);
    hole_punch.handle_timeout(now);
    link_selector.handle_timeout(now);
    partition_repair.handle_timeout(now);
    old_standbys.handle_timeout(now);
    tracer.handle_timeout(now);
    presence.handle_timeout(now);
    name_server.handle_timeout(now);
}

Time Node::Parts::next_timer() const {
    return std::min({dialler.deadline(), links.deadline(), reconciler.deadline(), router.deadline(),
                     sessions.deadline(), send_queue.deadline(), peers.deadline(), beacons.deadline(),
                     hole_punch.deadline(), link_selector.deadline(), partition_repair.deadline(), tracer.deadline(),
                     name_server.deadline(), landmark_check.deadline(), presence.deadline(), old_standbys.deadline()});
}

void Node::Parts::network_changed(Time now) {
    for (auto& [member, contact] : contacts.all()) {
        contact.on_lan = contact.on_lan && std::ranges::any_of(contact.paths, [this](const Path& path) {
                             return underlay.on_lan(path.remote.ip);
                         });
    }
    profile.network_changed();
    links.network_changed(now);
    peers.network_changed(now);
    beacons.restart(now);
    hole_punch.network_changed(now);
    link_selector.start_over(now);
    partition_repair.start_over(now);
}

void Node::Parts::follow_roster(Time now) {
    roster_generation = context.roster.generation();
    context.renew_credential();
    // Links end first, so that a member that has been revoked is told of nothing that follows.
    links.roster_changed(now);
    sessions.roster_changed();
    for (const Address signer : router_host.take_former_signers()) router.member_removed(now, signer);
    router.members_added(now);
    reconciler.roster_changed(now);
    prefixes.rebuild();
    access.update();
    link_selector.reconsider(now);
}

void Node::Parts::handshake_completed(Time now, link::Established result) {
    const Path& path = result.way.path;
    peers.dial_answered(now, result.dial, result.peer.address);
    const bool permitted = peers.transports_to(result.peer.address, path.remote.ip).has(path.transport);
    links.adopt(now, std::move(result), permitted);
}

void Node::Parts::dial_refused(link::DialId dial, const std::string& reason) {
    peers.dial_refused(dial, reason);
}

void Node::Parts::link_changed(Time now, Address peer, const LinkState& before, const LinkState& after) {
    report_link(now, peer, before, after);
    if (after.up != before.up) after.up ? reconciler.link_up(now, peer) : reconciler.link_down(peer);

    presence.link_changed(peer, before, after);
    if (after.routing) {
        const routing::LinkQuality quality = quality_of(*links.find(peer), context.settings);
        before.routing ? router.link_changed(now, peer, quality) : router.link_up(now, peer, quality);
    } else if (before.routing) {
        router.link_down(now, peer);
    }

    const bool moved = after.up && (!before.up || after.path != before.path || after.open != before.open);
    if (moved && links.peers().all().size() <= Links::max_followed) context.host.remotes_changed();
    Path remembered = after.path;
    remembered.remote = context.as_others_know(remembered.remote);
    if (moved && contacts.worked(peer, remembered, after.open)) context.host.contacts_changed();
    peers.link_changed(now, peer, before, after);
    link_selector.link_changed(now, peer, before, after);
    partition_repair.link_changed(now, peer, before, after);
    old_standbys.link_changed(peer, before, after);
}

void Node::Parts::report_link(Time now, Address peer, const LinkState& before, const LinkState& after) {
    if (after.losing_data && !before.losing_data) {
        context.counters.add(Count::links_losing_data);
        context.log(now, Severity::warning,
                    fmt::format("link to {} answers probes, but loses data", context.roster.name_at(peer)));
    }
    if (after.up == before.up && (!after.up || after.path == before.path)) return;
    if (!after.up) context.counters.add(Count::links_lost);
    const std::string_view what = !after.up ? "down" : before.up ? "moved" : "up";
    context.log(now, after.routing || before.routing ? Severity::info : Severity::debug,
                fmt::format("link to {} {}: {} {}", context.roster.name_at(peer), what, to_string(after.path.transport),
                            to_string(after.path.remote)));
}

void Node::Parts::link_message(Time now, const link::Link& from, const Field& message) {
    switch (static_cast<Message>(message.type)) {
    case Message::routing:
        // The router knows which links are up and carry routing. What comes a moment before that is sent again.
        router.handle_message(now, from.peer(), message.value);
        break;
    case Message::roster:
        if (from.up() && !reconciler.handle_message(now, from.peer(), message.value))
            context.counters.add(Count::malformed);
        break;
    case Message::routed_handshake: handle_routed_handshake(now, from, message.value); break;
    case Message::referral_request: referrals.handle_request(now, from); break;
    case Message::referrals:
        referrals.handle_referrals(from, message.value);
        link_selector.reconsider(now);
        break;
    default: session_message(now, from.peer(), message);
    }
}

void Node::Parts::handle_routed_handshake(Time now, const link::Link& from, ByteView value) {
    if (value.size() < link::RoutingHeader::size) return context.counters.add(Count::malformed);
    link::RoutingHeader header = link::RoutingHeader::load(value.data());
    const ByteView message = value.subspan(link::RoutingHeader::size);
    if (header.destination == context.self.address)
        return sessions.handle_handshake(now, header.source, from.peer(), message);
    forwarder.relay_handshake(now, from, header, message);
}

void Node::Parts::link_packet(Time now, Address from, MutableBytes packet, std::uint8_t tos) {
    tun.inbound(now, from, packet, tos);
}

void Node::Parts::link_relayed(Time now, const link::Link& from, link::RoutingHeader header, MutableBytes inner,
                               std::uint8_t tos) {
    if (header.destination == context.self.address)
        return sessions.handle_frame(now, header.source, from.peer(), inner, tos);
    forwarder.relay_frame(now, from, header, inner, tos);
}

void Node::Parts::session_packet(Time now, Address from, MutableBytes packet, std::uint8_t tos) {
    tun.inbound(now, from, packet, tos);
}

void Node::Parts::session_message(Time now, Address from, const Field& message) {
    switch (static_cast<Message>(message.type)) {
    case Message::offer: hole_punch.handle_offer(now, from, message.value); break;
    case Message::echo: presence.handle_echo(now, from, message.value); break;
    case Message::echo_reply:
        if (!presence.handle_reply(now, from, message.value)) tracer.handle_message(now, from, message);
        break;
    case Message::hop_query:
    case Message::hop_reply: tracer.handle_message(now, from, message); break;
    case Message::join_request: join_relay.handle_request(now, from, message.value); break;
    case Message::join_answer: join_relay.handle_answer(from, message.value); break;
    case Message::dns_query: name_server.handle_query(now, from, message.value); break;
    case Message::dns_answer: name_server.handle_answer(from, message.value); break;
    default: break;
    }
}

void Node::Parts::steady_traffic(Time now, Address member) {
    hole_punch.steady_traffic(now, member);
}

}  // namespace shoal::mesh
