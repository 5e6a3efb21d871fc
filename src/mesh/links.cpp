#include "mesh/links.hpp"

#include <ranges>
#include <utility>

namespace shoal::mesh {
namespace {

Bytes goodbye(link::Goodbye reason, ByteView proof = {}) {
    return Writer().u8(std::to_underlying(reason)).blob(proof).take();
}

}  // namespace

Links::Links(Context& context, const Underlay& underlay, Listener& listener)
    : context_(context),
      underlay_(underlay),
      listener_(listener),
      handshaker_(link::Purpose::link, context.self, *this, index_, context.random, context.counters) {}

// What the rest of the node asks for.

link::DialId Links::dial(Time now, std::span<const Path> paths, std::optional<Address> expected, int sends) {
    if (!context_.may_shake_hands()) return link::DialId::none;
    link::Dial dial{.expected = expected, .sends = sends};
    for (const Path& path : paths) {
        const link::Way way{path};
        const bool usable = underlay_.can_reach(path.remote.ip) && !underlay_.through_overlay(path);
        if (usable && std::ranges::count(dial.ways, way) == 0) dial.ways.push_back(way);
        note_contacted(now, path.remote.ip);
    }
    return handshaker_.dial(now, std::move(dial));
}

void Links::want(Time now, Address peer, Want reason, bool wanted) {
    std::uint8_t& reasons = wants_[peer];
    const std::uint8_t bit = std::to_underlying(reason);
    reasons = static_cast<std::uint8_t>(wanted ? reasons | bit : reasons & ~bit);
    if (reasons == 0) wants_.erase(peer);
    if (Entry* entry = entry_of(peer)) entry->timer.advance(now);
}

void Links::suspend(Time now, Address peer, bool suspended) {
    suspended ? void(suspended_.insert(peer)) : void(suspended_.erase(peer));
    if (Entry* entry = suspended ? entry_of(peer) : nullptr) close(now, *entry, link::Goodbye::unwanted);
}

void Links::set_declining(Time now, bool declining) {
    if (std::exchange(declining_, declining) != declining) settle_all_soon(now);
}

void Links::offer_path(Time now, Address peer, const Path& path) {
    if (Entry* entry = entry_of(peer)) entry->link.offer_path(now, path);
}

void Links::probe(Time now, Address peer) {
    Entry* entry = entry_of(peer);
    if (entry == nullptr) return;
    entry->link.probe_now(now);
    // The caller may be the router, which must not hear of a change from inside its own call.
    entry->timer.advance(now);
}

void Links::network_changed(Time now) {
    keepalive_step_ = 0;
    if (dialled_at_ && !underlay_.is_own({*dialled_at_, context_.settings.port})) dialled_at_.reset();
    for (auto& [peer, entry] : entries_) {
        entry.link.network_changed(now);
        entry.next_dial = now;
        settle(now, entry);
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
        entry.link.set_egress(now, found->second);
        entry.timer.advance(entry.link.deadline());
    }
}

void Links::settings_changed(Time now) {
    for (auto& [peer, entry] : entries_) {
        entry.link.set_mtu(now, context_.settings.mtu);
        settle(now, entry);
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
    settle(now, entry);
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

void Links::send_unsealed(const Path& path, ByteView datagram) {
    const MutableBytes copy = allocate(datagram.size());
    std::ranges::copy(datagram, copy.begin());
    send_control(path, copy);
}

void Links::send_control(const Path& path, MutableBytes datagram) {
    context_.loops.sent(datagram);
    context_.output.control.push_back({path, datagram});
}

void Links::send_data(const Path& path, MutableBytes datagram, std::uint8_t tos) {
    context_.output.data.push_back({path, datagram, tos});
}

// Handshakes.

void Links::handle_handshake(Time now, const Path& from, const link::Gated& message) {
    if (underlay_.through_overlay(from)) return context_.counters.add(Count::through_the_overlay);
    if (!context_.may_shake_hands()) return context_.counters.add(Count::handshake_refused);
    handshaker_.handle_message(now, {from}, message);
}

void Links::transmit(Time, const link::Way& way, ByteView message) {
    send_unsealed(way.path, message);
}

void Links::established(Time now, link::Established result) {
    const Address peer = result.peer.address;
    listener_.dial_answered(now, result.dial, peer);

    if (suspended_.contains(peer))
        return turn_away(now, result.way.path, std::move(result.keys), link::Goodbye::unwanted, {});
    auto found = entries_.find(peer);
    if (found != entries_.end() && found->second.key != result.peer.dh_key) {
        // The handshake itself brought the record that gave this address to another key.
        close(now, found->second, link::Goodbye::outdated);
        found->second.key = result.peer.dh_key;
    }
    if (found == entries_.end()) {
        if (entries_.size() == max_links) return context_.counters.add(Count::link_limit);
        link::Link link(now, peer, result.way.path, context_.settings.mtu, *this, context_.random, context_.counters);
        found = entries_.emplace(peer, Entry{std::move(link), result.peer.dh_key, {timers_, peer}}).first;
        const Path& path = result.way.path;
        const bool unasked = !result.keys->initiator && !contacted_.contains(path.remote.ip);
        if (unasked && path.transport == Transport::udp && !underlay_.on_lan(path.remote.ip)) dialled_at_ = path.local;
    }
    Entry& entry = found->second;

    const auto instance = entry.link.keyring().instance();
    if (instance != result.keys->instance) {
        // A member that restarts never comes back as the run that it was before.
        if (entry.link.up() && entry.former_instance == result.keys->instance) {
            context_.warn_of_twin(now, peer);
            return turn_away(now, result.way.path, std::move(result.keys), link::Goodbye::twin, {});
        }
        entry.former_instance = instance;
    }
    entry.closed = entry.stopped = false;
    entry.last_wanted = now;
    // On a very slow path, the link needs two more round trips to come up.
    entry.next_dial = now + 1s + 2 * std::max<Duration>(result.took - link::Handshaker::lifetime, 0s);
    entry.link.set_stance(now, stance_towards(entry.link));
    entry.link.add_keys(now, std::move(result.keys), result.way.path);
    settle(now, entry);
}

void Links::finish_repeated(Time now, Address peer) {
    probe(now, peer);
}

void Links::refused(Time now, const link::Way& way, link::DialId dial, const trust::Refusal& refusal,
                    std::unique_ptr<link::Keys> keys) {
    listener_.dial_refused(dial, refusal.reason);
    if (refusal.reason == link::Handshaker::is_twin) context_.warn_of_twin(now, context_.self.address);
    context_.log(now, Severity::debug, fmt::format("refused {}: {}", to_string(way.path.remote), refusal.reason));
    if (keys) turn_away(now, way.path, std::move(keys), link::Goodbye::outdated, with_removals(refusal.proof));
}

void Links::turn_away(Time now, const Path& path, std::unique_ptr<link::Keys> keys, link::Goodbye reason,
                      ByteView proof) {
    // One frame is all that these keys will seal, so there is no waiting for the peer to confirm them.
    keys->initiator = false;
    const std::uint32_t index = keys->local.number();
    link::Keyring keyring;
    keyring.install(now, std::move(keys));
    const MutableBytes frame = link::control_frame(*this, Message::goodbye, goodbye(reason, proof));
    keyring.seal(now, link::Type::control, frame);
    send_control(path, frame);
    await_appeal(now, index, std::move(keyring), proof);
}

// Receiving.

void Links::handle_sealed(Time now, const Datagram& datagram) {
    if (!appeals_.empty() && handle_appeal(now, datagram)) return;
    Entry* entry = open_frame(now, datagram.path, datagram.bytes);
    if (entry == nullptr) return;
    entry->link.count_arrival(datagram.bytes);
    const bool fragment = static_cast<link::Type>(datagram.bytes[0]) == link::Type::fragment;
    if (!fragment || link::is_test_frame(datagram.bytes)) return deliver(now, *entry, datagram);

    const auto whole = entry->link.reassemble(link::text_within(datagram.bytes), datagram.tos);
    if (!whole) return;
    const Datagram joined{datagram.path, allocate(whole->bytes.size()), whole->tos};
    std::ranges::copy(whole->bytes, joined.bytes.begin());
    if (open_frame(now, joined.path, joined.bytes) == entry) deliver(now, *entry, joined);
}

Links::Entry* Links::open_frame(Time now, const Path& from, MutableBytes datagram) {
    const auto drop = [this](Count reason) {
        context_.counters.add(reason);
        return nullptr;
    };
    if (datagram.size() < link::sealed_overhead) return drop(Count::malformed);
    const auto peer = index_.find(link::session_index(datagram));
    Entry* entry = peer ? entry_of(*peer) : nullptr;
    if (entry == nullptr) return drop(Count::unknown_session);
    if (from != entry->link.path() && underlay_.through_overlay(from)) return drop(Count::through_the_overlay);

    const auto opened = entry->link.open(now, from, datagram);
    if (!opened) return drop(opened.error());
    if (*opened == link::Keyring::Opened::confirming) handshaker_.confirm(link::session_index(datagram));
    entry->timer.advance(entry->link.deadline());
    return entry;
}

void Links::deliver(Time now, Entry& entry, const Datagram& datagram) {
    if (link::is_test_frame(datagram.bytes)) return;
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
            settle(now, entry);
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
    const bool try_again = reason == link::Goodbye::stopping ||
                           (reason == link::Goodbye::outdated && (proof.empty() || appeal(now, entry, proof)));
    context_.counters.add(Count::goodbyes_received);
    if (reason == link::Goodbye::outdated) context_.counters.add(Count::dismissals_received);
    entry.link.peer_left(now);
    entry.closed = !try_again;
    entry.stopped = reason == link::Goodbye::stopping;
    settle(now, entry);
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

bool Links::uses(const Path& path) const {
    return paths_in_use_.contains({path.remote, path.transport, path.origin, path.name});
}

}  // namespace shoal::mesh
