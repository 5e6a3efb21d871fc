#include "mesh/discovery/link_selector.hpp"

#include <cstdlib>

#include "shoal/base/backoff.hpp"

namespace shoal::mesh {
namespace {

constexpr std::size_t max_trials = 3;
constexpr Duration trial_time = 4s;
/// With this many chosen in its own group, a member favours the other groups.
constexpr std::size_t enough_of_own_group = 4;

/// Where nobody else can be reached, looking costs battery for nothing. After this many failures in a row the member
/// rests, and then gets two tries before it rests again.
constexpr unsigned max_failures = 6;
constexpr Backoff rest_backoff{1h, 24h};
constexpr Duration failed_contact_time = 10min;
constexpr Duration declined_time = 6h;

constexpr Backoff referral_backoff{1s, 3h, 3};

}  // namespace

LinkSelector::LinkSelector(Context& context, const Underlay& underlay, const Profile& profile, Links& links,
                           Dialler& dialler, const routing::Router& router, Contacts& contacts, Referrals& referrals,
                           HolePunch& hole_punch)
    : context_(context),
      underlay_(underlay),
      profile_(profile),
      links_(links),
      dialler_(dialler),
      router_(router),
      contacts_(contacts),
      referrals_(referrals),
      hole_punch_(hole_punch) {}

void LinkSelector::keep(Time now, Address member) {
    chosen_.insert(member);
    links_.review(now, member);
}

void LinkSelector::drop(Time now, Address member) {
    chosen_.erase(member);
    trials_.erase(member);
    links_.review(now, member);
}

void LinkSelector::reconsider(Time now) {
    // The delay gathers a burst of changes, and its jitter keeps members that saw the same change from acting at once.
    wake(now + context_.random.between(20ms, 120ms));
}

void LinkSelector::link_changed(Time now, Address member, const LinkState& before, const LinkState& after) {
    if (before.up == after.up && before.routing == after.routing && before.declines == after.declines) return;
    const bool hub = Profile::is_hub(links_.peers().all().size());
    if (after.routing && !before.routing && profile_.explores() && !hub) {
        request_interval_ = referral_backoff.first;
        next_request_ = now + request_interval_;
        // Even with links enough, a member needs to know of others in case the mesh splits.
        if (!chosen_.contains(member) || !on_lan(member)) referrals_.ask(now, member);
    }
    if (before.routing && !after.up) {
        failures_ = std::min(failures_, max_failures - 2);
        rest_until_ = long_ago;
    }
    reconsider(now);
}

void LinkSelector::start_over(Time now) {
    failures_ = 0;
    rest_ = {};
    rest_until_ = long_ago;
    for (auto& [member, contact] : contacts_.all()) contact.retry_at = long_ago;
    for (const Address member : std::set(chosen_)) {
        if (!profile_.may_keep(on_lan(member))) drop(now, member);
    }
    reconsider(now);
}

void LinkSelector::handle_timeout(Time now) {
    if (now < deadline_) return;
    deadline_ = never;
    const bool declines = profile_.holds_back() || over_budget();
    if (std::exchange(declines_, declines) != declines) links_.review_all(now);
    review(now);
    shed(now);
    fill(now);
}

void LinkSelector::review(Time now) {
    for (const Address member : std::set(chosen_)) {
        const auto trial = trials_.find(member);
        if (const link::Link* link = links_.find_up(member)) {
            if (trial != trials_.end()) judge_trial(now, *link, trial->second.ends);
        } else if (trial == trials_.end()) {
            // It keeps its place while the link tries to recover.
            links_.find(member) == nullptr ? drop(now, member) : wake(now + 5s);
        } else if (now >= trial->second.ends) {
            drop(now, member);
            if (known(member)) count_failure(now);
        } else {
            if (now >= trial->second.introduce_at) {
                trial->second.introduce_at = never;
                hole_punch_.introduce(now, member);
            }
            wake(std::min(trial->second.introduce_at, trial->second.ends));
        }
    }
}

/// A peer that has no room says so a moment after the link is up. The newcomer gives way, so that no older link has to.
void LinkSelector::judge_trial(Time now, const link::Link& link, Time ends) {
    const Address member = link.peer();
    if (link.peer_declines() && links_.routing_links() > 1) {
        give_up(now, member);
        count_failure(now);
    } else if (now >= ends) {
        trials_.erase(member);
        if (!link.peer_declines()) failures_ = 0;
    } else {
        wake(ends);
    }
}

void LinkSelector::give_up(Time now, Address member) {
    drop(now, member);
    if (const auto contact = contacts_.all().find(member); contact != contacts_.all().end())
        contact->second.retry_at = now + declined_time;
}

std::size_t LinkSelector::pending_trials() const {
    return static_cast<std::size_t>(std::ranges::count_if(trials_, [this](const auto& trial) {
        const link::Link* link = links_.find_up(trial.first);
        return link == nullptr || link->role() != link::Role::routing;
    }));
}

void LinkSelector::count_failure(Time now) {
    if (++failures_ < max_failures) return;
    failures_ = max_failures - 2;
    rest_ = rest_backoff.after(rest_);
    rest_until_ = now + context_.random.between(rest_ / 2, rest_);
}

std::size_t LinkSelector::welcome_links() const {
    return static_cast<std::size_t>(std::ranges::count_if(links_.all_up(Links::max_followed), [](const auto* link) {
        return link->role() == link::Role::routing && !link->peer_declines();
    }));
}

bool LinkSelector::has_room() const {
    const auto most = profile_.budget();
    if (!most) return chosen_.size() < Profile::open_target;
    // One that holds back needs a neighbour that relays, and any that declines may be holding back too.
    if (profile_.holds_back() && trials_.empty() && welcome_links() == 0) return links_.routing_links() <= *most;
    return links_.routing_links() + pending_trials() < *most;
}

/// Gives up one chosen link that either end has no room for. The wait keeps two members from each giving up the
/// other's only remaining way.
void LinkSelector::shed(Time now) {
    std::vector<std::pair<double, Address>> surplus;
    for (const Address member : chosen_) {
        const link::Link* link = links_.find_up(member);
        if (link == nullptr || (!link->peer_declines() && !over_budget())) continue;
        const auto contact = contacts_.all().find(member);
        const bool wanted = contact != contacts_.all().end() && !link->peer_declines();
        surplus.emplace_back(wanted ? score(member, contact->second) : 0, member);
    }
    if (surplus.empty() || shed_at_ == never) {
        shed_at_ = surplus.empty() ? never : now + context_.random.between(5s, 20s);
    } else if (now >= shed_at_) {
        std::ranges::sort(surplus);
        const auto spare =
            std::ranges::find_if(surplus, [this](const auto& each) { return router_.has_other_way(each.second); });
        shed_at_ = now + context_.random.between(1s, 10s) * (spare == surplus.end() ? 6 : 1);
        if (spare != surplus.end()) give_up(now, spare->second);
    }
    wake(shed_at_);
}

void LinkSelector::fill(Time now) {
    while (has_room() && pending_trials() < max_trials) {
        const auto member = best_candidate(now);
        if (!member) break;
        try_member(now, *member, contacts_.all().at(*member));
    }
    seek_referrals(now);
}

double LinkSelector::score(Address member, const Contact& contact) const {
    const Address self = context_.self.address;
    const double nearness = 2 / (1 + to_milliseconds(contact.round_trip) / 50);
    const double common = (contact.on_lan ? 4 : 0) + nearness + context_.random.fraction();
    if (!profile_.budget()) {
        const auto own_group = static_cast<std::size_t>(std::ranges::count(chosen_, self.group, &Address::group));
        return common + (contact.open ? 1.5 : 0) + (links_.find_up(member) != nullptr ? 1 : 0) +
               ((member.group == self.group) == (own_group < enough_of_own_group) ? 2 : 0);
    }
    // Members that are next to each other by address choose each other, so that one link serves both.
    const auto apart = static_cast<double>(std::abs(std::int64_t{member.packed()} - self.packed()));
    return common + (contact.open && !contact.on_lan ? 8 : 0) + 6 / (1 + apart);
}

std::optional<Address> LinkSelector::best_candidate(Time now) {
    const auto count = [this](auto matches) {
        return static_cast<std::size_t>(std::ranges::count_if(chosen_, matches));
    };
    // One choice is kept for beyond the LAN, so that a site does not hang on its configured peers alone.
    const bool any_afar =
        std::ranges::any_of(contacts_.all(), [this](const auto& each) { return !on_lan(each.first); });
    const bool room_on_lan = count([this](Address member) { return on_lan(member); }) + (any_afar ? 1 : 0) <
                             profile_.budget().value_or(Profile::open_target);
    const bool looks_afar = profile_.explores() && !links_.peers().all().empty();
    // A newcomer on the LAN is not in the roster yet, but nor is an invention, so they are tried one at a time.
    const bool room_for_unknown = count([this](Address member) { return !known(member); }) == 0;
    // A link to another laptop is no use as a standby, and would cost a leaf the whole view.
    const bool only_servers = profile_.budget() && (profile_.holds_back() || router_.upstream()) && welcome_links() > 0;

    // With fewer links than this, it goes on looking on its LAN, where a try costs little.
    const std::size_t least_on_lan = profile_.budget() ? *profile_.budget() - 1 : Links::max_links;

    std::optional<Address> best;
    double best_score = 0;
    for (const auto& [member, contact] : contacts_.all()) {
        const link::Link* link = links_.find_up(member);
        const bool taken = chosen_.contains(member) || (link != nullptr && link->role() == link::Role::routing);
        const bool server = contact.open && !contact.on_lan;
        const bool worth_a_try = now >= rest_until_ || (server && contact.last_tried == long_ago) ||
                                 (contact.on_lan && links_.routing_links() < least_on_lan);
        const bool allowed = contact.on_lan ? (room_on_lan || profile_.holds_back()) && profile_.uses_lan() &&
                                                  (room_for_unknown || known(member))
                                            : looks_afar && known(member);
        if (taken || !allowed || !worth_a_try || now < contact.retry_at || (only_servers && !server)) continue;
        if (const double value = score(member, contact); value > best_score) {
            best = member;
            best_score = value;
        }
    }
    return best;
}

void LinkSelector::try_member(Time now, Address member, Contact& contact) {
    keep(now, member);
    contact.last_tried = now;
    if (links_.find_up(member) != nullptr) {
        trials_[member] = {never, now + trial_time};
        return wake(now + trial_time);
    }
    contact.retry_at = now + failed_contact_time;
    // A member that seems open may still be behind a firewall, which opens only if it dials too.
    const bool dial_alone = contact.on_lan || contact.open || contact.worked;
    if (dial_alone) dialler_.dial(now, contact.paths, member, 4);
    const Time introduce_at = !profile_.explores() ? never : dial_alone ? now + 1s : now;
    trials_[member] = {introduce_at, now + trial_time};
    wake(std::min(introduce_at, now + trial_time));
}

void LinkSelector::seek_referrals(Time now) {
    const auto neighbours = links_.all_up(Profile::most_on_a_laptop);
    if (!profile_.explores() || neighbours.empty()) return;
    if (now >= next_request_) {
        referrals_.ask(now, neighbours[context_.random.below(neighbours.size())]->peer());
        request_interval_ = referral_backoff.after(request_interval_);
        next_request_ = now + request_interval_;
    }
    wake(next_request_);
    if (rest_until_ > now) wake(rest_until_);
}

bool LinkSelector::on_lan(Address member) const {
    if (const link::Link* link = links_.find_up(member)) return underlay_.on_lan(link->path());
    const auto contact = contacts_.all().find(member);
    return contact != contacts_.all().end() && contact->second.on_lan;
}

}  // namespace shoal::mesh
