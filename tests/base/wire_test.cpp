#include "shoal/base/wire.hpp"

#include <gtest/gtest.h>

#include "shoal/base/rate_limit.hpp"

namespace shoal {
namespace {

TEST(Wire, WritesBigEndianIntegersAndLeb128Lengths) {
    Writer writer;
    writer.u16(0x0102).u32(0x03040506).varint(300).field(7, as_bytes("hi")).endpoint(*Endpoint::parse("192.0.2.1:80"));
    EXPECT_EQ(to_hex(writer.view()), "010203040506ac020702686904c00002010050");
}

TEST(Wire, VarintsSurviveAtEveryWidth) {
    for (unsigned bits = 0; bits < 64; ++bits) {
        for (const std::uint64_t value : {1ULL << bits, (1ULL << bits) - 1, ~0ULL >> bits}) {
            const Bytes bytes = Writer().varint(value).take();
            Reader reader(bytes);
            EXPECT_EQ(reader.varint(), value);
            EXPECT_TRUE(reader.ok() && reader.empty());
        }
    }
}

TEST(Wire, RefusesVarintsThatArePaddedCutOrTooLarge) {
    for (const char* hex : {"8000", "80", "ffffffffffffffffff02", "ffffffffffffffffff8100"}) {
        const Bytes bytes = *from_hex(hex);
        Reader reader(bytes);
        EXPECT_EQ(reader.varint(), 0U);
        EXPECT_FALSE(reader.ok()) << hex;
    }
}

TEST(Wire, AReadPastTheEndFailsTheReaderForGood) {
    const Bytes bytes{1, 2, 3};
    Reader reader(bytes);
    EXPECT_EQ(reader.u32(), 0U);
    EXPECT_EQ(reader.u8(), 0U);
    EXPECT_FALSE(reader.ok());
}

TEST(Wire, AFieldLongerThanItsMessageIsNoField) {
    const Bytes bytes{1, 5, 0};
    Reader reader(bytes);
    EXPECT_FALSE(reader.field());
    EXPECT_FALSE(reader.ok());
}

TEST(Ips, ReadAndWriteTheSameText) {
    for (const char* text : {"192.0.2.1:7462", "[2001:db8::1]:443"}) EXPECT_EQ(to_string(*Endpoint::parse(text)), text);
    for (const char* text : {"10.1.2.3/8", "::/0", "0.0.0.0/0"}) EXPECT_EQ(to_string(*Prefix::parse(text)), text);
    for (const char* text :
         {"192.0.2.1", "2001:db8::1:443", "[192.0.2.1]:1", "192.0.2.1:65536", "192.0.2.1:-1", "host:1"}) {
        EXPECT_FALSE(Endpoint::parse(text)) << text;
    }
    for (const char* text : {"10.0.0.0", "10.0.0.0/33", "::/129", "10.0.0/8", "10.0.0.0/"})
        EXPECT_FALSE(Prefix::parse(text)) << text;
}

TEST(Ips, APrefixHoldsOnlyItsOwnFamilyAndRange) {
    const auto holds = [](const char* prefix, const char* ip) {
        return Prefix::parse(prefix)->contains(*Ip::parse(ip));
    };
    EXPECT_TRUE(holds("172.16.0.0/12", "172.31.255.255"));
    EXPECT_FALSE(holds("172.16.0.0/12", "172.32.0.0"));
    EXPECT_TRUE(holds("2001:db8::1/128", "2001:db8::1"));
    EXPECT_FALSE(holds("::/0", "192.0.2.1"));
    EXPECT_FALSE(holds("0.0.0.0/0", "::1"));
}

TEST(RateLimits, AllowABurstAndThenTheRate) {
    RateLimit limit(100ms, 3);
    int allowed = 0;
    for (Time now{}; now < Time(1s); now += 1ms) allowed += limit.allow(now) ? 1 : 0;
    EXPECT_EQ(allowed, 3 + 9);
}

}  // namespace
}  // namespace shoal
