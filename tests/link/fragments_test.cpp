#include "shoal/link/fragments.hpp"

#include <gtest/gtest.h>

namespace shoal::link {
namespace {

Bytes part_of(const Bytes& whole, std::uint16_t id, std::uint8_t index, std::uint8_t count) {
    const FragmentHeader header{id, static_cast<std::uint16_t>(whole.size()), index, count};
    Bytes text =
        Writer().zeros(FragmentHeader::size).bytes(ByteView(whole).subspan(header.offset(), header.length())).take();
    header.store(text.data());
    return text;
}

TEST(Fragments, JoinInAnyOrderAmongOthersAndKeepACongestionMark) {
    Bytes first(2999);
    Bytes second(1418);
    SeededRandom(1).fill(first);
    SeededRandom(2).fill(second);
    Reassembler reassembler;
    Counters counters;
    EXPECT_FALSE(reassembler.add(part_of(first, 1, 2, 3), 2, counters));
    EXPECT_FALSE(reassembler.add(part_of(second, 2, 0, 2), 2, counters));
    EXPECT_FALSE(reassembler.add(part_of(first, 1, 0, 3), 3, counters));
    EXPECT_EQ(to_bytes(reassembler.add(part_of(second, 2, 1, 2), 2, counters).value().bytes), second);
    const Reassembler::Whole whole = reassembler.add(part_of(first, 1, 1, 3), 2, counters).value();
    EXPECT_EQ(to_bytes(whole.bytes), first);
    EXPECT_EQ(whole.tos, 3);
}

TEST(Fragments, ThatContradictThemselvesAreCounted) {
    Reassembler reassembler;
    Counters counters;
    const std::array bad{"0001",           "000100020000aa", "000100020202aa", "000100020002aaaa",
                         "0001ffff0001aa", "000100010102"};
    for (const char* hex : bad) EXPECT_FALSE(reassembler.add(*from_hex(hex), 0, counters)) << hex;
    EXPECT_EQ(counters[Count::malformed], bad.size());
}

}  // namespace
}  // namespace shoal::link
