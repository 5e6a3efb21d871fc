#include "routing/relay_policy.hpp"

#include <algorithm>
#include <ranges>

namespace shoal::routing {
namespace {

/// A bridge prices its links above any ordinary path. Landmark routes then avoid it as soon as they can, which is how
/// it learns of another way beyond its horizon. Of two bridges side by side, the random part has all routes take one.
constexpr std::uint32_t least_surcharge = 1U << 17U;

/// A standby's price must be under half of the upstream's by this much, which is 10 ms of round trip.
constexpr Cost upstream_margin{5};

// Each wait is drawn from between this and half as much again, so that two members do not act on the same news at once.
/// Outlasts an election, during which two members that can reach each other may have different roots.
constexpr Duration bridge_wait = 2500ms;
/// A neighbour that has no other link need only be given time to make one.
constexpr Duration dead_end_wait = 300ms;
constexpr Duration unbridge_wait = 1s;

constexpr Duration view_time = 1min;

}  // namespace

RelayPolicy::RelayPolicy(Context& context, NeighbourList& neighbours, const ScopeTable& scope,
                         const LandmarkVector& landmarks, Update update)
    : context_(context), neighbours_(neighbours), scope_(scope), landmarks_(landmarks), update_(std::move(update)) {}

void RelayPolicy::restart(Time now) {
    change_at_.clear();
    changed_ = true;
    if (context_.holds_back()) return;
    set_bridging(now, false);
    for (Neighbour& neighbour : neighbours_.all()) hold_back(now, neighbour, false);
}

void RelayPolicy::hold_back(Time now, Neighbour& neighbour, bool held_back) {
    neighbour.held_back = held_back;
    changed_ = true;
    update_(now, neighbour);
}

void RelayPolicy::set_bridging(Time now, bool bridging) {
    if (std::exchange(bridging_, bridging) == bridging) return;
    const auto random = static_cast<std::uint32_t>(context_.phase * least_surcharge);
    neighbours_.set_surcharge(Cost{bridging ? least_surcharge + random : 0});
    for (Neighbour& neighbour : neighbours_.all()) update_(now, neighbour);
}

bool RelayPolicy::is_dead_end(const Neighbour& neighbour) const {
    if (neighbour.use.kind == LinkUse::Kind::leaf) return true;
    // A neighbour that sends only a leaf update sends no records, so the one that is held of it may be out of date.
    return !neighbour.leaf_update.root && scope_.lists_only_this_member(neighbour.address);
}

std::pair<bool, bool> RelayPolicy::faults(const Neighbour& neighbour) const {
    return {neighbour.use.holds_back || is_dead_end(neighbour), neighbour.state != Neighbour::State::steady};
}

RelayPolicy::Links RelayPolicy::sorted_links() const {
    Links links;
    for (Neighbour& neighbour : neighbours_.all()) {
        if (neighbour.up()) (neighbour.held_back ? links.standbys : links.listed).push_back(&neighbour);
    }
    for (auto* list : {&links.listed, &links.standbys}) {
        std::ranges::sort(*list, {},
                          [this](const Neighbour* each) { return std::tuple(faults(*each), each->cost, each->slot); });
    }
    return links;
}

bool RelayPolicy::has_other_way(const Neighbour& neighbour) const {
    if (!neighbour.treatment.standby)
        return landmarks_.shows_other_way(neighbour.slot) || scope_.connected_without_link(neighbour.address);
    if (scope_.contains(neighbour.address)) return true;
    const auto root = landmarks_.root();
    // Version 0.1.0 names no root, but advertises every landmark.
    return root && (neighbour.leaf_update.root == root || landmarks_.advertises(neighbour.slot, *root));
}

bool RelayPolicy::clearly_better(const Neighbour& standby, const Neighbour& upstream) const {
    if (!standby.introduced) return false;
    if (faults(standby) != faults(upstream)) return faults(standby) < faults(upstream);
    const bool relays = !faults(standby).first;
    return relays && standby.cost + standby.cost + upstream_margin < upstream.cost && has_other_way(standby);
}

/// Nothing while the link is as it should be.
std::optional<Duration> RelayPolicy::wait_to_change(const Neighbour& neighbour, const Links& links) {
    if (!neighbour.held_back) {
        if (links.listed.size() == 1 || !has_other_way(neighbour)) return std::nullopt;
        return &neighbour == links.listed.front() ? 2 * unbridge_wait : unbridge_wait;
    }
    if (context_.settings.relay == Relay::never || !neighbour.introduced || has_other_way(neighbour))
        return std::nullopt;
    if (is_dead_end(neighbour)) return dead_end_wait;
    // A member whose own upstream has yet to list it can reach nobody, and leaves the first move to that one.
    return scope_.size() > 0 || neighbours_.upstream() != nullptr ? bridge_wait : 2 * bridge_wait;
}

bool RelayPolicy::change_one(Time now, Time& deadline) {
    const Links links = sorted_links();
    const auto& [listed, standbys] = links;
    if (listed.empty()) {
        if (!standbys.empty()) hold_back(now, *standbys.front(), false);
        return !standbys.empty();
    }
    if (listed.size() > 1 && context_.settings.relay == Relay::never) {
        hold_back(now, *listed.back(), true);
        return true;
    }
    if (listed.size() == 1 && !standbys.empty() && clearly_better(*standbys.front(), *listed.front())) {
        hold_back(now, *listed.front(), true);
        hold_back(now, *standbys.front(), false);
        return true;
    }
    std::map<Address, Time> change_at;
    for (Neighbour& neighbour : neighbours_.all()) {
        const auto wait = neighbour.up() ? wait_to_change(neighbour, links) : std::nullopt;
        if (!wait) continue;
        Time due = now + context_.random.between(*wait, *wait * 3 / 2);
        if (const auto former = change_at_.find(neighbour.address); former != change_at_.end()) {
            due = std::min(due, former->second);
        } else if (neighbour.held_back && neighbour.suspicion.allow(now)) {
            context_.host.suspect(neighbour.address);  // More often than not, it is out of reach because it is gone.
        }
        if (reached(now, due, deadline)) {
            hold_back(now, neighbour, !neighbour.held_back);
            return true;
        }
        change_at[neighbour.address] = due;
    }
    change_at_ = std::move(change_at);
    return false;
}

void RelayPolicy::run(Time now, Time& deadline) {
    if (!context_.holds_back()) return;
    // One change can remove the reason for any other, so each is judged by tables that have followed the last.
    while (change_one(now, deadline)) change_at_.clear();
    const Links links = sorted_links();
    set_bridging(now, links.listed.size() > 1);
    const Address upstream = links.listed.empty() ? Address() : links.listed.front()->address;
    changed_ |= std::exchange(upstream_, upstream) != upstream;
}

void RelayPolicy::want_view(Time now) {
    view_until_ = now + view_time;
}

void RelayPolicy::tell(Neighbour& neighbour) {
    LinkUse use{.holds_back = context_.holds_back()};
    const std::set<Slot>& in_use = neighbours_.in_use();
    if (neighbour.held_back) {
        use.kind = LinkUse::Kind::standby;
        use.upstream = upstream_;
    } else if (!has_view_ && in_use.size() == in_use.count(neighbour.slot)) {
        use.kind = LinkUse::Kind::leaf;
    }
    if (neighbour.stream.open() && std::exchange(neighbour.told, use) != use) neighbour.stream.put(use);
}

void RelayPolicy::announce(Time now, Time& deadline) {
    const bool wants_view = !reached(now, view_until_, deadline);
    changed_ |= std::exchange(has_view_, wants_view) != wants_view;
    const auto first = neighbours_.in_use() | std::views::take(2);
    const bool several = announced_.size() == 2 && neighbours_.in_use().size() >= 2;
    if (!std::exchange(changed_, false) && (several || std::ranges::equal(first, announced_))) return;
    announced_.clear();
    std::ranges::copy(first, std::back_inserter(announced_));
    for (Neighbour& neighbour : neighbours_.all()) tell(neighbour);
}

}  // namespace shoal::routing
