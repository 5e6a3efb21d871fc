#include "mesh/discovery/referrals.hpp"

namespace shoal::mesh {
namespace {

/// A WebSocket may end at a web server, and a referral has no room for its name.
bool is_referable(const Path& path) {
    return path.can_be_dialled() && path.transport != Transport::wss && !path.remote.ip.is_link_local();
}

}  // namespace

void Referrals::ask(Time now, Address neighbour) {
    std::erase_if(asked_, [this](Address other) { return links_.find(other) == nullptr; });
    asked_.insert(neighbour);
    links_.send_message(now, neighbour, Message::referral_request, {});
}

void Referrals::handle_request(Time now, const link::Link& from) {
    if (!answers_.allow(now)) return context_.counters.add(Count::offer_limit);
    // Open members first. Then those next to the asker by address: they are told of it in turn, so if this member
    // dies, each pair dials at both ends, which opens cone NATs. The rest take turns.
    const Address asker = from.peer();
    std::vector<const link::Link*> drawn;
    const auto draw = [&](const std::vector<Address>& members) {
        for (const Address member : members) {
            const link::Link* link = links_.find_up(member);
            if (member != asker && link != nullptr && is_referable(link->path()) && drawn.size() < max_referred &&
                std::ranges::count(drawn, link) == 0)
                drawn.push_back(link);
        }
    };
    const auto in_turn = [](const AddressRing& ring, Address& turn, std::size_t count) {
        const std::vector<Address> members = ring.after(turn, count);
        if (!members.empty()) turn = members.back();
        return members;
    };
    draw(in_turn(links_.open_peers(), open_turn_, max_referred / 3));
    draw(links_.peers().after(asker, max_referred / 4));
    draw(links_.peers().before(asker, max_referred / 4));
    for (int pass = 0; pass < 3; ++pass) draw(in_turn(links_.peers(), turn_, max_referred - drawn.size()));

    Writer list;
    list.u8(static_cast<std::uint8_t>(drawn.size()));
    for (const link::Link* link : drawn) {
        const auto milliseconds = static_cast<std::uint16_t>(link->liveness().round_trip() / 1ms);
        list.address(link->peer()).endpoint(context_.as_others_know(link->path().remote));
        list.u8(link->peer_is_open() ? 1 : 0).u16(milliseconds);
    }
    links_.send_message(now, from.peer(), Message::referrals, list.view());
}

void Referrals::handle_referrals(const link::Link& from, ByteView value) {
    if (asked_.erase(from.peer()) == 0) return context_.counters.add(Count::offer_limit);
    Reader list(value);
    for (std::size_t left = std::min<std::size_t>(list.u8(), max_referred); left > 0; --left) {
        const Address member = list.address();
        const Endpoint endpoint = list.endpoint();
        const bool open = (list.u8() & 1U) != 0;
        const std::chrono::milliseconds round_trip(list.u16());
        if (!list.ok()) break;
        if (member == context_.self.address || !underlay_.worth_trying(endpoint)) continue;

        Contact& contact = contacts_.heard_of(member, {endpoint});
        if (contact.worked) continue;
        contact.open = open;
        contact.round_trip = from.liveness().round_trip() + round_trip;
    }
    if (!list.ok()) context_.counters.add(Count::malformed);
}

}  // namespace shoal::mesh
