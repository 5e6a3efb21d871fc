// The timers of the table of links, and what it tells the rest of the node.
#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "mesh/links.hpp"

namespace shoal::mesh {
namespace {

/// Most outages are short, so a link that is down keeps its keys and goes on trying for this long.
constexpr Duration recovery_time = 30s;
/// It probes for this long first, and then also starts handshakes, in case the peer has lost its keys.
constexpr Duration handshake_after = 200ms;
/// A link that neither end wants lasts long enough for either to check whether it is the only way to the other.
constexpr Duration unwanted_time = 8s;

/// Longer than NATs remember whom a member has sent to.
constexpr Duration contacted_memory = 6min;

}  // namespace

void Links::handle_timeout(Time now) {
    handshaker_.handle_timeout(now);
    timers_.for_each_due(now, [&](Address peer) {
        Entry& entry = entries_.at(peer);
        maintain(now, entry);
        if (!entry.closed) return;
        note_contacted(now, entry.link.path().remote.ip);
        entries_.erase(peer);
    });
}

void Links::note_contacted(Time now, const Ip& remote) {
    if (now - contacted_pruned_ > contacted_memory) {
        contacted_pruned_ = now;
        std::erase_if(contacted_, [now](const auto& item) { return now - item.second > contacted_memory; });
    }
    contacted_[remote] = now;
}

void Links::maintain(Time now, Entry& entry) {
    if (entry.closed) return;
    entry.link.handle_timeout(now);
    settle(now, entry);
    if (now >= end_due(entry)) return close(now, entry, link::Goodbye::unwanted);
    if (now < handshake_due(entry)) return;

    entry.next_dial = now + link::Handshaker::lifetime;
    entry.timer.set(due(entry));
    if (entry.link.up() && handshaker_.dialling(now, entry.link.peer())) return;
    std::vector<Path> paths{entry.link.path()};
    if (!entry.link.up()) {
        paths.front().local = {};
        for (const auto& spare : entry.link.paths().spares()) {
            if (spare.path.transport == Transport::udp)
                paths.push_back({spare.path.remote, Ip{}, spare.path.interface});
        }
    }
    dial(now, paths, entry.link.peer());
}

void Links::index_path(Entry& entry) {
    const Path& path = entry.link.path();
    const auto key = entry.closed ? std::nullopt : std::optional(PathKey{path.remote, path.transport, path.origin, path.name});
    if (key == entry.indexed) return;
    if (entry.indexed) paths_in_use_.erase(paths_in_use_.find(*entry.indexed));
    if (key) paths_in_use_.insert(*key);
    entry.indexed = key;
}

void Links::shorten_keepalive(Time now) {
    if (keepalive_step_ + 1 == link::Liveness::keepalives.size()) return;
    const Duration keepalive = link::Liveness::keepalives.at(++keepalive_step_);
    context_.log(now, Severity::info,
                 fmt::format("a NAT or firewall here forgets idle links, so keepalives now go every {} s",
                             to_seconds(keepalive)));
    settle_all_soon(now);
}

void Links::settle_all_soon(Time now) {
    for (auto& [peer, entry] : entries_) entry.timer.advance(now);
}

/// One keepalive, sent or received, draws the others after it, so that the radio wakes once. Neighbours do the same,
/// and so fall into step too. No member is drawn again soon, or a wave could go round a ring for ever.
void Links::keep_step(Time now) {
    if (entries_.size() > most_on_a_laptop ||
        now - last_beat_ < link::Liveness::beat_gap(link::Liveness::keepalives.at(keepalive_step_)))
        return;
    last_beat_ = now;
    for (auto& [peer, entry] : entries_) {
        // The peer may have been drawn at the same moment, and one probe is enough.
        const bool first = context_.self.address < peer || entry.link.peer_is_open();
        entry.link.keep_step(now, first ? now : now + context_.random.between(300ms, 900ms));
        entry.timer.advance(entry.link.deadline());
    }
}

/// Brings the link's stance, the listener and the deadline up to date with whatever has happened to the link.
void Links::settle(Time now, Entry& entry) {
    link::Link& link = entry.link;
    index_path(entry);
    if (link.take_forgotten_mapping()) shorten_keepalive(now);
    // With equal timers both ends can go on probing at the same moment, where one would do.
    const bool waits = !link.peer_is_open() && keepalive_step_ == 0 && up_.all().size() > 1;
    const Duration head_start = context_.self.address < link.peer() ? 100ms : waits ? -900ms : 0ms;
    link.set_keepalive(link::Liveness::keepalives.at(keepalive_step_) - head_start);
    link.set_stance(now, stance_towards(link));
    if (link.role() != link::Role::none || entry.announced.routing || !entry.announced.up) entry.last_wanted = now;
    const bool has_choice = context_.settings.relay != routing::Relay::always && up_.all().size() > 1;
    using Duty = link::Link::Duty;
    link.set_duty(!has_choice ? Duty::plain : listener_.is_standby(link.peer()) ? Duty::standby : Duty::upstream);
    entry.timer.set(entry.closed ? now : due(entry));
    if (link.take_beat()) keep_step(now);
    announce(now, entry);
}

void Links::announce(Time now, Entry& entry) {
    const link::Link& link = entry.link;
    const LinkState state{link.up(),
                          link.up() && link.role() == link::Role::routing && !link.withdrawn(),
                          link.peer_is_open(),
                          link.path(),
                          link.liveness().calm_round_trip(),
                          link.loss_percent(),
                          link.up() && link.losing_data(),
                          link.peer_declines(),
                          entry.stopped};
    const LinkState before = std::exchange(entry.announced, state);
    if (state == before) return;
    up_.put(link.peer(), state.up);
    open_.put(link.peer(), state.up && state.open);
    routing_links_ = routing_links_ + (state.routing ? 1 : 0) - (before.routing ? 1 : 0);
    listener_.link_changed(now, link.peer(), before, state);
}

link::Stance Links::stance_towards(const link::Link& link) const {
    const auto reasons = wants_.find(link.peer());
    const link::Role role = reasons == wants_.end()                                 ? link::Role::none
                            : reasons->second == std::to_underlying(Want::shortcut) ? link::Role::shortcut
                                                                                    : link::Role::routing;
    // A dear link inside the horizon would still be preferred to any way beyond it.
    const bool withdrawn =
        link.delivery().blocked() && (link.own_stance().withdrawn || !listener_.can_route_around(link.peer()));
    const bool open = can_be_dialled() || (link.seen_as() && underlay_.is_own(*link.seen_as()));
    return {role, open, link.delivery().failing(), withdrawn, declining_};
}

Time Links::handshake_due(const Entry& entry) {
    const link::Link& link = entry.link;
    return std::max(entry.next_dial,
                    link.up() ? link.keyring().rekey_at() : link.liveness().silent_since() + handshake_after);
}

Time Links::end_due(const Entry& entry) {
    // A link that is still heard is kept, and with it the knowledge of how bad it is.
    const link::Liveness& liveness = entry.link.liveness();
    if (!entry.link.up()) return std::max(liveness.silent_since(), liveness.last_heard()) + recovery_time;
    return entry.link.role() == link::Role::none ? entry.last_wanted + unwanted_time : never;
}

Time Links::due(const Entry& entry) {
    return std::min({entry.link.deadline(), handshake_due(entry), end_due(entry)});
}

}  // namespace shoal::mesh
