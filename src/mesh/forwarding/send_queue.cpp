#include "mesh/forwarding/send_queue.hpp"

namespace shoal::mesh {
namespace {

/// Long enough to ride out a change of route, and short enough that an error comes before the sender gives up.
constexpr Duration wait_for_route = 1500ms;
/// Covers a handshake across the world that loses a message or two.
constexpr Duration wait_for_session = 2500ms;

static_assert(packet_headroom == link::sealed_header_size);
static_assert(packet_tailroom == crypto::tag_size);

}  // namespace

SendQueue::SendQueue(Context& context, Links& links, const routing::Router& router, Sessions& sessions,
                     Undeliverable undeliverable)
    : context_(context),
      links_(links),
      router_(router),
      sessions_(sessions),
      undeliverable_(std::move(undeliverable)) {}

void SendQueue::send_packet(Time now, Address member, MutableBytes packet, std::uint8_t tos) {
    send(now, member, Payload::packet, packet, tos);
}

void SendQueue::send_message(Time now, Address member, Message type, ByteView value) {
    send(now, member, Payload::message, with_room(Writer().field(std::to_underlying(type), value).view()), 0);
}

void SendQueue::test_route(Time now, Address member) {
    const Bytes padding = Writer().field(std::to_underlying(Message::padding), ByteView()).take();
    send(now, member, Payload::route_test, with_room(padding), 0);
}

/// A link that the tables do not choose is used only if they have not weighed it, and if it does not lose much.
bool SendQueue::prefers(const link::Link& link, const std::optional<routing::NextHop>& hop) const {
    if (!hop || hop->via == link.peer()) return true;
    // Either end may close it at any moment, and would lose what is on its way.
    if (link.role() == link::Role::none) return false;
    const bool unweighed =
        link.role() == link::Role::shortcut || !is_exact(hop->table) || router_.is_standby(link.peer());
    return unweighed && !link.lossy();
}

bool SendQueue::goes_direct(Address member) const {
    const link::Link* link = links_.find_up(member);
    return link != nullptr && prefers(*link, router_.lookup(member, false));
}

bool SendQueue::has_way(Address member) const {
    return links_.find_up(member) != nullptr || router_.lookup(member, false);
}

Time SendQueue::silent_since(Address member) const {
    if (goes_direct(member)) return never;
    const Sessions::Session* session = sessions_.find(member);
    const auto queue = waiting_.find(member);
    const Time waiting = queue == waiting_.end() || queue->second.empty() ? never : queue->second.front().since;
    return std::min(waiting, session != nullptr ? session->unanswered_since : never);
}

std::optional<link::Features> SendQueue::features(Address member) const {
    if (const link::Link* link = links_.find_up(member)) return link->keyring().features();
    const Sessions::Session* session = sessions_.find(member);
    return session != nullptr ? session->keyring.features() : std::nullopt;
}

void SendQueue::send(Time now, Address member, Payload payload, MutableBytes text, std::uint8_t tos) {
    const auto queue = waiting_.find(member);
    const bool first_in_line = queue == waiting_.end();
    if (const auto carrier = first_in_line ? find_carrier(now, member, payload) : std::nullopt) {
        return hand_over(now, member, *carrier, payload, text, tos);
    }

    const bool full = first_in_line ? waiting_.size() == max_waiting_members : queue->second.size() == max_waiting_each;
    if (full || waiting_bytes_ + text.size() > max_waiting_bytes) {
        const auto carrier = last_resort(now, member, payload);
        return carrier ? hand_over(now, member, *carrier, payload, text, tos)
                       : context_.counters.add(Count::backlog_full);
    }
    waiting_bytes_ += text.size();
    waiting_[member].push_back({payload, to_bytes(text), tos, now});
}

std::optional<SendQueue::Carrier> SendQueue::find_carrier(Time now, Address member, Payload payload) {
    const auto hop = router_.lookup(member, false);
    link::Link* link = payload == Payload::route_test ? nullptr : links_.find_up(member);
    if (link != nullptr && prefers(*link, hop)) return Carrier{.link = link};
    Sessions::Session* session = hop ? sessions_.find_or_dial(now, member) : nullptr;
    return session != nullptr ? std::optional(Carrier{.session = session}) : std::nullopt;
}

std::optional<SendQueue::Carrier> SendQueue::last_resort(Time now, Address member, Payload payload) {
    if (payload != Payload::packet || context_.roster.find(member) == nullptr) return std::nullopt;
    if (link::Link* link = links_.find_stalled(now, member)) return Carrier{.link = link};
    Sessions::Session* session = sessions_.find_by_former_hop(now, member);
    return session != nullptr ? std::optional(Carrier{.session = session}) : std::nullopt;
}

void SendQueue::hand_over(Time now, Address member, Carrier carrier, Payload payload, MutableBytes text,
                          std::uint8_t tos) {
    if (carrier.session != nullptr) {
        const link::Type type = payload == Payload::packet ? link::Type::packet : link::Type::control;
        sessions_.send(now, member, *carrier.session, type, with_room(text, link::relay_prefix_size), tos);
    } else if (payload == Payload::packet) {
        links_.send_packet(now, *carrier.link, text, tos);
    } else {
        const Field message = *Reader(text).field();
        links_.send_message(now, member, static_cast<Message>(message.type), message.value);
    }
}

void SendQueue::flush(Time now) {
    deadline_ = never;
    for (auto& [member, queue] : waiting_) flush(now, member, queue);
    std::erase_if(waiting_, [](const auto& item) { return item.second.empty(); });
}

void SendQueue::flush(Time now, Address member, std::deque<Waiting>& queue) {
    const bool routed = router_.lookup(member, false).has_value();
    for (; !queue.empty(); queue.pop_front()) {
        const Waiting& first = queue.front();
        const Time expires = first.since + (routed ? wait_for_session : wait_for_route);
        const bool known = context_.roster.find(member) != nullptr;
        const bool expired = !known || now >= expires;
        // The timer may be late, and the way may have come with the very batch that is being handled.
        auto carrier = known ? find_carrier(now, member, first.payload) : std::nullopt;
        if (!carrier && expired) carrier = last_resort(now, member, first.payload);
        if (carrier) {
            hand_over(now, member, *carrier, first.payload, with_room(first.text), first.tos);
        } else if (expired) {
            context_.counters.add(Count::backlog_expired);
            if (first.payload == Payload::packet) undeliverable_(now, first.text);
        } else if (first.payload != Payload::route_test || queue.size() == 1) {
            // Only a test of a route that is not there gives way, so as not to hold up what can go direct.
            deadline_ = std::min(deadline_, expires);
            return;
        }
        waiting_bytes_ -= first.text.size();
    }
}

MutableBytes SendQueue::with_room(ByteView text, std::size_t prefix) {
    const MutableBytes copy = context_.output.allocate(prefix + link::sealed_overhead + text.size())
                                  .subspan(prefix + link::sealed_header_size, text.size());
    std::ranges::copy(text, copy.begin());
    return copy;
}

}  // namespace shoal::mesh
