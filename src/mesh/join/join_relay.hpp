// Relays join requests ("knocks" on the wire) to their inviter, and the answers back. It can read neither.
#pragma once

#include <deque>

#include "mesh/forwarding/send_queue.hpp"

namespace shoal::mesh {

class JoinRelay {
public:
    static constexpr std::size_t max_joiners = 64;

    JoinRelay(Context& context, SendQueue& send_queue) : context_(context), send_queue_(send_queue) {}

    void handle_knock(Time now, const Path& from, const link::Gated& message);
    void handle_request(Time now, Address from, ByteView value);
    /// As the inviter.
    void answer(Time now, const JoinOrigin& origin, ByteView answer);
    void handle_answer(Address from, ByteView value);

private:
    struct Joiner {
        std::uint64_t id = 0;
        Address inviter;
        Path path;
        trust::GateKey gate;
    };

    bool admit(Time now, ByteView request);

    Context& context_;
    SendQueue& send_queue_;
    std::deque<Joiner> joiners_;  ///< The oldest gives way.
    /// A joiner knocks about once a second on each of its ways in. Anyone can replay a knock, and any member can
    /// invent requests, so each request and each relaying member has its own rate limit before they share one.
    link::FairLimit each_request_{context_.random, {250ms, 8}};
    link::FairLimit each_member_{context_.random, {100ms, 32}};
    RateLimit all_{20ms, 64};
};

}  // namespace shoal::mesh
