#include "doorman.hpp"

#include "knock_wire.hpp"

namespace shoal::mesh {

void Doorman::handle_knock(Time now, const Path& from, const link::Gated& message) {
    const auto knock = parse_knock(message);
    if (!knock) return context_.counters.add(Count::malformed);
    if (!knocks_.allow(now)) return context_.counters.add(Count::knock_limit);
    // A knock that was broadcast came to no address of ours to answer from.
    const Path back{from.remote, from.local.is_multicast() ? Ip{} : from.local, from.interface, from.transport};

    if (knock->inviter == context_.self.address) {
        const auto reply = answer(now, knock->request);
        if (reply) links_.send_unsealed(back, encode_knock_reply(message.key, {knock->id, *reply}));
        return;
    }
    links_.send_unsealed(back, encode_knock_reply(message.key, {knock->id, {}}));
    if (visitors_.size() == max_visitors) visitors_.pop_front();
    visitors_.push_back({knock->id, knock->inviter, back, message.key});
    courier_.send_message(now, knock->inviter, Message::join_request,
                          Writer().u64(knock->id).blob(knock->request).view());
}

void Doorman::handle_request(Time now, Address from, ByteView value) {
    Reader reader(value);
    const std::uint64_t id = reader.u64();
    const ByteView request = reader.blob();
    if (!reader.ok()) return context_.counters.add(Count::malformed);
    const auto reply = answer(now, request);
    if (reply) courier_.send_message(now, from, Message::join_answer, Writer().u64(id).blob(*reply).view());
}

void Doorman::handle_answer(Address from, ByteView value) {
    Reader reader(value);
    const KnockReply reply{reader.u64(), reader.blob()};
    if (!reader.ok() || reply.answer.size() > max_knock_payload) return context_.counters.add(Count::malformed);
    // Each knock is answered once. One that was repeated from elsewhere must not take the joiner's turn.
    std::erase_if(visitors_, [&](const Visitor& visitor) {
        if (visitor.id != reply.id || visitor.inviter != from) return false;
        links_.send_unsealed(visitor.path, encode_knock_reply(visitor.gate, reply));
        return true;
    });
}

std::optional<Bytes> Doorman::answer(Time now, ByteView request) {
    if (requests_.allow(now)) return context_.host.answer_join(request);
    context_.counters.add(Count::knock_limit);
    return std::nullopt;
}

}  // namespace shoal::mesh
