#include "routing/leaves.hpp"

namespace shoal::routing {
namespace {

/// One round can be a message to every leaf, and an election goes through several claims.
constexpr Duration leaf_round_gap = 100ms;

/// A leaf never challenges a landmark, so it needs neither distances nor current weights.
bool ranks_alike(const std::optional<Claim>& a, const std::optional<Claim>& b) {
    return a && b ? !a->beats(*b) && !b->beats(*a) : !a && !b;
}

std::optional<Claim> claim_of(const std::optional<LandmarkUpdate>& update) {
    return update ? std::optional(update->claim) : std::nullopt;
}

}  // namespace

void Leaves::handle(Time /*now*/, Neighbour& from, const Lack& lack) {
    const auto found = leaves_.find(from.slot);
    if (found == leaves_.end() || !found->second.told_claim || found->second.told_claim->landmark != lack.signer)
        return;
    found->second.told_claim.reset();
    owed_.insert(from.slot);
}

void Leaves::update(Neighbour& neighbour) {
    const bool concerned = neighbour.treatment.leaf || neighbour.use.holds_back;
    if (!neighbour.introduced || (!concerned && !leaves_.contains(neighbour.slot))) return;
    Leaf& leaf = leaves_[neighbour.slot];
    by_upstream_.erase({leaf.upstream, neighbour.slot});
    leaf.upstream = neighbour.use.upstream;
    if (neighbour.use.kind == LinkUse::Kind::standby) by_upstream_.emplace(leaf.upstream, neighbour.slot);
    if (neighbour.treatment.leaf) {
        const auto [group, added] = groups_.try_emplace(neighbour.address.group);
        group->second.leaves.insert(neighbour.slot);
        if (added) changed_.insert(group->first);
    }
    // At once, as the end of a default route must come before the tables that replace it.
    tell(neighbour, leaf);
    if (!concerned) forget(neighbour);
}

void Leaves::forget(const Neighbour& neighbour) {
    const auto leaf = leaves_.extract(neighbour.slot);
    if (leaf.empty()) return;
    by_upstream_.erase({leaf.mapped().upstream, neighbour.slot});
    owed_.erase(neighbour.slot);
    const auto group = groups_.find(neighbour.address.group);
    if (group == groups_.end()) return;
    group->second.leaves.erase(neighbour.slot);
    if (group->second.leaves.empty()) groups_.erase(group);
}

void Leaves::landmark_changed(Group group) {
    if (groups_.contains(group)) changed_.insert(group);
}

void Leaves::upstream_lost(Time now, Address upstream) {
    for (auto it = by_upstream_.lower_bound({upstream, 0}); it != by_upstream_.end() && it->first == upstream; ++it) {
        Neighbour& standby = neighbours_.at(it->second);
        if (standby.suspicion.allow(now)) standby.stream.put(UpstreamLost{upstream});
    }
}

void Leaves::tell(Neighbour& neighbour, Leaf& leaf) {
    const LeafUpdate update{neighbour.treatment.leaf,
                            neighbour.treatment.leaf || neighbour.use.holds_back ? root_ : std::nullopt};
    if (update.default_route != leaf.told.default_route) leaf.told_claim.reset();
    if (std::exchange(leaf.told, update) != update) neighbour.stream.put(update);
    if (!update.default_route) return;

    const Group group = neighbour.address.group;
    // What holds at this moment may be gone again by the next round, which must then not pass this leaf over.
    if (LeafGroup& all = groups_.at(group); !ranks_alike(all.claim, claim_of(landmarks_.route(group))))
        all.diverged = true;
    const auto route = landmarks_.next_hop(group) == &neighbour ? std::nullopt : landmarks_.route(group);
    if (ranks_alike(leaf.told_claim, claim_of(route))) return;
    neighbour.stream.put(route ? Item(*route) : LandmarkDistance{group, {}});
    leaf.told_claim = claim_of(route);
}

void Leaves::look_for_news() {
    for (const Group changed : std::exchange(changed_, {})) {
        const auto found = groups_.find(changed);
        if (found == groups_.end()) continue;
        LeafGroup& group = found->second;
        const auto claim = claim_of(landmarks_.route(changed));
        if (std::exchange(group.diverged, false) || !ranks_alike(group.claim, claim))
            owed_.insert(group.leaves.begin(), group.leaves.end());
        group.claim = claim;
        // The landmark's next hop is told of no route, as it has a better one.
        const Neighbour* next = landmarks_.next_hop(changed);
        const auto via = next != nullptr ? std::optional(next->slot) : std::nullopt;
        for (const auto slot : {std::exchange(group.via, via), via}) {
            if (slot && group.leaves.contains(*slot)) owed_.insert(*slot);
        }
    }
    if (const auto root = landmarks_.root(); std::exchange(root_, root) != root) {
        for (const auto& [slot, leaf] : leaves_) owed_.insert(slot);
    }
}

void Leaves::advertise(Time now, Time& deadline) {
    if (leaves_.empty()) {
        root_ = landmarks_.root();
    } else if ((!changed_.empty() || root_ != landmarks_.root()) && reached(now, next_round_, deadline)) {
        look_for_news();
        if (!owed_.empty()) next_round_ = now + leaf_round_gap;
    }
    std::erase_if(owed_, [this](Slot slot) {
        Neighbour& neighbour = neighbours_.at(slot);
        if (!neighbour.stream.has_room()) return false;
        tell(neighbour, leaves_.at(slot));
        return true;
    });
}

}  // namespace shoal::routing
