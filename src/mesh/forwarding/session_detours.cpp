// The probes by which a silent session finds another first hop. `Detour` decides, and this sends and reads them.
#include "mesh/forwarding/sessions.hpp"

namespace shoal::mesh {
namespace {

/// An answer is due within 250 ms and a round trip.
constexpr Duration search_after = 800ms;
/// The field's type and length, the step, the flag and the address.
constexpr std::size_t detour_message_overhead = 9;

}  // namespace

void Sessions::mind_detour(Time now, Address member, Session& session, bool doubted) {
    if (!session.keyring.ready() || !session.keyring.features()->has(link::Feature::detours)) return;
    Detour& detour = session.detour;
    const bool silent = doubted || session.unanswered_since <= now - search_after - session.slack;
    if (silent && detour.search(now, session.largest_unanswered)) {
        const std::vector<Address> others = forwarder_.other_first_hops(member);
        if (others.empty()) return;
        send_detour(now, member, session, {DetourStep::probe, {}, detour.probe_size()}, {});
        for (const Address via : others)
            send_detour(now, member, session, {DetourStep::probe, via, detour.probe_size()}, via);
    } else if (detour.check(now)) {
        send_detour(now, member, session, {DetourStep::probe, {}, detour.probe_size()}, {});
        const auto via = detour.first_hop(now);
        send_detour(now, member, session, {DetourStep::probe, via, detour.probe_size()}, via);
        send_detour(now, member, session, {DetourStep::use, via}, via);
    }
}

void Sessions::send_detour(Time now, Address member, Session& session, const DetourMessage& message,
                           std::optional<Address> first_hop) {
    if (!session.keyring.ready()) return;
    Writer value;
    value.u8(std::to_underlying(message.step)).u8(message.via ? 1 : 0).address(message.via.value_or(Address()));
    value.zeros(std::max(message.size, detour_message_overhead) - detour_message_overhead);
    const Bytes text = Writer().field(std::to_underlying(Message::detour), value.view()).take();
    const MutableBytes frame = allocate_frame(text.size());
    std::ranges::copy(text, link::text_within(frame).begin());
    session.keyring.seal(now, link::Type::control, frame);
    forwarder_.send_frame(now, member, frame, 0, first_hop);
}

void Sessions::handle_detour(Time now, Address member, Session& session, Address neighbour, ByteView value) {
    Reader reader(value);
    const auto step = static_cast<DetourStep>(reader.u8());
    const bool by_detour = reader.u8() != 0;
    const Address named = reader.address();
    const std::size_t size = reader.rest().size() + detour_message_overhead;
    if (!reader.ok()) return context_.counters.add(Count::malformed);
    const auto way_back = by_detour ? std::optional(neighbour) : std::nullopt;

    if (step == DetourStep::probe) {
        send_detour(now, member, session, {DetourStep::answer, by_detour ? std::optional(named) : std::nullopt, size},
                    way_back);
    } else if (step == DetourStep::use) {
        session.detour.asked(now, way_back);
    } else if (step == DetourStep::answer && !by_detour) {
        if (session.detour.tables_answered(now)) send_detour(now, member, session, {DetourStep::use}, {});
    } else if (step == DetourStep::answer && forwarder_.is_routing_neighbour(named) &&
               session.detour.found(now, named)) {
        context_.counters.add(Count::detours);
        send_detour(now, member, session, {DetourStep::use, named}, named);
    }
}

}  // namespace shoal::mesh
