#include "routing/parts.hpp"

#include <utility>

namespace shoal::routing {
namespace {

/// What arrives together is worked on together.
constexpr Duration batch_time = 2ms;
constexpr Duration busy_batch_time = 20ms;
constexpr int draft_batches_a_period = 20;

}  // namespace

void Router::Parts::wake(Time now) {
    const Duration quiet_batch = fisheye.busy(now) ? busy_batch_time : batch_time;
    const Duration batch =
        context.draft() ? context.settings.scopes.front().period / draft_batches_a_period : quiet_batch;
    deadline = std::min(deadline, now + batch);
}

void Router::Parts::link_changed(Time now, const Neighbour& neighbour, bool in_record, bool lost) {
    if (in_record) {
        survey_due = true;
        fisheye.links_changed(now, lost);
    }
    landmarks.link_changed(neighbour);
    drifters.link_changed(neighbour);
}

void Router::Parts::update(Time now, Neighbour& neighbour, bool repriced) {
    const Treatment before = neighbour.treatment;
    const Cost former_cost = neighbour.cost;
    neighbours.classify(neighbour, serves_leaves);
    const Treatment& after = neighbour.treatment;
    if (after.leaf != before.leaf) {
        landmarks.forget_told(neighbour.slot);
        if (landmarks.next_hop(neighbour.address.group) == &neighbour) drifters.landmark_moved(neighbour.address.group);
    }
    leaves.update(neighbour);
    if (neighbour.place || !after.leaf) fisheye.listed(neighbour);
    if (repriced || after != before || neighbour.cost != former_cost)
        link_changed(now, neighbour, before.listed || after.listed, before.listed && !after.listed);
}

void Router::Parts::update_all(Time now) {
    for (Neighbour& neighbour : neighbours.all()) update(now, neighbour);
}

void Router::Parts::review(Time now, Neighbour& neighbour) {
    using enum NeighbourList::Review;
    // A leaf cannot see how many its record reaches, and the price of its one link moves no route.
    const std::size_t audience = was_leaf ? max_neighbours : scope.size();
    const auto outcome =
        neighbours.review(now, neighbour, scope.contains(neighbour.address), Price::beat_for(audience, context.phase));
    outcome == expired ? remove(now, neighbour) : update(now, neighbour, outcome == repriced);
}

void Router::Parts::remove(Time now, Neighbour& neighbour) {
    end_session(neighbour);
    link_changed(now, neighbour, neighbour.treatment.listed, true);
    neighbours.remove(neighbour);
}

void Router::Parts::judge_size(Time now) {
    const std::size_t size = std::max(scope.size(), neighbours.size());
    const std::size_t least = large ? context.settings.large_mesh * 2 / 3 : context.settings.large_mesh;
    // Without a horizon there are no landmarks, by which alone a leaf knows what it can reach.
    large = !context.draft() && context.settings.horizon != 0 && size >= least;
    // With one link in use it may be a leaf itself.
    const bool serves = large && neighbours.in_use().size() > 1;
    if (std::exchange(serves_leaves, serves) != serves) update_all(now);
}

/// A leaf has no scope to count, and a member that holds back should not draw a group's traffic.
std::uint32_t Router::Parts::weight() const {
    if (neighbours.upstream() != nullptr) return 1;
    return context.holds_back() ? std::min(scope.weight(), 1U) : scope.weight();
}

void Router::Parts::handle(Time now, Neighbour& from, const LinkUse& use) {
    from.said = use;
    review(now, from);  // At once, as what follows in the message may depend on it.
}

void Router::Parts::handle(Time /*now*/, Neighbour& from, const LeafUpdate& update) {
    if (std::exchange(from.leaf_update, update).default_route != update.default_route)
        landmarks.forget_heard(from.slot);
}

void Router::Parts::handle(Time now, Neighbour& from, const UpstreamLost& lost) {
    Neighbour* upstream = neighbours.find(lost.upstream);
    if (from.held_back && upstream != nullptr && upstream->suspicion.allow(now)) context.host.suspect(lost.upstream);
}

void Router::Parts::end_session(Neighbour& neighbour) {
    register_afresh |= landmarks.next_hop(context.self.group) == &neighbour;
    neighbour.missed_signers.clear();
    neighbour.missed_too_many = false;
    neighbour.introduced = false;
    neighbour.said = neighbour.told = {};
    neighbour.leaf_update = {};
    fisheye.forget(neighbour);
    landmarks.forget(neighbour.slot);
    drifters.forget(neighbour);
    leaves.forget(neighbour);
}

void Router::Parts::restart_session(Neighbour& neighbour) {
    end_session(neighbour);
    neighbour.stream.restart();
}

void Router::Parts::limit_backlog(Neighbour& neighbour) {
    if (!neighbour.stream.overflowing()) return;
    ++context.counters.backlog_full;
    restart_session(neighbour);
}

void Router::Parts::link_down(Time now, Neighbour& neighbour) {
    const Origin* theirs = std::as_const(topology).find(neighbour.address);
    const bool theirs_only = neighbour.treatment.leaf || (theirs != nullptr && theirs->edges.size() == 1);
    const bool has_standby = context.holds_back() && neighbours.size() > 1;
    const bool only_link = !has_standby && (topology.self().edges.size() == 1 || theirs_only);
    leaves.upstream_lost(now, neighbour.address);
    if (!neighbours.link_down(now, neighbour, only_link)) return remove(now, neighbour);
    end_session(neighbour);
    update(now, neighbour);
}

void Router::Parts::deliver(Time now, Neighbour& from, const Message& message) {
    const auto hand_to = [&](auto& table, const auto& item) {
        if constexpr (requires { table.handle(now, from, item); }) table.handle(now, from, item);
    };
    context.counters.malformed += message.unreadable;
    const bool first = !std::exchange(from.introduced, true);
    for (const Item& any : message.items) {
        std::visit(
            [&](const auto& item) {
                hand_to(*this, item);
                hand_to(leaves, item);
                hand_to(fisheye, item);
                hand_to(landmarks, item);
                hand_to(drifters, item);
            },
            any);
    }
    if (first && !context.draft()) review(now, from);
}

/// Brings the three tables up to date with what has been heard. It sends nothing.
void Router::Parts::recompute(Time now) {
    survey_due |= topology.relink();
    const Neighbour* upstream = neighbours.upstream();
    if (was_leaf != (upstream != nullptr)) {
        was_leaf = !was_leaf;
        survey_due = true;
        if (upstream != nullptr) landmarks.link_changed(*upstream);
    }
    if (std::exchange(survey_due, false)) {
        scope.survey(now);
        fisheye.rescan();
        neighbours.review_damped();
    }
    landmarks.select([this](Group group, bool moved) {
        leaves.landmark_changed(group);
        if (!moved) return;
        drifters.landmark_moved(group);
        register_afresh |= group == context.self.group;
    });
    // A registration that is not repeated is cheap, so in the quiet profile members in the landmark's scope register
    // too. Their path is then ready before they drift, and two runs of one key always meet at the landmark.
    const bool registers = landmarks.next_hop(context.self.group) != nullptr &&
                           !(context.draft() && scope.contains(landmarks.landmark(context.self.group)->landmark));
    drifters.set_registered(registers, std::exchange(register_afresh, false));
    drifters.select();
}

/// Asks each neighbour again for what it sent before the signer's key was known.
void Router::Parts::recheck(Time now) {
    recheck_at = never;
    rechecked = now;
    for (Neighbour& neighbour : neighbours.all()) {
        if (neighbour.missed_too_many) restart_session(neighbour);
        for (const Address member : std::exchange(neighbour.missed_signers, {})) neighbour.stream.put(Lack{member});
    }
}

void Router::Parts::speak_periodically(Time now) {
    for (std::size_t i = 0; i < scope_turns.size(); ++i) {
        if (!reached(now, scope_turns[i], deadline)) continue;
        const Duration period = context.settings.scopes[i].period;
        scope_turns[i] += period * (1 + (now - scope_turns[i]) / period);
        deadline = std::min(deadline, scope_turns[i]);
        if (i == 0) {
            fisheye.originate(now, true);
            landmarks.renew_and_expire(now, stale_periods * period);
            drifters.repeat_and_expire(now, stale_periods * period);
            recompute(now);
            landmarks.broadcast();
            drifters.advertise();
        }
        fisheye.broadcast(now, i);
    }
}

void Router::Parts::step(Time now) {
    deadline = never;
    if (context.draft()) {
        for (const Address silent : neighbours.silent(now, deadline)) link_down(now, *neighbours.find(silent));
    } else if (reached(now, recheck_at, deadline)) {
        recheck(now);
    }
    for (Neighbour* neighbour : neighbours.overflowing(now)) limit_backlog(*neighbour);
    if (signer.jump(now, deadline)) {
        fisheye.originate(now, true);
        register_afresh = true;
    }
    recompute(now);
    neighbours.for_each_to_review(now, [&](Neighbour& neighbour) { review(now, neighbour); });

    if (context.draft()) {
        speak_periodically(now);
    } else {
        relay_policy.run(now, deadline);
        judge_size(now);
        relay_policy.announce(now, deadline);
        fisheye.originate_if_due(now, deadline);
        landmarks.renew_if_asked(now, deadline);
    }
    recompute(now);
    if (context.settings.horizon != 0) election.run(now, weight(), was_leaf, deadline);
    recompute(now);

    if (!context.draft()) {
        leaves.advertise(now, deadline);
        landmarks.advertise(now, deadline);
        drifters.advertise();
        fisheye.pass_on(now, deadline);
    }
    neighbours.transmit(now, deadline);
}

}  // namespace shoal::routing
