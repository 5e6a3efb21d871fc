#include "mesh/join/join_relay.hpp"

#include "mesh/join/knock_wire.hpp"

namespace shoal::mesh {

void JoinRelay::handle_knock(Time now, const Path& from, const link::Gated& message) {
    const auto knock = parse_knock(message);
    if (!knock) return context_.counters.add(Count::malformed);
    if (!admit(now, knock->request)) return;

    if (knock->inviter == context_.self.address) {
        return context_.host.join_requested({.id = knock->id, .path = from, .gate = message.key}, knock->request);
    }
    context_.send_unsealed(from, encode_knock_reply(message.key, {knock->id, {}}));
    if (context_.roster.find(knock->inviter) == nullptr) return context_.counters.add(Count::no_route);
    if (joiners_.size() == max_joiners) {
        joiners_.pop_front();
        context_.counters.add(Count::knock_limit);
    }
    joiners_.push_back({knock->id, knock->inviter, from, message.key});
    send_queue_.send_message(now, knock->inviter, Message::join_request,
                             Writer().u64(knock->id).blob(knock->request).view());
}

void JoinRelay::handle_request(Time now, Address from, ByteView value) {
    Reader reader(value);
    const std::uint64_t id = reader.u64();
    const ByteView request = reader.blob();
    if (!reader.ok()) return context_.counters.add(Count::malformed);
    if (!each_member_.allow(now, Writer().address(from).view())) return context_.counters.add(Count::knock_limit);
    if (!admit(now, request)) return;
    context_.host.join_requested({.id = id, .relay = from}, request);
}

void JoinRelay::answer(Time now, const JoinOrigin& origin, ByteView answer) {
    if (origin.relay) {
        send_queue_.send_message(now, *origin.relay, Message::join_answer, Writer().u64(origin.id).blob(answer).view());
    } else {
        context_.send_unsealed(origin.path, encode_knock_reply(origin.gate, {origin.id, answer}));
    }
}

void JoinRelay::handle_answer(Address from, ByteView value) {
    Reader reader(value);
    const KnockReply reply{reader.u64(), reader.blob()};
    if (!reader.ok() || reply.answer.size() > max_knock_payload) return context_.counters.add(Count::malformed);
    // Each knock is answered once. One that was repeated from elsewhere must not take the joiner's turn.
    std::erase_if(joiners_, [&](const Joiner& joiner) {
        if (joiner.id != reply.id || joiner.inviter != from) return false;
        context_.send_unsealed(joiner.path, encode_knock_reply(joiner.gate, reply));
        return true;
    });
}

bool JoinRelay::admit(Time now, ByteView request) {
    if (each_request_.allow(now, request) && all_.allow(now)) return true;
    context_.counters.add(Count::knock_limit);
    return false;
}

}  // namespace shoal::mesh
