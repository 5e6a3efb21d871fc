// The parts of a node, and the wiring by which the events of one reach the others.
#pragma once

#include "mesh/discovery/beacons.hpp"
#include "mesh/discovery/old_standbys.hpp"
#include "mesh/discovery/partition_repair.hpp"
#include "mesh/discovery/static_peers.hpp"
#include "mesh/forwarding/tun_port.hpp"
#include "mesh/join/join_relay.hpp"
#include "mesh/landmark_check.hpp"
#include "mesh/presence.hpp"
#include "mesh/router_host.hpp"
#include "mesh/tracer.hpp"
#include "shoal/trust/reconciler.hpp"

namespace shoal::mesh {

struct Node::Parts final : Links::Listener, Sessions::Listener {
    Parts(const trust::Identity& identity, trust::Roster& roster, const Settings& settings, Host& host, Random& random,
          Output& output, Time start);

    /// Every call into the node lies between these two.
    void enter(Time now);
    void leave(Time now);

    void handle_datagram(Time now, const Datagram& datagram);
    void run_timers(Time now);
    [[nodiscard]] Time next_timer() const;
    void network_changed(Time now);
    void follow_roster(Time now);

    void dial_answered(Time now, link::DialId dial, Address peer) override;
    void dial_refused(link::DialId dial, const std::string& reason) override;
    void link_changed(Time now, Address peer, const LinkState& before, const LinkState& after) override;
    [[nodiscard]] bool can_route_around(Address peer) const override;
    [[nodiscard]] bool is_standby(Address peer) const override { return router.is_standby(peer); }
    void link_message(Time now, const link::Link& from, const Field& message) override;
    void link_packet(Time now, Address from, MutableBytes packet, std::uint8_t tos) override;
    void link_relayed(Time now, const link::Link& from, link::RoutingHeader header, MutableBytes inner,
                      std::uint8_t tos) override;
    void session_packet(Time now, Address from, MutableBytes packet, std::uint8_t tos) override;
    void session_message(Time now, Address from, const Field& message) override;
    void steady_traffic(Time now, Address member) override;

    void handle_routed_handshake(Time now, const link::Link& from, ByteView value);
    void report_link(Time now, Address peer, const LinkState& before, const LinkState& after);

    Time clock;  ///< Of the call in progress.
    Time deadline;
    std::uint64_t roster_generation;

    Context context;
    Underlay underlay{context};
    PrefixTable prefixes{context, underlay};
    Contacts contacts{context.roster, context.counters};
    Links links{context, underlay, *this};
    RouterHost router_host{context, links, clock, [this](Address member) { presence.seen(member, clock); }};
    routing::Router router;
    trust::Reconciler reconciler;
    Forwarder forwarder{context, links, router};
    Sessions sessions{context, forwarder, *this};
    SendQueue send_queue;
    NameServer name_server{context, prefixes, send_queue};
    AccessControl access{context, underlay, prefixes, send_queue};
    TunPort tun{context, prefixes, send_queue, name_server, access};
    StaticPeers peers{context, links, contacts};
    Beacons beacons{context, underlay, links};
    Referrals referrals{context, underlay, links, contacts};
    HolePunch hole_punch{context, underlay, links, send_queue};
    LinkSelector link_selector{context, underlay, links, router, contacts, referrals, hole_punch};
    PartitionRepair partition_repair{context, underlay, links, router, sessions, send_queue, contacts, link_selector};
    OldStandbys old_standbys{context, links, router, sessions, send_queue, contacts};
    LandmarkCheck landmark_check{context, router, sessions, send_queue};
    JoinRelay join_relay{context, links, send_queue};
    Tracer tracer{context, links, router, send_queue};
    Presence presence{context, links, router, sessions, send_queue};
};

}  // namespace shoal::mesh
