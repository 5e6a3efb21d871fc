#include <gtest/gtest.h>

#include "world/traffic.hpp"

namespace shoal::test {
namespace {

enum class Home : std::uint8_t { open, full_cone, address_cone, cone, symmetric, two_cones, cone_behind_symmetric };

Network* build_home(World& world, Home home) {
    switch (home) {
    case Home::open: return nullptr;
    case Home::full_cone: return &world.lan("192.168.1.0/24", Nat::full_cone());
    case Home::address_cone: return &world.lan("192.168.1.0/24", Nat::address_cone());
    case Home::cone: return &world.lan("192.168.1.0/24", Nat::cone());
    case Home::symmetric: return &world.lan("192.168.1.0/24", Nat::symmetric());
    default:
        Network& carrier = world.lan("100.64.0.0/16", home == Home::two_cones ? Nat::cone() : Nat::symmetric());
        return &world.lan("192.168.1.0/24", Nat::cone(), &carrier);
    }
}

/// Two members and a public one that both know. They can first reach each other once they have linked, and have
/// given up choosing each other, so what links them then is a shortcut.
struct Triangle {
    Triangle(World& world, Network* first, Network* second)
        : hub(world.add("hub")), a(world.add("a", "main", first)), b(world.add("b", "main", second)) {
        world.wire(a, hub);
        world.wire(b, hub);
        world.filter = [this](Flight& flight) { return !flight.between(a, b); };
        world.start_all(1min);
        world.filter = nullptr;
    }

    Machine& hub;
    Machine& a;
    Machine& b;
};

TEST(Nats, EveryPairingTalksAtOnceAndGoesDirectIfItCan) {
    constexpr std::array homes{Home::open,      Home::full_cone, Home::address_cone,         Home::cone,
                               Home::symmetric, Home::two_cones, Home::cone_behind_symmetric};
    const auto symmetric = [](Home home) { return home == Home::symmetric || home == Home::cone_behind_symmetric; };
    for (const Home first : homes) {
        for (const Home second : homes) {
            SCOPED_TRACE(fmt::format("{} to {}", static_cast<int>(first), static_cast<int>(second)));
            World world;
            Triangle t(world, build_home(world, first), build_home(world, second));
            Stream stream(world, t.a, t.b);
            stream.run(3s);
            EXPECT_LE(stream.longest_gap(), 100ms);

            const bool punchable =
                std::min(first, second) <= Home::address_cone || (!symmetric(first) && !symmetric(second));
            const auto link = world.link(t.a, t.b);
            ASSERT_EQ(link.has_value(), punchable);
            const std::uint64_t relayed = t.hub.count("packets_relayed");
            stream.run(5s);
            EXPECT_EQ(stream.lost(), 0U);
            if (punchable) {
                EXPECT_EQ(t.hub.count("packets_relayed"), relayed);
                EXPECT_TRUE(world.status(t.a).relayed.empty());
            } else {
                const mesh::RelayedStatus status = world.status(t.a).relayed.at(0);
                EXPECT_EQ(status.via, t.hub.address);
                EXPECT_TRUE(status.why.contains("NAT"));
            }
            EXPECT_TRUE(delivers(world, t.b, t.a));
        }
    }
}

TEST(Nats, AShortcutIsNotAdvertisedAndLapsesWhenUnused) {
    World world;
    Triangle t(world, build_home(world, Home::cone), build_home(world, Home::cone));
    Stream stream(world, t.a, t.b, 1s);
    stream.run(5min);
    ASSERT_TRUE(world.link(t.a, t.b));
    EXPECT_TRUE(world.link(t.a, t.b)->shortcut);
    EXPECT_EQ(t.a.node->router().lookup(t.b.address, false)->via, t.hub.address);
    EXPECT_EQ(t.a.count("links_lost"), 0U);
    world.run(3min);
    EXPECT_FALSE(world.link(t.a, t.b));
    EXPECT_TRUE(talk(world, t.a, t.b));
}

TEST(Nats, AShortcutThatBecomesTheOnlyWayBecomesARoutingLink) {
    World world;
    Triangle t(world, build_home(world, Home::cone), build_home(world, Home::cone));
    Stream stream(world, t.a, t.b);
    stream.run(5s);
    world.kill(t.hub);
    stream.run(1min);
    EXPECT_EQ(stream.lost(), 0U);
    EXPECT_FALSE(world.link(t.a, t.b).value().shortcut);
}

TEST(Nats, AMemberWithDirectLinksOffDeclinesAShortcut) {
    World world;
    Triangle t(world, build_home(world, Home::cone), build_home(world, Home::cone));
    t.b.settings.direct = false;
    world.reconfigure(t.b);
    Stream(world, t.a, t.b).run(10s);
    EXPECT_FALSE(world.link(t.a, t.b));
    EXPECT_EQ(world.status(t.a).relayed.at(0).why, "direct links are off there");
}

TEST(Nats, TheKindOfNatIsRecognised) {
    for (const auto& [home, kind] :
         {std::pair(Home::open, mesh::NatKind::none), std::pair(Home::cone, mesh::NatKind::cone),
          std::pair(Home::symmetric, mesh::NatKind::symmetric)}) {
        World world;
        Machine& laptop = world.add("laptop", "main", build_home(world, home));
        world.wire(laptop, world.add("one"));
        world.wire(laptop, world.add("two"));
        world.start_all();
        EXPECT_EQ(world.status(laptop).nat, kind);
    }
}

TEST(Nats, TwoBehindOneRouterWithNoHairpinUseTheLanEvenWithoutBeacons) {
    World world;
    Network* home = build_home(world, Home::cone);
    Triangle t(world, home, home);
    world.filter = [](Flight& flight) { return flight.type() != link::Type::beacon; };
    Stream(world, t.a, t.b).run(3s);
    EXPECT_EQ(world.link(t.a, t.b).value().path.remote, t.b.endpoint());
}

TEST(Nats, TwoThatSwapOutsidePortsKeepTheirSessions) {
    World world;
    Network* home = build_home(world, Home::cone);
    Triangle t(world, home, home);
    const std::uint64_t handshakes = t.hub.count("handshakes_completed");
    const auto port_of = [home](const Machine& machine) -> std::uint16_t& {
        return std::ranges::find(home->nat.table, machine.endpoint(), &Nat::Mapping::inside)->port;
    };
    std::swap(port_of(t.a), port_of(t.b));
    for (Machine* machine : {&t.a, &t.b}) Stream(world, *machine, t.hub).run(500ms);
    EXPECT_TRUE(talk(world, t.hub, t.a));
    EXPECT_TRUE(talk(world, t.hub, t.b));
    EXPECT_EQ(t.hub.count("handshakes_completed"), handshakes);
}

TEST(Nats, ARoutersNewPublicAddressIsFoundWithinOneKeepalive) {
    for (int phase = 0; phase < 25; phase += 3) {
        World world(static_cast<std::uint64_t>(phase));
        Network* home = build_home(world, Home::cone);
        Machine& hub = world.add("hub");
        Machine& laptop = world.add("laptop", "main", home);
        world.wire(laptop, hub);
        world.start_all(10min + phase * 1s);
        world.renumber(*home, *Ip::parse("198.19.0.77"));
        home->nat.table.clear();
        Stream stream(world, hub, laptop, 200ms);
        stream.run(40s);
        EXPECT_LE(stream.longest_gap(), 26s) << phase;
    }
}

TEST(Nats, ABlockedDirectPathIsTakenUpWithinThirtySecondsOfOpening) {
    for (const Duration blocked_for : {10s, 47s, 200s}) {
        World world;
        Triangle t(world, build_home(world, Home::cone), build_home(world, Home::cone));
        Stream stream(world, t.a, t.b, 200ms);
        stream.run(5s);
        world.filter = [&t](Flight& flight) { return !flight.between(t.a, t.b); };
        stream.run(blocked_for);
        EXPECT_LE(stream.longest_gap(), 1s);
        EXPECT_FALSE(world.link(t.a, t.b));
        world.filter = nullptr;
        stream.run(30s);
        EXPECT_TRUE(world.link(t.a, t.b));
    }
}

TEST(Nats, RetriesEventuallyPauseLongEnoughForABadMappingToExpire) {
    World world;
    Triangle t(world, build_home(world, Home::cone), build_home(world, Home::symmetric));
    Time last = world.now();
    Duration longest{};
    world.tap = [&](const Machine& from, const Path& path, ByteView) {
        if (&from == &t.hub || path.remote == t.hub.endpoint() || path.remote.ip.is_multicast()) return;
        longest = std::max(longest, world.now() - std::exchange(last, world.now()));
    };
    Stream out(world, t.a, t.b, 500ms);
    Stream back(world, t.b, t.a);
    for (int second = 0; second < 10 * 60; ++second) {
        back.send();
        out.run(1s);
    }
    EXPECT_GT(longest, 2min);
}

}  // namespace
}  // namespace shoal::test
