#include "shoal/packet/ip.hpp"

#include <gtest/gtest.h>

#include "shoal/packet/icmp.hpp"
#include "shoal/packet/udp.hpp"
#include "support/packets.hpp"

namespace shoal::packet {
namespace {

using test::counting_bytes;
using test::Flow;

Ip ip(std::string_view text) {
    return *Ip::parse(text);
}

TEST(Parse, ReadsPastOptionsAndExtensionHeaders) {
    for (const bool v4 : {true, false}) {
        const Flow flow{.v4 = v4, .ip_options = 2, .tos = 0xb9};
        const Bytes packet = flow.packet(counting_bytes(5));
        const auto header = parse(packet);
        ASSERT_TRUE(header);
        EXPECT_EQ(header->source, flow.source());
        EXPECT_EQ(header->destination, flow.destination());
        EXPECT_EQ(header->protocol, protocol_tcp);
        EXPECT_EQ(header->tos, 0xb9);
        EXPECT_EQ(header->header_size, v4 ? 36U : 56U);
        EXPECT_EQ(header->total_size, packet.size());
        EXPECT_FALSE(header->fragment);
    }
}

TEST(Parse, RefusesAnyLengthButTheStatedOne) {
    for (const bool v4 : {true, false}) {
        Bytes packet = Flow{.v4 = v4, .ip_options = 1}.packet({});
        for (std::size_t size = 0; size < packet.size(); ++size) EXPECT_FALSE(parse(ByteView(packet).first(size)));
        packet.push_back(0);
        EXPECT_FALSE(parse(packet));
    }
}

TEST(Parse, RefusesHeadersThatRunPastTheEndOrAreTooShort) {
    Bytes v4 = Flow{}.packet({});
    for (const int first : {0x44, 0x4f, 0x55}) {
        v4[0] = static_cast<std::uint8_t>(first);
        EXPECT_FALSE(parse(v4));
    }
    Bytes v6 = Flow{.v4 = false, .ip_options = 1}.packet({});
    v6[41] = 3;
    EXPECT_FALSE(parse(v6));
}

TEST(Parse, RefusesIpv6ThatPosesAsIpv4) {
    for (const std::size_t at : {8U, 24U}) {
        Bytes packet = Flow{.v4 = false}.packet({});
        std::ranges::copy(ip("10.77.1.1").bytes, &packet[at]);
        EXPECT_FALSE(parse(packet));
    }
}

TEST(Parse, TellsFirstFragmentsFromLaterOnes) {
    const auto kind = [](const Bytes& packet) {
        return std::pair(parse(packet)->fragment, parse(packet)->later_fragment);
    };
    EXPECT_EQ(kind(Flow{.ip_flags = 0x2000}.packet({})), std::pair(true, false));
    EXPECT_EQ(kind(Flow{.ip_flags = 0x0001}.packet({})), std::pair(true, true));
    EXPECT_EQ(kind(make_ip(ip("fd::1"), ip("fd::2"), 44, *from_hex("1100000100000001"))), std::pair(true, false));
    // What follows a later fragment's header is data, even where the header says "destination options".
    EXPECT_EQ(kind(make_ip(ip("fd::1"), ip("fd::2"), 44, *from_hex("3c00000800000001ffff"))), std::pair(true, true));
}

TEST(Ecn, FollowsFigure4OfRfc6040) {
    constexpr int drop = -1;
    // Rows are the inner field and columns the outer: Not-ECT, ECT(1), ECT(0), CE.
    constexpr std::array<std::array<int, 4>, 4> outgoing{{{0, 0, 0, drop}, {1, 1, 1, 3}, {2, 1, 2, 3}, {3, 3, 3, 3}}};
    for (const bool v4 : {true, false}) {
        const auto with = [&](int ecn) {
            return Flow{.v4 = v4, .tos = static_cast<std::uint8_t>(0xb8 + ecn)}.packet({});
        };
        for (std::uint8_t inner = 0; inner < 4; ++inner) {
            for (std::uint8_t outer = 0; outer < 4; ++outer) {
                Bytes packet = with(inner);
                const int expected = outgoing[inner][outer];
                ASSERT_EQ(apply_outer_ecn(packet, static_cast<std::uint8_t>(outer + 0x20)), expected != drop);
                EXPECT_EQ(packet, with(expected == drop ? inner : expected));
            }
        }
    }
}

Bytes tcp_with(bool v4, std::string_view options, std::uint8_t flags = 0x02) {
    return Flow{.v4 = v4, .tcp_options = *from_hex(options), .tcp_flags = flags}.packet({});
}

Bytes clamped(Bytes packet) {
    clamp_mss(packet, *parse(packet), 1360);
    return packet;
}

TEST(ClampMss, LowersItAtEvenAndOddOffsets) {
    EXPECT_EQ(clamped(tcp_with(true, "020405b4")), tcp_with(true, "02040528"));
    EXPECT_EQ(clamped(tcp_with(false, "020405b4", 0x12)), tcp_with(false, "02040514", 0x12));
    EXPECT_EQ(clamped(tcp_with(true, "0303070204230000")), tcp_with(true, "0303070204052800"));
    EXPECT_EQ(clamped(tcp_with(true, "0102042300000000")), tcp_with(true, "0102040528000000"));
}

TEST(ClampMss, LeavesAllElseAlone) {
    for (const Bytes& packet : {tcp_with(true, "02040400"), tcp_with(true, "020405b4", 0x10), tcp_with(true, ""),
                                tcp_with(true, "0500020405b40000"), tcp_with(true, "00020405b4000000"),
                                tcp_with(true, "01010204"), Flow{.tcp = false}.packet(counting_bytes(30))}) {
        EXPECT_EQ(clamped(packet), packet);
    }
}

TEST(Icmp, AnErrorQuotesThePacketWithinTheSmallestMtu) {
    for (const bool v4 : {true, false}) {
        const Flow flow{.v4 = v4};
        const Bytes offending = flow.packet(counting_bytes(1300));
        const auto error = icmp_error(offending, IcmpError::host_unreachable, flow.destination());
        ASSERT_TRUE(error);
        EXPECT_EQ(error->size(), v4 ? 576U : 1280U);
        EXPECT_EQ(parse(*error)->destination, flow.source());

        const ByteView message = ByteView(*error).subspan(flow.ip_size());
        EXPECT_EQ(to_hex(message.first(2)), v4 ? "0301" : "0103");
        EXPECT_TRUE(std::ranges::equal(message.subspan(8), ByteView(offending).first(message.size() - 8)));
        const auto pseudo = test::plain_sum(ByteView(*error).subspan(8, 32), 58 + 1240);
        EXPECT_EQ(test::plain_sum(message, v4 ? 0 : pseudo), 0xffff);
        EXPECT_FALSE(icmp_error(*error, IcmpError::no_route, flow.source())) << "an error answered an error";
    }
}

TEST(Icmp, AnswersAnEchoButNothingThatTheRfcsForbid) {
    const auto answered = [](std::string_view from, std::string_view to) {
        const bool v4 = ip(from).is_v4();
        const Bytes echo = make_ip(ip(from), ip(to), v4 ? 1 : 58, *from_hex(v4 ? "08000000" : "80000000"));
        return icmp_error(echo, IcmpError::prohibited, ip(v4 ? "10.0.0.9" : "fd::9")).has_value();
    };
    EXPECT_TRUE(answered("10.0.0.1", "10.0.0.2"));
    EXPECT_TRUE(answered("fd::1", "fd::2"));
    for (const char* to : {"224.0.0.251", "255.255.255.255"}) EXPECT_FALSE(answered("10.0.0.1", to));
    for (const char* from : {"0.0.0.0", "127.0.0.1", "224.0.0.1", "240.0.0.1"})
        EXPECT_FALSE(answered(from, "10.0.0.2"));
    EXPECT_FALSE(answered("fd::1", "ff02::16"));
    EXPECT_FALSE(answered("::", "fd::2"));
    EXPECT_FALSE(icmp_error(Flow{.ip_flags = 5}.packet({}), IcmpError::no_route, ip("10.0.0.9")));
}

TEST(Udp, IsMadeAndReadAsTheRfcsHaveIt) {
    for (const bool v4 : {true, false}) {
        const Flow flow{.v4 = v4, .tcp = false, .id = 0};
        const Bytes payload = counting_bytes(33);
        Bytes packet = flow.packet(payload);
        EXPECT_EQ(make_udp({{flow.source(), 1000}, {flow.destination(), 2000}, payload}), packet);
        ASSERT_TRUE(parse_udp(packet));
        EXPECT_EQ(make_udp(*parse_udp(packet)), packet);

        ++packet.back();
        EXPECT_FALSE(parse_udp(packet));
        store_be(&packet[flow.ip_size() + 6], std::uint16_t{0});
        EXPECT_EQ(parse_udp(packet).has_value(), v4) << "only IPv4 may go without a checksum";
    }
    EXPECT_FALSE(parse_udp(Flow{.tcp = false, .ip_flags = 0x2000}.packet({})));
    EXPECT_FALSE(parse_udp(Flow{}.packet({})));
}

}  // namespace
}  // namespace shoal::packet
