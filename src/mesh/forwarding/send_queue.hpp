// Sends a packet or a message to a member, over their link or through relays, and queues it briefly while there is
// neither a route nor a session.
#pragma once

#include <deque>
#include <functional>
#include <map>

#include "mesh/forwarding/sessions.hpp"

namespace shoal::mesh {

class SendQueue {
public:
    /// Room for a few TCP windows while a route or session comes up.
    static constexpr std::size_t max_waiting_each = 256;
    static constexpr std::size_t max_waiting_bytes = std::size_t{2} * 1024 * 1024;
    static constexpr std::size_t max_waiting_members = 512;

    using Undeliverable = std::function<void(Time now, ByteView packet)>;

    SendQueue(Context& context, Links& links, const routing::Router& router, Sessions& sessions,
              Undeliverable undeliverable);

    /// The packet has headroom and tailroom.
    void send_packet(Time now, Address member, MutableBytes packet, std::uint8_t tos);
    void send_message(Time now, Address member, Message type, ByteView value);
    /// Sends something that asks for an answer by way of the routing tables, even where there is a shortcut.
    void test_route(Time now, Address member);

    /// Sends whatever has been waiting and now can go, and gives up on what has waited too long.
    void flush(Time now);
    [[nodiscard]] Time deadline() const { return deadline_; }

    /// Whether traffic to the member goes over a link with it.
    [[nodiscard]] bool goes_direct(Address member) const;
    /// Whether there is a link or a route. A route to a far member says only that its group can be reached.
    [[nodiscard]] bool has_way(Address member) const;
    /// Since when what goes to the member through relays has drawn no answer; `never` if all is well.
    [[nodiscard]] Time silent_since(Address member) const;
    /// Nothing without a link or a session.
    [[nodiscard]] std::optional<link::Features> features(Address member) const;

private:
    enum class Payload : std::uint8_t { packet, message, route_test };

    /// One of the two.
    struct Carrier {
        link::Link* link = nullptr;
        Sessions::Session* session = nullptr;
    };

    struct Waiting {
        Payload payload{};
        Bytes text;
        std::uint8_t tos = 0;
        Time since;
    };

    void send(Time now, Address member, Payload payload, MutableBytes text, std::uint8_t tos);
    [[nodiscard]] bool prefers(const link::Link& link, const std::optional<routing::NextHop>& hop) const;
    /// Nothing while the payload has to wait.
    std::optional<Carrier> find_carrier(Time now, Address member, Payload payload);
    /// For a packet that can wait no longer: a way that has just failed, and may only be stalled.
    std::optional<Carrier> last_resort(Time now, Address member, Payload payload);
    void hand_over(Time now, Address member, Carrier carrier, Payload payload, MutableBytes text, std::uint8_t tos);
    void flush(Time now, Address member, std::deque<Waiting>& queue);
    /// A copy that can be sealed where it lies, with `prefix` more bytes before its frame.
    MutableBytes with_room(ByteView text, std::size_t prefix = 0);

    Context& context_;
    Links& links_;
    const routing::Router& router_;
    Sessions& sessions_;
    Undeliverable undeliverable_;
    std::map<Address, std::deque<Waiting>> waiting_;
    std::size_t waiting_bytes_ = 0;
    Time deadline_ = never;
};

}  // namespace shoal::mesh
