// The parts of a node, and the wiring by which the events of one reach the others.
#pragma once

#include "mesh/discovery/beacons.hpp"
#include "mesh/discovery/old_standbys.hpp"
#include "mesh/discovery/partition_repair.hpp"
#include "mesh/discovery/static_peers.hpp"
#include "mesh/forwarding/tun_port.hpp"
#include "mesh/join/join_relay.hpp"
#include "mesh/landmark_check.hpp"
#include "mesh/link_policy.hpp"
#include "mesh/presence.hpp"
#include "mesh/router_host.hpp"
#include "mesh/tracer.hpp"
#include "shoal/trust/reconciler.hpp"

namespace shoal::mesh {

struct Node::Parts final : Dialler::Listener, Links::Listener, Sessions::Listener {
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

    void handshake_completed(Time now, link::Established result) override;
    void handshake_unconfirmed(Time now, Address peer) override { links.probe(now, peer); }
    void dial_refused(link::DialId dial, const std::string& reason) override;
    [[nodiscard]] link::Transports transports_to(std::optional<Address> member, const Ip& ip) const override {
        return peers.transports_to(member, ip);
    }
    [[nodiscard]] link::Terms terms_for(const link::Link& link) const override { return policy.terms_for(link); }
    [[nodiscard]] std::vector<Rung> ladder_for(const link::Link& link) const override {
        return policy.ladder_for(link);
    }
    void link_changed(Time now, Address peer, const LinkState& before, const LinkState& after) override;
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
    Profile profile{context, underlay};
    link::SessionIndex link_index;
    Appeals appeals{context};
    Dialler dialler{context, underlay, profile, link_index, appeals, *this};
    Links links{context, underlay, profile, dialler, appeals, *this};
    RouterHost router_host{context, links, clock, [this](Address member) { presence.seen(member, clock); }};
    routing::Router router;
    trust::Reconciler reconciler;
    Forwarder forwarder{context, links, router};
    Sessions sessions{context, forwarder, *this};
    SendQueue send_queue;
    NameServer name_server{context, prefixes, send_queue};
    AccessControl access{context, underlay, prefixes, send_queue};
    TunPort tun{context, prefixes, send_queue, name_server, access};
    Reach reach{router, sessions, send_queue};
    StaticPeers peers{context, links, dialler, contacts};
    Beacons beacons{context, underlay, profile, links};
    Referrals referrals{context, underlay, links, contacts};
    HolePunch hole_punch{context, underlay, profile, links, dialler, send_queue};
    LinkSelector link_selector{context, underlay, profile, links, dialler, router, contacts, referrals, hole_punch};
    LinkPolicy policy{context, underlay, profile, links, router, reach, peers, link_selector, hole_punch};
    PartitionRepair partition_repair{context, underlay, profile,  links,        dialler,
                                     router,  reach,    contacts, link_selector};
    OldStandbys old_standbys{context, profile, links, dialler, router, reach, contacts};
    LandmarkCheck landmark_check{context, router, reach};
    JoinRelay join_relay{context, send_queue};
    Tracer tracer{context, links, router, send_queue};
    Presence presence{context, links, router, sessions, send_queue};
};

}  // namespace shoal::mesh
