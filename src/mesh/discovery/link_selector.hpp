// Picks this member's handful of routing links, within a budget that counts those which others have chosen too. It
// gives up a link only where there is another way, so nobody's only way in is dropped.
#pragma once

#include <map>
#include <set>

#include "mesh/discovery/referrals.hpp"
#include "mesh/nat/hole_punch.hpp"
#include "shoal/routing/router.hpp"

namespace shoal::mesh {

class LinkSelector {
public:
    LinkSelector(Context& context, const Underlay& underlay, const Profile& profile, Links& links, Dialler& dialler,
                 const routing::Router& router, Contacts& contacts, Referrals& referrals, HolePunch& hole_punch);

    /// Makes a routing link of one that is up, however many there are.
    void keep(Time now, Address member);
    /// Contacts or links have changed.
    void reconsider(Time now);
    void link_changed(Time now, Address member, const LinkState& before, const LinkState& after);
    /// The network or the settings have changed, so what failed may now work.
    void start_over(Time now);

    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return deadline_; }
    [[nodiscard]] bool has_chosen(Address member) const { return chosen_.contains(member); }
    /// Whether this member has more links than it wants.
    [[nodiscard]] bool declines() const { return declines_; }

private:
    struct Trial {
        Time introduce_at;
        Time ends;
    };

    void review(Time now);
    void fill(Time now);
    void shed(Time now);
    void judge_trial(Time now, const link::Link& link, Time ends);
    void give_up(Time now, Address member);
    /// Those that have yet to become routing links.
    [[nodiscard]] std::size_t pending_trials() const;
    void count_failure(Time now);
    void try_member(Time now, Address member, Contact& contact);
    void seek_referrals(Time now);
    void drop(Time now, Address member);
    [[nodiscard]] std::optional<Address> best_candidate(Time now);
    [[nodiscard]] double score(Address member, const Contact& contact) const;
    [[nodiscard]] bool over_budget() const {
        return links_.routing_links() > profile_.budget().value_or(Links::max_links);
    }
    /// The routing links whose peers do not decline them.
    [[nodiscard]] std::size_t welcome_links() const;
    [[nodiscard]] bool has_room() const;
    [[nodiscard]] bool on_lan(Address member) const;
    [[nodiscard]] bool known(Address member) const { return context_.roster.find(member) != nullptr; }
    void wake(Time when) { deadline_ = std::min(deadline_, when); }

    Context& context_;
    const Underlay& underlay_;
    const Profile& profile_;
    Links& links_;
    Dialler& dialler_;
    const routing::Router& router_;
    Contacts& contacts_;
    Referrals& referrals_;
    HolePunch& hole_punch_;

    std::set<Address> chosen_;  ///< Those on trial included.
    std::map<Address, Trial> trials_;
    bool declines_ = false;
    unsigned failures_ = 0;  ///< In a row.
    Duration rest_{};
    Time rest_until_ = long_ago;
    Time shed_at_ = never;
    Time next_request_ = long_ago;
    Duration request_interval_{};
    Time deadline_ = never;
};

}  // namespace shoal::mesh
