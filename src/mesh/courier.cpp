#include "courier.hpp"

namespace shoal::mesh {
namespace {

/// Long enough to ride out a change of route, and short enough that an error comes before the sender gives up.
constexpr Duration wait_for_route = 1500ms;
/// Covers a handshake across the world that loses a message or two.
constexpr Duration wait_for_session = 2500ms;

static_assert(packet_headroom >= link::relay_prefix_size + link::sealed_header_size);
static_assert(packet_tailroom >= crypto::tag_size);

/// A routing link is used when the tables choose it, and a shortcut unless it loses much. Either beats no route.
bool prefers(const link::Link& link, const std::optional<routing::NextHop>& hop) {
    return !hop || hop->via == link.peer() || (link.role() == link::Role::shortcut && !link.lossy());
}

}  // namespace

Courier::Courier(Context& context, Links& links, const routing::Router& router, Tunnels& tunnels,
                 Undeliverable undeliverable)
    : context_(context), links_(links), router_(router), tunnels_(tunnels), undeliverable_(std::move(undeliverable)) {}

void Courier::send_packet(Time now, Address member, MutableBytes packet, std::uint8_t tos) {
    send(now, member, Cargo::packet, packet, tos);
}

void Courier::send_message(Time now, Address member, Message type, ByteView value) {
    send(now, member, Cargo::message, with_room(Writer().field(std::to_underlying(type), value).view()), 0);
}

void Courier::test_route(Time now, Address member) {
    const Bytes padding = Writer().field(std::to_underlying(Message::padding), ByteView()).take();
    send(now, member, Cargo::route_test, with_room(padding), 0);
}

bool Courier::goes_direct(Address member) const {
    const link::Link* link = std::as_const(links_).find_up(member);
    return link != nullptr && prefers(*link, router_.lookup(member, false));
}

void Courier::send(Time now, Address member, Cargo cargo, MutableBytes text, std::uint8_t tos) {
    const auto queue = waiting_.find(member);
    const bool first_in_line = queue == waiting_.end();
    if (first_in_line && try_send(now, member, cargo, text, tos)) return;

    const bool full = first_in_line ? waiting_.size() == max_waiting_members : queue->second.size() == max_waiting_each;
    if (full || waiting_bytes_ + text.size() > max_waiting_bytes) return context_.counters.add(Count::backlog_full);
    waiting_bytes_ += text.size();
    waiting_[member].push_back({cargo, to_bytes(text), tos, now});
}

bool Courier::try_send(Time now, Address member, Cargo cargo, MutableBytes text, std::uint8_t tos) {
    const auto hop = router_.lookup(member, false);
    link::Link* link = cargo == Cargo::route_test ? nullptr : links_.find_up(member);
    if (link == nullptr || !prefers(*link, hop)) {
        return hop &&
               tunnels_.send(now, member, cargo == Cargo::packet ? link::Type::packet : link::Type::control, text, tos);
    }
    if (cargo == Cargo::packet) {
        links_.send_packet(now, *link, text, tos);
    } else {
        const Field message = *Reader(text).field();
        links_.send_message(now, member, static_cast<Message>(message.type), message.value);
    }
    return true;
}

void Courier::flush(Time now) {
    deadline_ = never;
    for (auto& [member, queue] : waiting_) flush(now, member, queue);
    std::erase_if(waiting_, [](const auto& item) { return item.second.empty(); });
}

void Courier::flush(Time now, Address member, std::deque<Waiting>& queue) {
    const bool routed = router_.lookup(member, false).has_value();
    for (; !queue.empty(); queue.pop_front()) {
        const Waiting& first = queue.front();
        const Time expires = first.since + (routed ? wait_for_session : wait_for_route);
        if (context_.roster.find(member) == nullptr || now >= expires) {
            context_.counters.add(Count::backlog_expired);
            if (first.cargo == Cargo::packet) undeliverable_(now, first.text);
        } else if (!try_send(now, member, first.cargo, with_room(first.text), first.tos)) {
            // A test of a route that is not there must not hold up what can go direct.
            if (first.cargo != Cargo::route_test || queue.size() == 1) {
                deadline_ = std::min(deadline_, expires);
                return;
            }
        }
        waiting_bytes_ -= first.text.size();
    }
}

MutableBytes Courier::with_room(ByteView text) {
    const MutableBytes copy =
        context_.output.allocate(packet_headroom + text.size() + packet_tailroom).subspan(packet_headroom, text.size());
    std::ranges::copy(text, copy.begin());
    return copy;
}

}  // namespace shoal::mesh
