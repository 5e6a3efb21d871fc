#include "mesh/links.hpp"

#include <ranges>
#include <utility>

namespace shoal::mesh {
namespace {

/// Most outages are short, so a link that is down keeps its keys and goes on trying for this long.
constexpr Duration recovery_time = 30s;
/// A link that neither end wants lasts long enough for either to check whether it is the only way to the other.
constexpr Duration unwanted_time = 8s;

}  // namespace

Links::Links(Context& context, const Underlay& underlay, Profile& profile, Dialler& dialler, Appeals& appeals,
             Listener& listener)
    : context_(context),
      underlay_(underlay),
      profile_(profile),
      dialler_(dialler),
      appeals_(appeals),
      listener_(listener) {}

Links::Entry::Entry(Time now, const link::Established& first, Links& links)
    : link(now, first.peer.address, first.way.path, links.context_, links.context_.random, links.context_.counters),
      key(first.peer.dh_key),
      timer(links.timers_, first.peer.address),
      paths(links.in_use_) {}

// What the rest of the node asks for.

void Links::adopt(Time now, link::Established result, bool permitted) {
    const Address peer = result.peer.address;
    const Path& path = result.way.path;
    // Keys serve a link whichever way they came.
    if (suspended_.contains(peer) || (!permitted && entry_of(peer) == nullptr))
        return appeals_.turn_away(now, path, std::move(result.keys), link::Goodbye::unwanted);
    auto found = entries_.find(peer);
    if (found != entries_.end() && found->second.key != result.peer.dh_key) {
        // The handshake itself brought the record that gave this address to another key.
        close(now, found->second, link::Goodbye::outdated);
        found->second.key = result.peer.dh_key;
    }
    if (found == entries_.end()) {
        if (entries_.size() == max_links) return context_.counters.add(Count::link_limit);
        found = entries_.try_emplace(peer, now, result, *this).first;
        if (!result.keys->initiator) profile_.dialled_by(path);
    }
    Entry& entry = found->second;

    const auto instance = entry.link.keyring().instance();
    if (instance != result.keys->instance) {
        // A member that restarts never comes back as the run that it was before.
        if (entry.link.up() && entry.former_instance == result.keys->instance) {
            context_.warn_of_twin(now, peer);
            return appeals_.turn_away(now, path, std::move(result.keys), link::Goodbye::twin);
        }
        entry.former_instance = instance;
    }
    entry.closed = entry.stopped = false;
    entry.last_wanted = now;
    entry.redial.keys_added(now, result.took);
    entry.link.set_terms(now, listener_.terms_for(entry.link));
    entry.link.add_keys(now, std::move(result.keys), path);
    refresh(now, entry);
}

void Links::review(Time now, Address peer) {
    if (Entry* entry = entry_of(peer)) entry->timer.advance(now);
}

void Links::review_all(Time now) {
    for (auto& [peer, entry] : entries_) entry.timer.advance(now);
}

void Links::suspend(Time now, Address peer, bool suspended) {
    suspended ? void(suspended_.insert(peer)) : void(suspended_.erase(peer));
    if (Entry* entry = suspended ? entry_of(peer) : nullptr) close(now, *entry, link::Goodbye::unwanted);
}

void Links::add_candidate(Time now, Address peer, const Path& path) {
    Entry* entry = entry_of(peer);
    if (entry == nullptr) return;
    for (const Rung& rung : ladder({&path, 1}, context_.settings, Transport::udp))
        entry->link.paths().add_candidate(now, rung.path);
    entry->timer.advance(entry->link.deadline());
}

void Links::probe(Time now, Address peer) {
    Entry* entry = entry_of(peer);
    if (entry == nullptr) return;
    entry->link.probe_now(now);
    // The caller may be the router, which must not hear of a change from inside its own call.
    entry->timer.advance(now);
}

void Links::network_changed(Time now) {
    for (auto& [peer, entry] : entries_) {
        entry.link.network_changed(now);
        entry.redial.network_changed(now);
        refresh(now, entry);
    }
}

void Links::set_egresses(Time now, std::span<const Egress> egresses) {
    std::map<Ip, Egress> by_remote;
    for (const Egress& egress : egresses) {
        // Any other interface is loopback, or the overlay's own.
        if (std::ranges::count(underlay_.interfaces(), egress.interface, &Interface::index) != 0)
            by_remote[egress.remote] = egress;
    }
    for (const link::Link* link : all_up(max_followed)) {
        Entry& entry = *entry_of(link->peer());
        const auto found = by_remote.find(entry.link.path().remote.ip);
        if (found == by_remote.end()) continue;
        entry.link.paths().set_egress(now, found->second);
        entry.timer.advance(entry.link.deadline());
    }
}

void Links::roster_changed(Time now) {
    for (auto& [peer, entry] : entries_) {
        if (!entry.closed && !context_.holds(peer, entry.key)) close(now, entry, link::Goodbye::outdated);
    }
}

void Links::shut_down(Time now) {
    for (auto& [peer, entry] : entries_) close(now, entry, link::Goodbye::stopping);
}

void Links::close(Time now, Entry& entry, link::Goodbye reason) {
    // A peer that is merely out of reach may still have a use for the link, so it is not told to forget it.
    if (entry.link.up()) entry.link.send_message(now, Message::goodbye, goodbye(reason));
    entry.link.peer_left(now);
    entry.closed = true;
    refresh(now, entry);
}

// Sending.

void Links::send_message(Time now, Address peer, Message type, ByteView value) {
    link::Link* link = find_up(peer);
    // The roster may have changed a moment ago, and what follows a revocation is not for the revoked.
    if (link == nullptr || !context_.holds(peer, entry_of(peer)->key)) return;
    link->send_message(now, type, value);
    entry_of(peer)->timer.advance(link->deadline());
}

void Links::send_packet(Time now, link::Link& link, MutableBytes packet, std::uint8_t tos) {
    link.send_packet(now, packet, tos);
    entry_of(link.peer())->timer.advance(link.deadline());
}

void Links::send_relayed(Time now, link::Link& link, const link::RoutingHeader& header, MutableBytes inner,
                         std::uint8_t tos) {
    link.send_relayed(now, header, inner, tos);
    entry_of(link.peer())->timer.advance(link.deadline());
}

// Receiving.

void Links::handle_sealed(Time now, const Datagram& datagram) {
    if (appeals_.handle_sealed(now, datagram)) return;
    const auto [entry, opened] = open_frame(now, datagram.path, datagram.bytes);
    if (entry == nullptr) return;
    entry->link.note_arrival(now, datagram, opened);
    entry->timer.advance(entry->link.deadline());
    if (opened.test) return;
    if (static_cast<link::Type>(datagram.bytes[0]) != link::Type::fragment) return deliver(now, *entry, datagram);

    const auto whole = entry->link.reassemble(link::text_within(datagram.bytes), datagram.tos);
    if (!whole) return;
    const Datagram joined{datagram.path, context_.allocate(whole->bytes.size()), whole->tos};
    std::ranges::copy(whole->bytes, joined.bytes.begin());
    const Frame inner = open_frame(now, joined.path, joined.bytes);
    if (inner.entry == nullptr) return;
    inner.entry->timer.advance(inner.entry->link.deadline());
    if (inner.entry == entry && !inner.opened.test) deliver(now, *entry, joined);
}

Links::Frame Links::open_frame(Time now, const Path& from, MutableBytes datagram) {
    const auto drop = [this](Count reason) {
        context_.counters.add(reason);
        return Frame{};
    };
    if (datagram.size() < link::sealed_overhead) return drop(Count::malformed);
    const auto peer = dialler_.peer_at(link::session_index(datagram));
    Entry* entry = peer ? entry_of(*peer) : nullptr;
    if (entry == nullptr) return drop(Count::unknown_session);
    if (from != entry->link.path() && underlay_.through_overlay(from)) return drop(Count::through_the_overlay);

    const auto opened = entry->link.open(now, from, datagram);
    if (!opened) return drop(opened.error());
    if (opened->confirming) dialler_.confirm(link::session_index(datagram));
    return {entry, *opened};
}

void Links::deliver(Time now, Entry& entry, const Datagram& datagram) {
    switch (static_cast<link::Type>(datagram.bytes[0])) {
    case link::Type::packet:
        return listener_.link_packet(now, entry.link.peer(), link::text_within(datagram.bytes), datagram.tos);
    case link::Type::relayed:
        return listener_.link_relayed(now, entry.link,
                                      link::RoutingHeader::load(&datagram.bytes[link::sealed_header_size]),
                                      datagram.bytes.subspan(link::relay_prefix_size), datagram.tos);
    case link::Type::control: return handle_control(now, entry, datagram);
    default: context_.counters.add(Count::malformed);
    }
}

void Links::handle_control(Time now, Entry& entry, const Datagram& datagram) {
    const ByteView fields = link::text_within(datagram.bytes);
    if (!link::acceptable(fields)) return context_.counters.add(Count::malformed);
    Reader reader(fields);
    while (const auto field = reader.field()) {
        if (entry.link.handle_field(now, datagram, *field)) {
            refresh(now, entry);
        } else if (static_cast<Message>(field->type) == Message::goodbye) {
            return handle_goodbye(now, entry, field->value);
        } else {
            listener_.link_message(now, entry.link, *field);
        }
    }
}

void Links::handle_goodbye(Time now, Entry& entry, ByteView value) {
    Reader reader(value);
    const auto reason = static_cast<link::Goodbye>(reader.u8());
    const ByteView proof = reader.blob();
    if (!reader.ok() || (!proof.empty() && !context_.roster.merge(proof))) context_.counters.add(Count::malformed);
    if (reason == link::Goodbye::twin) {
        context_.warn(now, fmt::format("{} reports that {}", context_.roster.name_at(entry.link.peer()),
                                       context_.twin_warning(context_.self.address)));
    }

    // A peer that stops may be back at once. One that calls us outdated gives its proof in the next handshake.
    const bool try_again =
        reason == link::Goodbye::stopping ||
        (reason == link::Goodbye::outdated && (proof.empty() || appeals_.appeal(now, entry.link, proof)));
    context_.counters.add(Count::goodbyes_received);
    if (reason == link::Goodbye::outdated) context_.counters.add(Count::dismissals_received);
    entry.link.peer_left(now);
    entry.closed = !try_again;
    entry.stopped = reason == link::Goodbye::stopping;
    refresh(now, entry);
}

// Timers.

void Links::handle_timeout(Time now) {
    timers_.for_each_due(now, [&](Address peer) {
        Entry& entry = entries_.at(peer);
        maintain(now, entry);
        if (!entry.closed) return;
        profile_.contacted(now, entry.link.path().remote.ip);
        entries_.erase(peer);
    });
}

void Links::maintain(Time now, Entry& entry) {
    if (entry.closed) return;
    link::Link& link = entry.link;
    link.handle_timeout(now);
    refresh(now, entry);
    if (now >= end_due(entry) || !link.paths().permits(link.path())) return close(now, entry, link::Goodbye::unwanted);
    if (entry.redial.poll(now, link, dialler_, [&] { return listener_.ladder_for(link); })) entry.timer.set(due(entry));
}

/// Brings the link's terms, the listener and the deadline up to date with whatever has happened to the link.
void Links::refresh(Time now, Entry& entry) {
    link::Link& link = entry.link;
    entry.closed ? entry.paths.clear() : entry.paths.update(link.paths());
    if (link.take_forgotten_mapping() && profile_.shorten_keepalive(now)) review_all(now);
    link.set_terms(now, listener_.terms_for(link));
    if (link.role() != link::Role::none || entry.announced.routing || !entry.announced.up) entry.last_wanted = now;
    entry.timer.set(entry.closed ? now : due(entry));
    if (link.take_beat()) keep_step(now);
    announce(now, entry);
}

/// One keepalive, sent or received, draws the others after it, so that the radio wakes once. Neighbours do the same,
/// and so fall into step too. No member is drawn again soon, or a wave could go round a ring for ever.
void Links::keep_step(Time now) {
    if (Profile::is_hub(entries_.size()) || now - last_beat_ < link::Liveness::beat_gap(profile_.keepalive())) return;
    last_beat_ = now;
    for (auto& [peer, entry] : entries_) {
        // The peer may have been drawn at the same moment, and one probe is enough.
        const bool first = context_.self.address < peer || entry.link.peer_is_open();
        entry.link.keep_step(now, first ? now : now + context_.random.between(300ms, 900ms));
        entry.timer.advance(entry.link.deadline());
    }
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

Time Links::end_due(const Entry& entry) {
    // A link that is still heard is kept, and with it the knowledge of how bad it is.
    const link::Liveness& liveness = entry.link.liveness();
    if (!entry.link.up()) return std::max(liveness.silent_since(), liveness.last_heard()) + recovery_time;
    return entry.link.role() == link::Role::none ? entry.last_wanted + unwanted_time : never;
}

Time Links::due(const Entry& entry) {
    return std::min({entry.link.deadline(), entry.redial.deadline(entry.link), end_due(entry)});
}

// Looking.

Links::Entry* Links::entry_of(Address peer) {
    return const_cast<Entry*>(std::as_const(*this).entry_of(peer));
}

const Links::Entry* Links::entry_of(Address peer) const {
    const auto found = entries_.find(peer);
    return found == entries_.end() || found->second.closed ? nullptr : &found->second;
}

const link::Link* Links::find(Address peer) const {
    const Entry* entry = entry_of(peer);
    return entry != nullptr ? &entry->link : nullptr;
}

link::Link* Links::find_up(Address peer) {
    return const_cast<link::Link*>(std::as_const(*this).find_up(peer));
}

const link::Link* Links::find_up(Address peer) const {
    const link::Link* link = find(peer);
    return link != nullptr && link->up() ? link : nullptr;
}

link::Link* Links::find_stalled(Time now, Address peer) {
    Entry* entry = entry_of(peer);
    if (entry == nullptr || entry->link.up() || !entry->link.keyring().ready()) return nullptr;
    return now - entry->link.liveness().down_since() < link::longest_round_trip ? &entry->link : nullptr;
}

link::Link* Links::find_up_or_stalled(Time now, Address peer) {
    link::Link* link = find_up(peer);
    return link != nullptr ? link : find_stalled(now, peer);
}

std::vector<const link::Link*> Links::all_up(std::size_t most) const {
    std::vector<const link::Link*> up;
    for (const Address peer : up_.all() | std::views::take(most)) {
        if (const link::Link* link = find_up(peer)) up.push_back(link);
    }
    return up;
}

}  // namespace shoal::mesh
