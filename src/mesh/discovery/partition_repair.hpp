// Repairs a partition, whose halves each look whole from inside. It dials members that are heard or remembered but
// are outside the scope, and a link to one that the overlay cannot reach becomes a routing link.
#pragma once

#include <map>
#include <set>

#include "mesh/discovery/link_selector.hpp"
#include "mesh/reach.hpp"

namespace shoal::mesh {

class PartitionRepair {
public:
    PartitionRepair(Context& context, const Underlay& underlay, const Profile& profile, Links& links, Dialler& dialler,
                    const routing::Router& router, Reach& reach, Contacts& contacts, LinkSelector& link_selector);

    void beacon_heard(Time now, Address member, const Path& path);
    void link_changed(Time now, Address member, const LinkState& before, const LinkState& after);
    /// Looks for remembered members now, and then ever more rarely.
    void start_over(Time now);

    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return std::min({next_check_, next_unlinked_, next_round_}); }

private:
    /// The question whether the overlay reaches the peer of a link that carries no routing.
    struct Check {
        Time due;
        Time asked = never;
    };

    void check_links(Time now);
    bool check(Time now, Address member, Check& check);
    void dial_unlinked(Time now);
    void dial_remembered(Time now);
    [[nodiscard]] bool out_of_scope(Address member) const;

    Context& context_;
    const Underlay& underlay_;
    const Profile& profile_;
    Links& links_;
    Dialler& dialler_;
    const routing::Router& router_;
    Reach& reach_;
    Contacts& contacts_;
    LinkSelector& link_selector_;

    std::map<Address, Check> checks_;
    Time next_check_ = never;
    std::set<Address> unlinked_;  ///< Heard on the LAN, and not yet dialled.
    Time next_unlinked_ = never;
    /// One machine is one newcomer, however many a holder of the gate key invents.
    link::FairLimit newcomers_{context_.random, {5s, 4}};
    Time last_loss_ = long_ago;
    Duration round_interval_{};
    Time next_round_ = never;
};

}  // namespace shoal::mesh
