#include "mesh/forwarding/sessions.hpp"

namespace shoal::mesh {
namespace {

/// What has come and drawn no frame in return within this time gets an empty one.
constexpr Duration acknowledge_after = 250ms;
/// Healthy links say nothing of a far member that has restarted, so this much silence starts a handshake.
constexpr Duration doubt_after = 1s;
/// After this much, nothing more is sent under the old keys: packets wait, and then draw an ICMP error.
constexpr Duration give_up_after = 3s;

/// An idle session is forgotten without a word. It stops being used well before, so the other end still has it.
constexpr Duration unused_after = 4min;
constexpr Duration forgotten_after = 5min;

/// Traffic is steady once it has lasted this long with no longer gap than that.
constexpr Duration steady_after = 1s;
constexpr Duration steady_gap = 3s;

}  // namespace

Sessions::Sessions(Context& context, Forwarder& forwarder, Listener& listener)
    : context_(context),
      forwarder_(forwarder),
      listener_(listener),
      handshaker_(link::Purpose::end_to_end, context.self, *this, index_, context.random, context.counters) {}

Sessions::Session* Sessions::find_or_dial(Time now, Address member) {
    const auto found = sessions_.find(member);
    const bool live = found != sessions_.end() && found->second.keyring.ready() &&
                      now - found->second.last_heard < unused_after && !given_up(now, found->second);
    if (live) return &found->second;
    if (found != sessions_.end() && given_up(now, found->second)) mind_detour(now, member, found->second);
    dial(now, member);
    return nullptr;
}

Sessions::Session* Sessions::find_by_former_hop(Time now, Address member) {
    const auto found = sessions_.find(member);
    const link::Link* link = forwarder_.former_link(now, member);
    if (found == sessions_.end() || link == nullptr || !found->second.keyring.ready()) return nullptr;
    // While the first hop is stalled, silence says nothing of the far end.
    return !link->up() || !given_up(now, found->second) ? &found->second : nullptr;
}

bool Sessions::given_up(Time now, const Session& session) {
    return session.unanswered_since <= now - give_up_after - session.slack;
}

void Sessions::send(Time now, Address member, Session& session, link::Type type, MutableBytes text, std::uint8_t tos) {
    seal_and_send(now, member, session, type, link::frame_around(text), tos);
    session.largest_unanswered =
        std::max(session.unanswered_since == never ? 0 : session.largest_unanswered, text.size());
    session.unanswered_since = std::min(session.unanswered_since, now);
    mind_detour(now, member, session);
    deadline_ = std::min(deadline_, handshake_due(session));
    if (type == link::Type::packet) note_packet_sent(now, member, session);
}

void Sessions::seal_and_send(Time now, Address member, Session& session, link::Type type, MutableBytes frame,
                             std::uint8_t tos) {
    session.keyring.seal(now, type, frame);
    session.acknowledge_at = never;
    forwarder_.send_frame(now, member, frame, tos, session.detour.first_hop(now));
}

MutableBytes Sessions::allocate_frame(std::size_t text_size) {
    return context_.output.allocate(link::max_overhead + text_size).subspan(link::relay_prefix_size);
}

/// A handshake may have come by another neighbour because the tables' way is broken, so it is answered by both.
std::optional<Address> Sessions::other_way_back(Address member) const {
    const bool differs = handshake_came_by_ && handshake_came_by_ != forwarder_.first_hop(member);
    return differs && forwarder_.is_routing_neighbour(*handshake_came_by_) ? handshake_came_by_ : std::nullopt;
}

void Sessions::acknowledge(Time now, Address member, Session& session) {
    session.acknowledge_at = never;
    if (!session.keyring.ready()) return;
    seal_and_send(now, member, session, link::Type::control, allocate_frame(0), 0);
    if (const auto via = other_way_back(member)) {
        const MutableBytes frame = allocate_frame(0);
        session.keyring.seal(now, link::Type::control, frame);
        forwarder_.send_frame(now, member, frame, 0, via);
    }
}

void Sessions::note_packet_sent(Time now, Address member, Session& session) {
    if (now - session.last_packet_sent > steady_gap) session.next_notice = now + steady_after;
    session.last_packet = session.last_packet_sent = now;
    if (now < session.next_notice) return;
    session.next_notice = now + steady_after;
    listener_.steady_traffic(now, member);
}

void Sessions::handle_frame(Time now, Address source, Address neighbour, MutableBytes frame, std::uint8_t tos) {
    // Sessions are looked up under the source that the header claims, so a false claim finds none.
    const auto found = sessions_.find(source);
    if (found == sessions_.end()) return context_.counters.add(Count::unknown_session);
    Session& session = found->second;
    const auto opened = session.keyring.open(now, frame);
    if (!opened) return context_.counters.add(opened.error());
    if (*opened == link::Keyring::Opened::confirming) handshaker_.confirm(link::session_index(frame));

    const MutableBytes text = link::text_within(frame);
    session.last_heard = now;
    session.unanswered_since = never;
    if (session.next_dial == never) session.next_dial = now;
    if (text.empty()) return;
    session.acknowledge_at = std::min(session.acknowledge_at, now + acknowledge_after);
    deadline_ = std::min(deadline_, session.acknowledge_at);

    const auto type = static_cast<link::Type>(frame[0]);
    if (type == link::Type::packet) {
        session.last_packet = now;
        return listener_.session_packet(now, source, text, tos);
    }
    if (type != link::Type::control || !link::acceptable(text)) return context_.counters.add(Count::malformed);
    Reader fields(text);
    while (const auto field = fields.field()) {
        if (static_cast<Message>(field->type) == Message::detour) {
            handle_detour(now, source, session, neighbour, field->value);
        } else {
            listener_.session_message(now, source, *field);
        }
    }
}

void Sessions::dial(Time now, Address member) {
    if (!handshaker_.dialling(now, member)) handshaker_.dial(now, {{link::Way{.member = member}}, member});
}

void Sessions::handle_handshake(Time now, Address source, Address neighbour, ByteView message) {
    const auto gated = link::pass_gate(context_.roster.gate_keys(), message);
    if (!gated) return context_.counters.add(gated.error());
    handshake_came_by_ = neighbour;
    handshaker_.handle_message(now, {.member = source}, *gated);
    handshake_came_by_.reset();
}

void Sessions::transmit(Time now, const link::Way& way, ByteView message) {
    forwarder_.send_handshake(now, way.member, message);
    if (const auto via = other_way_back(way.member)) forwarder_.send_handshake(now, way.member, message, via);
    if (!resending_) return;
    for (const Address via : forwarder_.other_first_hops(way.member))
        forwarder_.send_handshake(now, way.member, message, via);
}

void Sessions::established(Time now, link::Established result) {
    const Address member = result.peer.address;
    if (sessions_.size() >= max_sessions && !sessions_.contains(member))
        return context_.counters.add(Count::tunnel_limit);
    Session& session = sessions_[member];
    if (std::exchange(session.key, result.peer.dh_key) != result.peer.dh_key) session.keyring.clear();

    const bool initiator = result.keys->initiator;
    // Keys that the peer may have forgotten must not come back into use while the new ones await confirmation.
    if (now - session.last_heard >= unused_after) session.keyring.clear();
    session.keyring.install(now, std::move(result.keys));
    session.last_heard = now;
    session.slack = result.took;
    session.next_dial = now + doubt_after;
    if (!initiator) {
        session.unanswered_since = never;
        acknowledge(now, member, session);
    }
    deadline_ = std::min(deadline_, due(session));
}

void Sessions::finish_repeated(Time now, Address peer) {
    const auto found = sessions_.find(peer);
    if (found != sessions_.end()) acknowledge(now, peer, found->second);
}

void Sessions::refused(Time now, const link::Way& way, link::DialId, const trust::Refusal& refusal,
                       std::unique_ptr<link::Keys>) {
    context_.log(now, Severity::warning,
                 fmt::format("refused a session with {}: {}", context_.roster.name_at(way.member), refusal.reason));
}

void Sessions::handle_timeout(Time now) {
    resending_ = true;
    handshaker_.handle_timeout(now);
    resending_ = false;
    if (now < deadline_) return;
    std::erase_if(sessions_, [now](const auto& item) { return now - item.second.last_heard >= forgotten_after; });
    deadline_ = never;
    for (auto& [member, session] : sessions_) {
        session.keyring.expire(now);
        if (now >= session.acknowledge_at) acknowledge(now, member, session);
        if (now >= handshake_due(session)) {
            // Once the session is given up, only another packet is a reason to try again.
            session.next_dial = given_up(now, session) ? never : now + link::Handshaker::lifetime;
            if (session.next_dial != never) {
                // The handshake may get through by another hop, and so end the silence before a search is due.
                mind_detour(now, member, session, session.unanswered_since <= now - doubt_after);
                dial(now, member);
            }
        }
        deadline_ = std::min(deadline_, due(session));
    }
}

Time Sessions::handshake_due(const Session& session) {
    const Time doubted = session.unanswered_since == never ? never : session.unanswered_since + doubt_after;
    return std::max(session.next_dial, std::min(doubted, session.keyring.rekey_at()));
}

Time Sessions::due(const Session& session) {
    return std::min({session.acknowledge_at, handshake_due(session), session.keyring.expiry(),
                     session.last_heard + forgotten_after});
}

void Sessions::roster_changed() {
    std::erase_if(sessions_, [this](const auto& item) { return !context_.holds(item.first, item.second.key); });
}

const Sessions::Session* Sessions::find(Address member) const {
    const auto found = sessions_.find(member);
    return found == sessions_.end() ? nullptr : &found->second;
}

Time Sessions::last_heard(Address member) const {
    const Session* session = find(member);
    return session == nullptr ? long_ago : session->last_heard;
}

std::vector<Address> Sessions::active_since(Time then) const {
    std::vector<Address> members;
    for (const auto& [member, session] : sessions_) {
        if (session.last_packet >= then) members.push_back(member);
    }
    std::ranges::sort(members);
    return members;
}

}  // namespace shoal::mesh
