#include "shoal/packet/checksum.hpp"

#include <gtest/gtest.h>

#include "shoal/base/random.hpp"
#include "support/packets.hpp"

namespace shoal::packet {
namespace {

TEST(Checksum, GivesTheExampleOfRfc1071) {
    EXPECT_EQ(Checksum().add(*from_hex("0001f203f4f5f6f7")).sum(), 0xddf2);
}

TEST(Checksum, EverySummerAgreesWithAPlainLoopAtAnyLengthAndAlignment) {
    Bytes bytes(400);
    SeededRandom(1).fill(bytes);
    for (const Summer& summer : summers()) {
        for (std::size_t start = 0; start < 9; ++start) {
            for (std::size_t size = 0; size < 390; ++size) {
                const ByteView part = ByteView(bytes).subspan(start, size);
                ASSERT_EQ(summer.sum(part), test::plain_sum(part)) << summer.name << " " << start << "+" << size;
            }
        }
    }
}

TEST(Checksum, NoCarryIsLostInTheLargestPacket) {
    const Bytes ones(65535, 0xff);
    for (const Summer& summer : summers()) EXPECT_EQ(summer.sum(ones), test::plain_sum(ones)) << summer.name;
}

TEST(Checksum, UpdatesAsTheExampleOfRfc1624) {
    Bytes field{0xdd, 0x2f};
    update_checksum(field.data(), 0x5555, 0x3285);
    EXPECT_EQ(field, (Bytes{0, 0}));
}

}  // namespace
}  // namespace shoal::packet
