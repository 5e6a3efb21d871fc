#include <gtest/gtest.h>

#include "world/traffic.hpp"

namespace shoal::test {
namespace {

TEST(Forwarding, PacketsCrossSixHopsInBothFamiliesAndNoRelaySeesThem) {
    World world;
    const auto n = world.add_chain("aaabbbb");
    world.start_all();
    const Bytes v4 = numbered_packet(n[0]->overlay_ip(), n[6]->overlay_ip(), 1, 1360);
    const Bytes v6 = numbered_packet(n[6]->overlay_ip6(), n[0]->overlay_ip6(), 1, 1360);
    world.tap = [&v4](const Machine&, const Path&, ByteView bytes) {
        EXPECT_TRUE(std::ranges::search(bytes, ByteView(v4).subspan(40, 16)).empty());
    };
    EXPECT_TRUE(carries(world, *n[0], *n[6], v4));
    EXPECT_TRUE(carries(world, *n[6], *n[0], v6));
    for (std::size_t i = 1; i < 6; ++i) {
        EXPECT_TRUE(n[i]->tun.empty());
        EXPECT_EQ(n[i]->count("packets_split"), 0U);
    }
}

TEST(Forwarding, ATraceNamesEachHopToADrifterAndTheTableThatChoseIt) {
    World world;
    const auto n = world.add_chain("baaaccccca");
    n[1]->settings.bandwidth_kbit = 5000;
    world.start_all(20s);
    ASSERT_TRUE(talk(world, *n[0], *n[9]));
    world.act(*n[0], [&n](mesh::Node& node, Time now) { node.trace(now, 7, n[9]->address); });
    ASSERT_TRUE(world.run_until(5s, [&n] { return n[0]->traces.contains(7); }));

    const mesh::Trace& trace = n[0]->traces.at(7);
    ASSERT_EQ(trace.hops.size(), 9U);
    for (std::size_t i = 0; i < 9; ++i) EXPECT_EQ(trace.hops[i].to, n[i + 1]->address);
    EXPECT_EQ(trace.hops[0].table, routing::Table::landmark);
    EXPECT_EQ(trace.hops[4].table, routing::Table::drifter);
    EXPECT_EQ(trace.hops[8].table, routing::Table::scope);
    EXPECT_EQ(trace.hops[1].quality.bandwidth_kbit, 5000U);
    EXPECT_EQ(trace.round_trip, 9 * 8ms);
}

TEST(Forwarding, APingToAMemberThatIsAwayEndsWithoutARoundTrip) {
    World world;
    const auto n = world.add_chain("aaa");
    world.start_all();
    world.kill(*n[2]);
    world.act(*n[0], [&n](mesh::Node& node, Time now) { node.ping(now, 1, n[2]->address); });
    ASSERT_TRUE(world.run_until(5s, [&n] { return n[0]->traces.contains(1); }));
    EXPECT_FALSE(n[0]->traces.at(1).round_trip);
}

TEST(Forwarding, AnUnreachableAddressGetsAnIcmpError) {
    World world;
    const auto n = world.add_chain("aabbbbb");
    world.start_all();
    ASSERT_TRUE(talk(world, *n[0], *n[6]));
    n[0]->tun.clear();

    const Address nobody{n[0]->address.group, 200};
    world.write_tun(*n[0], numbered_packet(n[0]->overlay_ip(), n[0]->roster.plan().ip(nobody), 1));
    world.write_tun(*n[0], numbered_packet(n[0]->overlay_ip6(), n[0]->roster.plan().ip6(nobody), 2));
    EXPECT_EQ(icmp_errors(*n[0]), 2U);

    world.kill(*n[6]);
    Stream(world, *n[0], *n[6], 1s).run(7s);
    EXPECT_GT(icmp_errors(*n[0]), 2U);
}

TEST(Forwarding, PacketsSentBeforeTheMeshIsUpWaitForIt) {
    World world;
    const auto n = world.add_chain("aaa");
    world.inform(*n[0]);
    world.start_all(0s);
    Stream stream(world, *n[0], *n[2], 10ms);
    stream.run(2s);
    EXPECT_EQ(stream.lost(), 0U);
}

TEST(Forwarding, ARelayThatFallsSilentIsReplacedWithinHalfASecond) {
    for (std::uint64_t seed = 1; seed <= 10; ++seed) {
        SCOPED_TRACE(seed);
        World world(seed);
        const auto n = world.add_chain("aaaa");
        world.wire(*n[0], *n[3]);
        for (Machine* machine : n) machine->delay = 100us;
        world.start_all();
        Stream stream(world, *n[0], *n[2]);
        stream.run(world.random.between(2s, 3s));
        world.kill(*n[n[1]->count("packets_relayed") > n[3]->count("packets_relayed") ? 1 : 3]);
        stream.run(3s);
        EXPECT_LE(stream.longest_gap(), 500ms);
    }
}

TEST(Forwarding, ALinkWithTenPercentLossStaysUp) {
    World world;
    const auto n = world.add_chain("aa");
    world.start_all();
    world.filter = [&world](Flight&) { return world.random.fraction() > 0.1; };
    Stream(world, *n[0], *n[1]).run(20min);
    world.run(2h);
    EXPECT_EQ(n[0]->count("links_lost") + n[1]->count("links_lost"), 0U);
}

TEST(Forwarding, ALongAndUnevenPathStaysUp) {
    World world;
    const auto n = world.add_chain("aa");
    world.filter = [&world](Flight& flight) {
        flight.delay = world.random.between(300ms, 500ms);
        return true;
    };
    world.start_all();
    Stream stream(world, *n[0], *n[1]);
    stream.run(5min);
    world.run(1s);
    EXPECT_EQ(stream.lost(), 0U);
    EXPECT_EQ(n[0]->count("links_lost") + n[1]->count("links_lost"), 0U);
}

TEST(Forwarding, AGroupIsReachableFromAfarSoonAfterItsLandmarkDies) {
    // far - - - - ring of four in group b
    World world;
    const auto n = world.add_chain("aaaaabbbb");
    world.wire(*n[8], *n[4]);
    world.wire(*n[5], *n[7]);
    world.wire(*n[6], *n[8]);
    world.start_all(20s);
    const Address landmark = *n[0]->node->router().landmark(n[5]->address.group);
    Machine& target = *n[n[6]->address == landmark ? 7 : 6];
    Stream stream(world, *n[0], target);
    stream.run(2s);
    world.kill(**std::ranges::find(n, landmark, &Machine::address));
    stream.run(10s);
    EXPECT_LE(stream.longest_gap(), 5s);
    EXPECT_NE(n[0]->node->router().landmark(n[5]->address.group), landmark);
}

TEST(Forwarding, TrafficResumesSoonAfterAFarMemberRestarts) {
    for (const bool it_dials : {true, false}) {
        World world;
        const auto n = world.add_chain("aaa");
        Machine& far = world.add_wired("far", "a");
        it_dials ? world.wire(far, *n[2]) : world.wire(*n[2], far);
        world.start_all();
        Stream stream(world, *n[0], far);
        stream.run(2s);
        far.stored_contacts.clear();
        world.start(far);
        stream.run(6s);
        EXPECT_LE(stream.longest_gap(), 2s) << it_dials;
    }
}

TEST(Forwarding, DscpAndCongestionMarksCrossARelay) {
    World world;
    const auto n = world.add_chain("aaa");
    world.start_all();
    ASSERT_TRUE(talk(world, *n[0], *n[2]));
    constexpr std::uint8_t expedited_ect0 = 0xba;
    world.filter = [&](Flight& flight) {
        if (flight.bytes.size() != 100 + link::max_overhead) return true;
        EXPECT_EQ(flight.tos | 1U, expedited_ect0 | 1U);
        if (flight.from == n[0]) flight.tos |= 3U;
        return true;
    };
    Bytes packet = numbered_packet(n[0]->overlay_ip6(), n[2]->overlay_ip6(), 1);
    packet[0] |= expedited_ect0 >> 4U;
    packet[1] |= static_cast<std::uint8_t>(expedited_ect0 << 4U);
    world.write_tun(*n[0], packet);
    world.run(100ms);
    EXPECT_EQ(packet::parse(n[2]->tun.back())->tos, expedited_ect0 | 3U);
}

}  // namespace
}  // namespace shoal::test
