#include "mesh/link_policy.hpp"

namespace shoal::mesh {

LinkPolicy::LinkPolicy(const Context& context, const Underlay& underlay, const Profile& profile, const Links& links,
                       const routing::Router& router, const Reach& reach, const StaticPeers& peers,
                       const LinkSelector& selector, const HolePunch& hole_punch)
    : context_(context),
      underlay_(underlay),
      profile_(profile),
      links_(links),
      router_(router),
      reach_(reach),
      peers_(peers),
      selector_(selector),
      hole_punch_(hole_punch) {}

link::Terms LinkPolicy::terms_for(const link::Link& link) const {
    const Address peer = link.peer();
    const bool has_choice = profile_.holds_back() && links_.peers().all().size() > 1;
    const bool standby = has_choice && router_.is_standby(peer);
    // A dear link inside the horizon would still be preferred to any way beyond it.
    const bool withdrawn = link.delivery().blocked() && (link.terms().withdrawn || !reach_.routes_avoid(peer));
    return {.role = role_for(peer),
            .open = profile_.open() || (link.seen_as() && underlay_.is_own(*link.seen_as())),
            .withdrawn = withdrawn,
            .declines = selector_.declines(),
            .transports = peers_.transports_to(peer, link.path().remote.ip),
            .mtu = context_.settings.mtu,
            .keepalive = keepalive_for(link),
            .standby = standby,
            .has_standby = has_choice && !standby};
}

link::Role LinkPolicy::role_for(Address peer) const {
    if (peers_.lists(peer) || selector_.has_chosen(peer)) return link::Role::routing;
    return hole_punch_.wants_shortcut(peer) ? link::Role::shortcut : link::Role::none;
}

/// With equal timers both ends can go on probing at the same moment, where one would do.
Duration LinkPolicy::keepalive_for(const link::Link& link) const {
    if (context_.self.address < link.peer()) return profile_.keepalive() - 100ms;
    const bool waits = !link.peer_is_open() && profile_.has_usual_keepalive() && links_.peers().all().size() > 1;
    return profile_.keepalive() + (waits ? 900ms : 0ms);
}

std::vector<Rung> LinkPolicy::ladder_for(const link::Link& link) const {
    std::vector<Path> known;
    if (link.path().can_be_dialled()) known.push_back(link.path());
    for (const auto& spare : link.paths().spares()) {
        if (!spare.path.is_stream()) known.push_back(spare.path);
    }
    // No connection gets through a NAT unasked, and a link that nobody wants is not worth one.
    const bool streams = link.peer_is_open() && link.role() != link::Role::none && !peers_.lists(link.peer());
    std::vector<Rung> rungs = ladder(known, context_.settings, streams ? std::nullopt : std::optional(Transport::udp));
    std::ranges::copy(peers_.ladder_to(link.peer()), std::back_inserter(rungs));
    return rungs;
}

}  // namespace shoal::mesh
