#include "mesh/discovery/partition_repair.hpp"

#include <cstdlib>
#include <utility>

#include "shoal/base/backoff.hpp"

namespace shoal::mesh {
namespace {

/// Time for a handshake and an answer across the overlay.
constexpr Duration check_time = 2s;
constexpr Duration recheck_interval = 20s;

/// Between rounds of dialling remembered members: with links, and with none.
constexpr Backoff round_backoff{3s, 30min};
constexpr Backoff isolated_round_backoff{3s, 20s};
constexpr std::size_t isolated_round_size = 8;
constexpr std::size_t round_size = 4;
/// From then on a laptop dials only one in each round, and waits three times as long. Most of those that it misses are
/// simply switched off.
constexpr Duration late_round = 3min;
constexpr Duration reached_for = 24h;

/// A member that arrives or is alone sends beacons more often than this, and any other less often than the second.
constexpr Duration routine_beacon_from = 1min;
constexpr Duration routine_beacon_until = 15min;
/// After the loss of a link, even a routine beacon may come from the other half.
constexpr Duration split_suspected_for = 30min;

}  // namespace

PartitionRepair::PartitionRepair(Context& context, const Underlay& underlay, const Profile& profile, Links& links,
                                 Dialler& dialler, const routing::Router& router, Reach& reach, Contacts& contacts,
                                 LinkSelector& link_selector)
    : context_(context),
      underlay_(underlay),
      profile_(profile),
      links_(links),
      dialler_(dialler),
      router_(router),
      reach_(reach),
      contacts_(contacts),
      link_selector_(link_selector) {}

void PartitionRepair::beacon_heard(Time now, Address member, const Path& path) {
    const bool unheard_of = context_.roster.find(member) == nullptr && !contacts_.all().contains(member);
    if (unheard_of && !newcomers_.allow(now, path.remote.ip.bytes)) return context_.counters.add(Count::offer_limit);
    Contact& contact = contacts_.heard_of(member, path);
    contact.on_lan = true;
    contact.round_trip = {};
    links_.add_candidate(now, member, path);

    const Duration gap = now - std::exchange(contact.last_beacon, now);
    // Each beacon comes in both IP families, and perhaps to two ports.
    const bool routine = gap < 100ms || (gap > routine_beacon_from && gap < routine_beacon_until &&
                                         now - last_loss_ > split_suspected_for && !links_.peers().all().empty());
    if (routine) return;
    contact.retry_at = std::min(contact.retry_at, contact.last_tried + 2s);
    link_selector_.reconsider(now);
    if (links_.find_up(member) != nullptr) return;
    unlinked_.insert(member);
    if (unlinked_.size() > Contacts::max_contacts) {
        std::erase_if(unlinked_, [this](Address other) { return !contacts_.all().contains(other); });
    }
    // Everyone on the LAN has heard the same beacon. The more they are, the longer each leaves it to the others.
    const auto listeners = static_cast<int>(std::min<std::size_t>(contacts_.all().size(), 30));
    if (next_unlinked_ == never) next_unlinked_ = now + context_.random.between(200ms, 300ms + 50ms * listeners);
}

void PartitionRepair::link_changed(Time now, Address member, const LinkState& before, const LinkState& after) {
    if (after.up && !after.routing && !checks_.contains(member)) {
        // Both ends may be about to check, and once one has made it a routing link the other need not.
        const Time due = now + context_.random.between(200ms, 800ms);
        checks_[member] = {due};
        next_check_ = std::min(next_check_, due);
    }
    if (before.up && !after.up && !before.routing && !profile_.explores()) {
        // Neither end wanted the link, so dialling again would only bring it back for a few seconds at a time.
        if (const auto contact = contacts_.all().find(member); contact != contacts_.all().end())
            contact->second.worked = false;
    }
    if (before.routing && !after.up) {
        // The routes need a moment to show who has become unreachable with it.
        round_interval_ = round_backoff.first;
        last_loss_ = now;
        next_round_ = std::min(next_round_, now + context_.random.between(1s, 2s));
    }
}

void PartitionRepair::start_over(Time now) {
    for (auto& [member, contact] : contacts_.all()) contact.reached = long_ago;
    round_interval_ = {};
    next_round_ = now;
}

void PartitionRepair::handle_timeout(Time now) {
    if (now >= next_check_) check_links(now);
    if (now >= next_unlinked_) dial_unlinked(now);
    if (now >= next_round_) dial_remembered(now);
}

void PartitionRepair::check_links(Time now) {
    next_check_ = never;
    for (auto item = checks_.begin(); item != checks_.end();) {
        if (now >= item->second.due && !check(now, item->first, item->second)) {
            item = checks_.erase(item);
        } else {
            next_check_ = std::min(next_check_, item++->second.due);
        }
    }
}

/// False once there is nothing more to check.
bool PartitionRepair::check(Time now, Address member, Check& check) {
    const link::Link* link = links_.find_up(member);
    if (link == nullptr || link->role() == link::Role::routing) return false;
    const bool may_choose = profile_.may_keep(underlay_.on_lan(link->path()));

    if (!may_choose || reach_.in_scope(member) || reach_.answered_since(member, check.asked)) {
        check = {now + recheck_interval};
        if (const auto contact = contacts_.all().find(member); may_choose && contact != contacts_.all().end())
            contact->second.reached = now;
        return true;
    }
    // A route to its group's landmark says nothing: that may be the landmark of this half.
    if (check.asked == never && reach_.has_route(member)) {
        reach_.ask(now, member);
        check = {now + check_time, now};
        return true;
    }
    link_selector_.keep(now, member);
    return false;
}

void PartitionRepair::dial_unlinked(Time now) {
    std::erase_if(unlinked_,
                  [this](Address member) { return !out_of_scope(member) || !contacts_.all().contains(member); });
    next_unlinked_ = never;
    if (unlinked_.empty()) return;
    const auto drawn =
        std::next(unlinked_.begin(), static_cast<std::ptrdiff_t>(context_.random.below(unlinked_.size())));
    dialler_.dial(now, contacts_.all().at(*drawn).paths, *drawn, 4);
    unlinked_.erase(drawn);
    next_unlinked_ = now + context_.random.between(1s, 2s);
}

void PartitionRepair::dial_remembered(Time now) {
    const bool isolated = links_.peers().all().empty();
    const bool first_round = round_interval_ == Duration{};
    // Without direct links, a member only lets those that it was linked with know that it is back.
    const bool exploring = profile_.explores();

    // A leaf has nobody in scope, but has a large mesh behind it. It looks only for members that it can dial outright.
    const bool leaf = router_.upstream().has_value();
    std::vector<std::pair<Address, Contact*>> missing;
    for (auto& [member, contact] : contacts_.all()) {
        const bool allowed = exploring || (contact.worked && (first_round || isolated));
        // A split that comes later is for those to mend who lose a link by it.
        const bool reached = contact.reached > std::max(last_loss_, now - reached_for);
        // One that an admin has revoked may have been told the same of those who hold that admin's removal.
        const bool wanted = context_.roster.find(member) != nullptr || !context_.in_good_standing();
        if (allowed && !reached && (contact.open || !leaf) && wanted && out_of_scope(member))
            missing.emplace_back(member, &contact);
    }
    std::ranges::sort(missing, {}, [this](const auto& item) {
        // The nearest by address first, so that two members behind NATs dial each other at about the same time.
        const auto apart = std::abs(std::int64_t{item.first.packed()} - context_.self.address.packed());
        return std::tuple(std::max(item.second->last_tried, last_loss_), !item.second->worked, !item.second->open,
                          apart);
    });
    const bool sparing = leaf || (round_interval_ >= late_round && !profile_.open());
    missing.resize(std::min(missing.size(), isolated ? isolated_round_size : sparing ? 1 : round_size));

    for (const auto& [member, contact] : missing) {
        contact->last_tried = now;
        const bool climbs = isolated && !first_round && contact->open;
        const auto only = climbs ? std::nullopt : std::optional(Transport::udp);
        dialler_.dial(now, ladder(contact->paths, context_.settings, only), member, sparing ? 1 : 3);
    }
    round_interval_ = (isolated ? isolated_round_backoff : round_backoff).after(round_interval_);
    const Duration wait = round_interval_ * (sparing && round_interval_ >= late_round && !isolated ? 3 : 1);
    next_round_ = now + context_.random.between(wait * 3 / 4, wait);
}

bool PartitionRepair::out_of_scope(Address member) const {
    return links_.find_up(member) == nullptr && !reach_.in_scope(member);
}

}  // namespace shoal::mesh
