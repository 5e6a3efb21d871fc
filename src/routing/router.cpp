#include "shoal/routing/router.hpp"

#include <utility>

#include "routing/parts.hpp"

namespace shoal::routing {
namespace {

/// A roster comes in many batches, and each may make neighbours repeat what could not be checked.
constexpr Duration min_recheck_gap = 200ms;

}  // namespace

Router::Router(Address self, const Settings& settings, Host& host, Random& random, Time now)
    : parts_(new Parts{.context = {self, settings, host, random}}) {
    if (!parts_->context.draft()) return;
    parts_->deadline = now + scaled(settings.scopes.front().period, parts_->context.phase);
    parts_->scope_turns.assign(settings.scopes.size(), parts_->deadline);
}

Router::Router(Router&&) noexcept = default;
Router::~Router() = default;

void Router::link_up(Time now, Address neighbour, const LinkQuality& quality) {
    if (Neighbour* known = parts_->neighbours.find(neighbour)) {
        link_changed(now, neighbour, quality);
        if (parts_->context.draft()) return;
        parts_->restart_session(*known);
        parts_->recompute(now);
    } else if (neighbour != parts_->context.self) {
        const bool lingered = parts_->neighbours.lingers(neighbour);
        if (Neighbour* added = parts_->neighbours.link_up(now, neighbour, quality)) {
            added->awaited = parts_->large && !lingered;
            parts_->update(now, *added);
            parts_->relay_policy.run(now, parts_->deadline);
            parts_->judge_size(now);
        }
    }
    parts_->wake(now);
}

void Router::link_changed(Time now, Address neighbour, const LinkQuality& quality) {
    Neighbour* known = parts_->neighbours.find(neighbour);
    if (known == nullptr) return;
    const Time changes = known->price.measure(now, quality);
    known->review.advance(changes);
    parts_->deadline = std::min(parts_->deadline, changes);
}

void Router::link_down(Time now, Address neighbour) {
    Neighbour* known = parts_->neighbours.find(neighbour);
    if (known == nullptr) return;
    parts_->link_down(now, *known);
    parts_->recompute(now);
    parts_->relay_policy.run(now, parts_->deadline);
    parts_->wake(now);
}

bool Router::handle_message(Time now, Address neighbour, ByteView message) {
    Parts& parts = *parts_;
    const auto parsed = parse_message(message);
    if (!parsed || parsed->header.has_value() == parts.context.draft()) {
        ++parts.context.counters.malformed;
        return false;
    }
    Neighbour* from = parts.neighbours.find(neighbour);
    if (from == nullptr) {
        ++parts.context.counters.not_a_neighbour;  // It will be sent again, by when the link may be up here too.
        return true;
    }
    from->heard = now;
    parts.wake(now);

    ReliableStream& stream = from->stream;
    if (parsed->header && stream.greet(now, *parsed->header)) {
        parts.end_session(*from);
        parts.relay_policy.tell(*from);
    }
    if (!parsed->header || stream.receive(now, *parsed->header, message)) parts.deliver(now, *from, *parsed);
    while (const auto early = stream.next_in_order()) parts.deliver(now, *from, *parse_message(*early));
    parts.limit_backlog(*from);
    return true;
}

void Router::handle_timeout(Time now) {
    if (now >= parts_->deadline) parts_->step(now);
}

Time Router::deadline() const {
    return parts_->deadline;
}

void Router::members_added(Time now) {
    parts_->recheck_at = std::max(now, parts_->rechecked + min_recheck_gap);
    parts_->wake(now);
}

void Router::member_removed(Time now, Address member) {
    if (member == parts_->context.self) return;
    parts_->fisheye.drop(member);
    parts_->landmarks.drop(member);
    parts_->drifters.drop(member);
    parts_->recompute(now);
    members_added(now);  // If the key was replaced, what the new one signed has been refused so far.
}

void Router::displace_landmark(Time now) {
    parts_->election.displace(now, parts_->weight());
    parts_->wake(now);
}

void Router::set_metric(Time now, Metric metric) {
    parts_->context.settings.metric = metric;
    parts_->update_all(now);
    parts_->wake(now);
}

void Router::set_relay(Time now, Relay relay) {
    if (std::exchange(parts_->context.settings.relay, relay) == relay) return;
    parts_->relay_policy.restart(now);
    parts_->wake(now);
}

void Router::want_view(Time now) {
    parts_->relay_policy.want_view(now);
    parts_->wake(now);
}

std::optional<NextHop> Router::lookup(Address destination, bool drifting) const {
    if (parts_->neighbours.is_unlisted_leaf(destination)) return NextHop{destination, Table::scope};
    if (const Neighbour* upstream = parts_->neighbours.upstream()) {
        if (destination == upstream->address) return NextHop{destination, Table::scope};
        if (drifting || destination == parts_->context.self) return std::nullopt;
        return NextHop{upstream->address, Table::upstream};
    }
    if (const auto via = parts_->scope.next_hop(destination)) return NextHop{*via, Table::scope};
    if (const auto via = parts_->drifters.next_hop(destination)) return NextHop{*via, Table::drifter};
    if (drifting || destination == parts_->context.self) return std::nullopt;
    // Others still route to it through here, so they would only send the packet back.
    if (parts_->neighbours.lingers(destination)) return std::nullopt;
    const Neighbour* via = parts_->landmarks.next_hop(destination.group);
    // So would a landmark that is a leaf.
    if (via == nullptr || (via->treatment.leaf && via->address != destination)) return std::nullopt;
    return NextHop{via->address, Table::landmark};
}

void Router::drifter_missed(Time now, Address destination, Address neighbour) {
    Neighbour* from = parts_->neighbours.find(neighbour);
    if (from == nullptr) return;
    parts_->drifters.missed(now, destination, *from);
    parts_->wake(now);
}

std::optional<Address> Router::upstream() const {
    const Neighbour* upstream = parts_->neighbours.upstream();
    return upstream != nullptr ? std::optional(upstream->address) : std::nullopt;
}

bool Router::is_bridge() const {
    return parts_->relay_policy.is_bridge();
}

bool Router::relays_for(Address neighbour) const {
    if (!parts_->context.holds_back()) return true;
    const Neighbour* from = parts_->neighbours.find(neighbour);
    return is_bridge() && from != nullptr && !from->held_back;
}

std::vector<Address> Router::relays() const {
    std::vector<Address> relays;
    for (const Slot slot : parts_->neighbours.routers()) {
        const Neighbour& neighbour = parts_->neighbours.at(slot);
        if (neighbour.up() && neighbour.use.kind == LinkUse::Kind::full) relays.push_back(neighbour.address);
    }
    return relays;
}

bool Router::is_standby(Address neighbour) const {
    const Neighbour* known = parts_->neighbours.find(neighbour);
    return known != nullptr && known->treatment.standby;
}

bool Router::has_other_way(Address neighbour) const {
    const Neighbour* known = parts_->neighbours.find(neighbour);
    return known != nullptr && parts_->relay_policy.has_other_way(*known);
}

std::vector<Route> Router::routes() const {
    const auto link_to = [](Table table, const Neighbour& neighbour) {
        return Route{table, neighbour.address, neighbour.address, 1, std::to_underlying(neighbour.cost)};
    };
    const NeighbourList& neighbours = parts_->neighbours;
    if (const Neighbour* upstream = neighbours.upstream())
        return {link_to(Table::scope, *upstream), link_to(Table::upstream, *upstream)};
    std::vector<Route> routes;
    parts_->scope.list(routes);
    std::erase_if(routes, [&](const Route& route) { return neighbours.is_unlisted_leaf(route.destination); });
    for (const Neighbour& neighbour : neighbours.all()) {
        if (neighbours.is_unlisted_leaf(neighbour.address)) routes.push_back(link_to(Table::scope, neighbour));
    }
    std::ranges::sort(routes, {}, &Route::destination);
    parts_->drifters.list(routes);
    std::erase_if(routes, [&](const Route& route) {
        return route.table == Table::drifter &&
               (parts_->scope.contains(route.destination) || neighbours.is_unlisted_leaf(route.destination));
    });
    parts_->landmarks.list(routes);
    return routes;
}

std::vector<KnownLink> Router::topology() const {
    std::vector<KnownLink> links = parts_->topology.known_links();
    // The links that are in use, but that no pair of records shows.
    for (const Slot slot : parts_->neighbours.in_use()) {
        const Neighbour& other = parts_->neighbours.at(slot);
        if (other.usable() && (!other.place || &other == parts_->neighbours.upstream()))
            links.push_back(
                {parts_->context.self, other.address, std::to_underlying(other.cost), other.price.quality()});
    }
    return links;
}

std::optional<Address> Router::landmark(Group group) const {
    if (const Claim* claim = parts_->landmarks.landmark(group)) return claim->landmark;
    const Context& context = parts_->context;
    const bool alone = context.settings.horizon != 0 && group == context.self.group && parts_->weight() == 0;
    return alone ? std::optional(context.self) : std::nullopt;
}

bool Router::has_met_earlier_run() const {
    return parts_->signer.has_jumped();
}

bool Router::twin_detected(Time now) const {
    return parts_->signer.twin_detected(now) || parts_->landmarks.twin_is_landmark(now);
}

const Counters& Router::counters() const {
    return parts_->context.counters;
}

}  // namespace shoal::routing
