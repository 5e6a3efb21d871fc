#include "chaos/loop_watch.hpp"

#include <gtest/gtest.h>

namespace shoal::test {
namespace {

/// Zero for a link's test frame, and for all that is not relayed.
std::uint64_t tag_of(ByteView frame) {
    return link::Type{frame.front()} == link::Type::relayed ? load_be<std::uint64_t>(frame.last(8).data()) : 0;
}

std::uint16_t bit_of(const Machine& machine) {
    return static_cast<std::uint16_t>(1U << machine.order);
}

}  // namespace

/// A member sends on the frame, at most one copy of it for a former hop, and at most one such copy that has come from
/// elsewhere.
void LoopWatch::sent(const Machine& from, ByteView bytes) {
    const std::uint64_t tag = tag_of(bytes);
    if (tag == 0) return;
    Visit& visit = frames_[tag].at(from.order);
    if (visit.givers != 0) scene_.note_release(from, {Seen::v0_1_relayed, Seen::v0_2_relayed});
    if (runs_0_1(from)) return;
    EXPECT_LE(++visit.sendings, 3) << "a loop through " << from.name;
}

void LoopWatch::flies(const Flight& flight) {
    const std::uint64_t tag = tag_of(flight.bytes);
    if (tag == 0) return;
    auto& visits = frames_[tag];
    const bool turns_back = visits.at(flight.from->order).givers == bit_of(*flight.to);
    EXPECT_FALSE(turns_back && !runs_0_1(*flight.from)) << flight.from->name << " sent a packet back";
    visits.at(flight.to->order).givers |= bit_of(*flight.from);
}

}  // namespace shoal::test
