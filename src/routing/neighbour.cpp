#include "routing/neighbour.hpp"

#include <cmath>

namespace shoal::routing {
namespace {

constexpr Duration flap_half_life = 30s;
/// Two quick flaps are free: a restart or a change of network must not be held up.
constexpr double tolerated_flaps = 2.5;
constexpr Duration max_penalty = 60s;
/// The most that a member waits for the only link that brings it into scope.
constexpr Duration only_way_penalty = 1s;
/// Senders to a flapping member that has really gone get their errors this much later.
constexpr Duration linger_time = 5s;
constexpr std::size_t max_flap_histories = 2 * max_neighbours;

/// Gives the lowest number that is free, of `used` and `free` together.
std::uint32_t take_lowest(std::set<std::uint32_t>& free, std::size_t used) {
    return free.empty() ? static_cast<std::uint32_t>(used) : free.extract(free.begin()).value();
}

}  // namespace

double NeighbourList::Flaps::recent(Time now) const {
    return count * std::exp2(-to_seconds(now - counted) / to_seconds(flap_half_life));
}

double NeighbourList::recent_flaps(Time now, Address address) const {
    const auto found = flaps_.find(address);
    return found == flaps_.end() ? 0 : found->second.recent(now);
}

void NeighbourList::count_flap(Time now, Address address) {
    if (now - flaps_pruned_ > flap_half_life) {
        flaps_pruned_ = now;
        std::erase_if(flaps_, [&](const auto& entry) { return now - entry.second.counted > 10 * flap_half_life; });
    }
    if (flaps_.size() == max_flap_histories && !flaps_.contains(address)) {
        ++context_.counters.flap_history_full;
        return;
    }
    flaps_[address] = {recent_flaps(now, address) + 1, now};
}

Neighbour* NeighbourList::link_up(Time now, Address address, const LinkQuality& quality) {
    if (const auto lingering = by_address_.find(address); lingering != by_address_.end()) {
        Neighbour& neighbour = *lingering->second;
        neighbour.state = Neighbour::State::steady;
        neighbour.stream.restart();
        neighbour.review.set(neighbour.price.measure(now, quality));
        return &neighbour;
    }
    if (size() == max_neighbours) {
        ++context_.counters.neighbours_full;
        return nullptr;
    }
    const Slot slot = take_lowest(free_slots_, size());
    if (slot == slots_.size()) slots_.emplace_back();
    slots_[slot] = std::make_unique<Neighbour>(Neighbour{.address = address,
                                                         .slot = slot,
                                                         .stream{context_, address},
                                                         .price = Price(quality),
                                                         .review{reviews_, address},
                                                         .heard = now,
                                                         .held_back = context_.holds_back()});
    Neighbour& neighbour = at(slot);
    by_address_[address] = &neighbour;
    if (const double flaps = recent_flaps(now, address); flaps > tolerated_flaps) {
        ++context_.counters.links_damped;
        neighbour.state = Neighbour::State::damped;
        neighbour.since = now;
        neighbour.penalty = std::min(scaled(1s, std::exp2(std::min(flaps - 2, 10.0))), max_penalty);
        neighbour.review.set(now);
        damped_.insert(slot);
    }
    return &neighbour;
}

bool NeighbourList::link_down(Time now, Neighbour& neighbour, bool only_link) {
    if (!context_.draft()) count_flap(now, neighbour.address);
    if (!only_link || !neighbour.usable() || recent_flaps(now, neighbour.address) <= tolerated_flaps) return false;
    neighbour.state = Neighbour::State::lingering;
    neighbour.since = now;
    neighbour.review.set(now + linger_time);
    neighbour.stream.restart();
    neighbour.stream.pause();
    return true;
}

void NeighbourList::remove(Neighbour& neighbour) {
    const Slot slot = neighbour.slot;
    set_place(neighbour, false, 0);
    for (std::set<Slot>* set : {&in_use_, &routers_, &damped_, &unlisted_}) set->erase(slot);
    free_slots_.insert(slot);
    by_address_.erase(neighbour.address);
    slots_[slot].reset();
}

void NeighbourList::set_place(Neighbour& neighbour, bool wanted, std::size_t limit) {
    if (neighbour.place && !wanted) {
        by_place_.erase(*neighbour.place);
        free_places_.insert(*std::exchange(neighbour.place, std::nullopt));
    } else if (!neighbour.place && wanted && by_place_.size() < limit) {
        neighbour.place = take_lowest(free_places_, by_place_.size());
        by_place_[*neighbour.place] = &neighbour;
    }
}

void NeighbourList::classify(Neighbour& neighbour, bool large) {
    const auto put = [&](std::set<Slot>& set, bool member) {
        member ? void(set.insert(neighbour.slot)) : void(set.erase(neighbour.slot));
    };
    Treatment& treatment = neighbour.treatment;
    treatment.standby = neighbour.held_back || neighbour.use.kind == LinkUse::Kind::standby;
    treatment.leaf = large && !neighbour.held_back && neighbour.use.kind != LinkUse::Kind::full;
    put(in_use_, !treatment.standby && neighbour.state != Neighbour::State::damped);
    put(routers_, !treatment.leaf && !neighbour.awaited);

    const bool wanted = !treatment.standby && !neighbour.awaited;
    set_place(neighbour, wanted, treatment.leaf ? context_.settings.listed_leaves : max_listed);
    const bool has_room = neighbour.place || treatment.leaf;
    if (wanted && !has_room) ++context_.counters.neighbours_full;
    treatment.listed = neighbour.place && neighbour.state != Neighbour::State::damped;
    treatment.usable = wanted && has_room && neighbour.state == Neighbour::State::steady;
    put(unlisted_, treatment.usable && !neighbour.place);

    // A fixed price that is higher still says something of its own.
    const Cost price = neighbour.price.cost(context_.settings.metric);
    neighbour.cost = price < surcharge_ ? price + surcharge_ : price;
}

NeighbourList::Review NeighbourList::review(Time now, Neighbour& neighbour, bool in_scope, const Price::Beat& beat) {
    Time next = never;
    const bool repriced = neighbour.price.adopt(now, beat, next);
    if (!neighbour.up() && reached(now, neighbour.since + linger_time, next)) return Review::expired;
    if (neighbour.state == Neighbour::State::damped &&
        reached(now, neighbour.since + (in_scope ? neighbour.penalty : only_way_penalty), next)) {
        neighbour.state = Neighbour::State::steady;
        damped_.erase(neighbour.slot);
    }
    if (neighbour.introduced) {
        neighbour.awaited = false;
        if (neighbour.use != neighbour.said && neighbour.changes.allow(now)) neighbour.use = neighbour.said;
        if (neighbour.use != neighbour.said) next = std::min(next, now + 1s);
    }
    neighbour.review.set(next);
    return repriced ? Review::repriced : Review::plain;
}

void NeighbourList::for_each_to_review(Time now, const std::function<void(Neighbour&)>& visit) {
    reviews_.for_each_due(now, [&](Address address) { visit(*by_address_.at(address)); });
}

void NeighbourList::review_damped() {
    for (const Slot slot : damped_) at(slot).review.set(long_ago);
}

std::vector<Address> NeighbourList::silent(Time now, Time& deadline) const {
    std::vector<Address> result;
    for (const Neighbour& neighbour : all()) {
        const Time timeout = neighbour.heard + context_.settings.neighbour_timeout;
        if (reached(now, timeout + 1us, deadline)) result.push_back(neighbour.address);
    }
    return result;
}

std::vector<Neighbour*> NeighbourList::overflowing(Time now) {
    std::vector<Neighbour*> result;
    context_.streams.for_each_due(now, [&](Address address) {
        Neighbour* neighbour = find(address);
        if (neighbour != nullptr && neighbour->stream.overflowing()) result.push_back(neighbour);
    });
    return result;
}

void NeighbourList::transmit(Time now, Time& deadline) {
    context_.draft() ? broadcast_.transmit(now, {}) : broadcast_.pause();
    context_.streams.for_each_due(now, [&](Address address) {
        Neighbour& neighbour = *by_address_.at(address);
        neighbour.up() ? neighbour.stream.transmit(now, neighbour.price.round_trip()) : neighbour.stream.pause();
    });
    deadline = std::min({deadline, context_.streams.next(), std::max(now, reviews_.next())});
}

Neighbour* NeighbourList::upstream() const {
    Neighbour* only = in_use_.size() == 1 ? &at(*in_use_.begin()) : nullptr;
    return only != nullptr && only->usable() && only->leaf_update.default_route ? only : nullptr;
}

bool NeighbourList::is_unlisted_leaf(Address address) const {
    if (unlisted_.empty()) return false;
    const Neighbour* neighbour = find(address);
    return neighbour != nullptr && neighbour->usable() && !neighbour->place;
}

bool NeighbourList::lingers(Address address) const {
    const auto found = by_address_.find(address);
    return found != by_address_.end() && !found->second->up();
}

Neighbour* NeighbourList::find(Address address) const {
    const auto found = by_address_.find(address);
    return found != by_address_.end() && found->second->up() ? found->second : nullptr;
}

}  // namespace shoal::routing
