// The one answer to what each link is for, and by which paths it may be sought. It asks the parts that choose links
// and the router, so nothing here can go out of date.
#pragma once

#include "mesh/discovery/link_selector.hpp"
#include "mesh/discovery/static_peers.hpp"
#include "mesh/reach.hpp"

namespace shoal::mesh {

class LinkPolicy {
public:
    LinkPolicy(const Context& context, const Underlay& underlay, const Profile& profile, const Links& links,
               const routing::Router& router, const Reach& reach, const StaticPeers& peers,
               const LinkSelector& selector, const HolePunch& hole_punch);

    [[nodiscard]] link::Terms terms_for(const link::Link& link) const;
    /// Every way in which the peer of a link may be found again.
    [[nodiscard]] std::vector<Rung> ladder_for(const link::Link& link) const;

private:
    [[nodiscard]] link::Role role_for(Address peer) const;
    [[nodiscard]] Duration keepalive_for(const link::Link& link) const;

    const Context& context_;
    const Underlay& underlay_;
    const Profile& profile_;
    const Links& links_;
    const routing::Router& router_;
    const Reach& reach_;
    const StaticPeers& peers_;
    const LinkSelector& selector_;
    const HolePunch& hole_punch_;
};

}  // namespace shoal::mesh
