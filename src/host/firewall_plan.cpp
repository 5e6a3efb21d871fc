#include "host/firewall_plan.hpp"

#include <algorithm>
#include <array>

#include "shoal/packet/ip.hpp"

namespace shoal::host {
namespace {

using os::nft::Chain;

/// Before connection tracking and DNAT, which would hide the address that a packet was sent to.
constexpr int raw_priority = -300;
/// After other programs' chains at mangle (-150), which may have marks of their own, and before DNAT (-100) and
/// firewalld's reverse-path check (from -140).
constexpr int marking_priority = -145;
/// Just after DNAT, which gives a reply the address of a CLAT that is masqueraded.
constexpr int clat_priority = -99;
/// After the reverse-path check, wherever a version of firewalld has it (up to 10).
constexpr int unmarking_priority = 20;

constexpr std::array<std::uint8_t, 2> neighbour_discovery{135, 136};

/// With the mark, a firewall's reverse-path check finds the way that links use.
void mark_links(Chain& chain, const Situation& situation) {
    if (!situation.marks_replies()) return;
    for (const OwnPort& port : situation.intent.ports)
        chain.add().l4proto(port.protocol).dport(port.number).to_local().set_mark(situation.mark);
}

/// Links come to an address in the mesh only where a local network has given this machine that very address.
void drop_arrivals_at(const Ip& own, Chain& chain, const Situation& situation) {
    for (const mesh::Interface& interface : situation.interfaces) {
        if (std::ranges::count(interface.addresses, own, &Prefix::ip) == 0) continue;
        for (const OwnPort& port : situation.intent.ports)
            chain.add()
                .iifname(interface.name)
                .daddr(Prefix::host(own))
                .l4proto(port.protocol)
                .dport(port.number)
                .accept();
    }
    chain.add().daddr(Prefix::host(own)).drop();
}

Chain guard_arrivals(const Situation& situation) {
    const Intent& intent = situation.intent;
    Chain chain{"overlay_in", Chain::Hook::prerouting, raw_priority};
    chain.add().iifname(situation.interface_name).accept();
    chain.add().iifname("lo").accept();
    // Else a neighbour could have this machine forward its packets into the mesh as this member's own.
    for (const Prefix& own : intent.addresses) chain.add().saddr(Prefix::host(own.ip)).drop();
    mark_links(chain, situation);
    // The same check would drop neighbour discovery from a gateway whose address is routed into the mesh.
    for (const std::uint8_t type : neighbour_discovery) {
        if (situation.marks_replies())
            chain.add().l4proto(packet::protocol_icmp6).icmp_type(type).set_mark(situation.mark);
    }
    for (const mesh::Interface& interface : situation.interfaces) {
        if (interface.containers) chain.add().iifname(interface.name).accept();
    }
    for (const Prefix& subnet : intent.steering.served) chain.add().saddr(subnet).reverse_path_fits().accept();
    for (const Prefix& own : intent.addresses) drop_arrivals_at(own.ip, chain, situation);
    return chain;
}

void add_kill_switch(Chain& chain, const Situation& situation) {
    const mesh::Steering& steering = situation.intent.steering;
    for (const mesh::Interface& interface : situation.interfaces) {
        if (interface.tunnel && !is_clat(interface)) chain.add().oifname(interface.name).accept();
    }
    for (const auto& direct : {steering.local, steering.excluded, link_scope_prefixes()}) {
        for (const Prefix& prefix : direct) chain.add().daddr(prefix).accept();
    }
    // What keeps the uplink itself alive: neighbour solicitations and advertisements, and the renewal of a lease.
    for (const std::uint8_t type : neighbour_discovery)
        chain.add().l4proto(packet::protocol_icmp6).icmp_type(type).accept();
    chain.add().l4proto(packet::protocol_udp).sport(68).dport(67).accept();
    chain.add().drop();
}

/// Routing rules do most of this. A program gets past them by binding to an interface, and another VPN's rules may
/// come first.
Chain guard_departures(const Situation& situation) {
    const Intent& intent = situation.intent;
    Chain chain{"overlay_out", Chain::Hook::output, 0};
    chain.add().marked().accept();
    chain.add().oifname(situation.interface_name).accept();
    chain.add().oifname("lo").accept();
    for (const Ip& member : intent.steering.members_on_lans) chain.add().daddr(Prefix::host(member)).drop();
    for (const Prefix& own : intent.addresses) {
        for (const Prefix& part : situation.left_to_lans(own.network(), true)) chain.add().daddr(part).accept();
        chain.add().daddr(own.network()).drop();
    }
    if (situation.has_exit()) add_kill_switch(chain, situation);
    return chain;
}

/// Translation loses a packet's mark. But the kill switch guards a CLAT as it does an uplink, so whatever IPv6 comes
/// out of one has been let past already. That gets the mark, and so does the IPv6 that is on its way back.
Chain mark_translated(const Situation& situation) {
    Chain chain{"clat", Chain::Hook::prerouting, clat_priority};
    for (const mesh::Interface& interface : situation.interfaces) {
        if (!is_clat(interface)) continue;
        chain.add().family(false).iifname(interface.name).set_mark(situation.mark);
        // Only with the mark does the look-up pass over the exit's routes.
        chain.add().family(false).mark(0).set_mark(situation.mark).not_routed_by(interface.name).set_mark(0);
    }
    return chain;
}

}  // namespace

std::string firewall_table(std::uint32_t mark) {
    return fmt::format("shoal_{:x}", mark);
}

std::vector<Chain> plan_guards(const Situation& situation) {
    std::vector chains{guard_arrivals(situation), guard_departures(situation)};
    if (situation.has_exit() && std::ranges::any_of(situation.interfaces, is_clat))
        chains.push_back(mark_translated(situation));
    return chains;
}

std::vector<Chain> plan_reply_marks(const Situation& situation, const std::set<std::uint16_t>& listening) {
    if (!situation.marks_replies()) return {};
    Chain arriving{"replies_in", Chain::Hook::prerouting, marking_priority};
    arriving.add().ct_mark(reply_mark).mark(0).set_mark(reply_mark).accept();
    for (const os::Link& link : situation.network.links) {
        if (link.loopback || link.of_a_mesh) arriving.add().iifname(link.name).accept();
    }
    mark_links(arriving, situation);
    arriving.add().ct_new().ct_mark(0).mark(0).to_local().set_ct_mark(reply_mark).set_mark(reply_mark);

    // A port that is forwarded to a member: only the replies stay out of the mesh.
    Chain forwarded{"replies_forwarded", Chain::Hook::prerouting, unmarking_priority};
    forwarded.add().mark(reply_mark).ct_original().routed_by(situation.interface_name).set_mark(0);

    Chain leaving{"replies_out", Chain::Hook::output_rerouting, marking_priority};
    leaving.add().marked().accept();
    leaving.add().ct_mark(reply_mark).set_mark(reply_mark).accept();
    for (const Prefix& own : situation.intent.addresses) {
        leaving.add().saddr(own.network()).accept();
        leaving.add().daddr(own.network()).accept();
    }
    for (const std::uint16_t port : listening) {
        leaving.add()
            .l4proto(packet::protocol_tcp)
            .sport(port)
            .not_syn()
            .ct_new()
            .ct_mark(0)
            .set_ct_mark(reply_mark)
            .set_mark(reply_mark);
    }
    return {arriving, forwarded, leaving};
}

}  // namespace shoal::host
