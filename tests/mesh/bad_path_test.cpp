#include <gtest/gtest.h>

#include "world/traffic.hpp"

namespace shoal::test {
namespace {

TEST(BadPaths, ALinkThatIsOneWayOrLosesMostGivesWayToARelayForGood) {
    struct Case {
        double out;
        double back;
    };
    for (const Case loss : {Case{1, 0}, Case{0, 1}, Case{0.6, 0.6}, Case{0.8, 0.8}, Case{0.7, 0}}) {
        for (std::uint64_t seed = 1; seed <= scale("SHOAL_SEEDS", 4); ++seed) {
            SCOPED_TRACE(fmt::format("loss {} and {}, seed {}", loss.out, loss.back, seed));
            World world(seed);
            const auto n = world.add_chain("aaa");
            world.wire(*n[0], *n[2]);
            world.start_all();
            Stream out(world, *n[0], *n[2]);
            Stream back(world, *n[2], *n[0]);
            const auto run = [&](Duration time) {
                for (const Time end = world.now() + time; world.now() < end; out.run(50ms)) back.send();
                return out.lost() + back.lost();
            };
            ASSERT_EQ(run(2s), 0U);
            world.filter = [&](Flight& flight) {
                if (!flight.between(*n[0], *n[2])) return true;
                return flight.udp() && world.random.fraction() >= (flight.from == n[0] ? loss.out : loss.back);
            };
            run(4500ms);
            EXPECT_EQ(run(90s), 0U);

            world.filter = nullptr;
            world.run(3min);
            EXPECT_EQ(n[0]->node->router().lookup(n[2]->address, false)->via, n[2]->address);
        }
    }
}

TEST(BadPaths, LargePacketsCrossAPathThatSilentlyDropsThem) {
    for (const std::size_t limit : {1400U, 1280U, 1100U}) {
        for (const bool from_the_start : {true, false}) {
            for (const std::size_t narrow_hop : {0U, 1U}) {
                SCOPED_TRACE(fmt::format("{} bytes, hop {}, from the start {}", limit, narrow_hop, from_the_start));
                World world;
                const auto n = world.add_chain("aaa");
                const auto narrow = [&](Flight& flight) {
                    return !flight.between(*n[narrow_hop], *n[narrow_hop + 1]) || flight.bytes.size() + 48 <= limit;
                };
                if (from_the_start) world.filter = narrow;
                world.start_all();
                Stream stream(world, *n[0], *n[2], 10ms, 1360, narrow_hop == 1);
                stream.run(2s);
                EXPECT_EQ(stream.lost(), 0U);
                world.filter = narrow;
                stream.run(2s);
                stream.lost();
                stream.run(10s);
                EXPECT_EQ(stream.lost(), 0U);

                const mesh::LinkStatus link = world.link(*n[narrow_hop], *n[narrow_hop + 1]).value();
                EXPECT_TRUE(link.splitting);
                EXPECT_EQ(link.path_mtu, limit == 1100 ? 1024 : limit - 48);
                EXPECT_EQ(n[narrow_hop]->count("links_lost"), 0U);
            }
        }
    }
}

TEST(BadPaths, APathThatWidensIsUsedWholeAgain) {
    World world;
    const auto n = world.add_chain("aa");
    world.filter = [](Flight& flight) { return flight.bytes.size() <= 1100; };
    world.start_all();
    Stream stream(world, *n[0], *n[1], 100ms, 1360);
    stream.run(5min);
    world.filter = nullptr;
    stream.run(70s);
    EXPECT_FALSE(world.link(*n[0], *n[1]).value().splitting);
}

TEST(BadPaths, JumboPacketsCrossAnOrdinaryPath) {
    World world;
    const auto n = world.add_chain("aaa");
    n[0]->settings.mtu = 9000;
    world.filter = [](Flight& flight) { return flight.bytes.size() <= 1052; };
    world.start_all();
    EXPECT_TRUE(carries(world, *n[0], *n[2], numbered_packet(n[0]->overlay_ip(), n[2]->overlay_ip(), 1, 9000)));
}

TEST(BadPaths, WithUdpBlockedALinkRunsOverTcpUntilUdpReturns) {
    for (const bool from_the_start : {true, false}) {
        World world;
        Machine& server = world.add("server");
        Machine& laptop = world.add("laptop", "main", &world.lan("192.168.1.0/24", Nat::cone()));
        world.wire(laptop, server);
        world.start_all(from_the_start ? 0s : 1min);
        world.filter = [](Flight& flight) { return !flight.udp(); };
        Stream stream(world, laptop, server, 50ms, 1360);
        stream.run(5min);
        EXPECT_LE(stream.longest_gap(), 6s);
        EXPECT_EQ(world.link(laptop, server).value().path.transport, Transport::tcp);
        EXPECT_TRUE(server.node->uses(world.link(server, laptop).value().path));

        stream.lost();
        world.filter = nullptr;
        stream.run(12s);
        EXPECT_EQ(stream.lost(), 0U);
        EXPECT_EQ(world.link(laptop, server).value().path.transport, Transport::udp);
        EXPECT_EQ(world.link(server, laptop).value().path.transport, Transport::udp);
    }
}

TEST(BadPaths, NoLinkRunsThroughTheOverlayOrUnaskedThroughAnotherTunnel) {
    World world;
    Machine& hub = world.add("hub");
    Machine& a = world.add("a", "main", &world.lan("192.168.1.0/24", Nat::symmetric()));
    Machine& b = world.add("b", "main", &world.lan("192.168.2.0/24", Nat::symmetric()));
    const Prefix other_vpn = *Prefix::parse("172.20.0.1/16");
    a.more_interfaces = {{9, "wg0", {other_vpn}, false, true}};
    b.more_interfaces = {{9, "eth1", {*Prefix::parse("172.20.0.2/16")}}};
    a.peers = {{"b", {{b.overlay_ip(), mesh::default_port}}}};
    world.wire(a, hub);
    world.wire(b, hub);
    world.tap = [&](const Machine&, const Path& path, ByteView) {
        EXPECT_FALSE(other_vpn.contains(path.remote.ip) || a.roster.plan().address(path.remote.ip));
    };
    world.start_all();
    Stream stream(world, a, b);
    stream.run(30s);
    EXPECT_EQ(stream.lost(), 0U);
}

TEST(BadPaths, ARangeThatClashesWithTheLanGetsAWarningAndTheLanStillCarriesLinks) {
    World world;
    Network& lan = world.lan("10.77.200.0/24");
    Machine& a = world.add("a", "main", &lan);
    Machine& b = world.add("b", "main", &lan);
    world.start_all();
    EXPECT_TRUE(world.warns(a, "clashes with 10.77.200.0/24 on eth0"));
    EXPECT_TRUE(talk(world, a, b));
}

}  // namespace
}  // namespace shoal::test
