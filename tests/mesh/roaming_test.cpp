#include <gtest/gtest.h>

#include "world/traffic.hpp"

namespace shoal::test {
namespace {

/// A laptop and a desktop, each behind a NAT, and a server that both know.
struct Travellers {
    explicit Travellers(World& world)
        : server(world.add("server")),
          laptop(world.add("laptop", "main", &world.lan("192.168.1.0/24", Nat::cone()))),
          desktop(world.add("desktop", "main", &world.lan("192.168.2.0/24", Nat::cone()))) {
        world.wire(laptop, server);
        world.wire(desktop, server);
        world.start_all(30s);
    }

    Machine& server;
    Machine& laptop;
    Machine& desktop;
};

TEST(Roaming, TrafficIsBackWithinTwoSecondsOfMoving) {
    for (const Nat& nat : {Nat::cone(), Nat::symmetric()}) {
        for (const bool outbound : {true, false}) {
            World world;
            Travellers t(world);
            Stream stream(world, outbound ? t.laptop : t.desktop, outbound ? t.desktop : t.laptop);
            stream.run(2s);
            world.move(t.laptop, &world.lan("172.16.0.0/24", nat));
            stream.run(10s);
            EXPECT_LE(stream.longest_gap(), 1500ms) << outbound;
            EXPECT_EQ(world.link(t.laptop, t.desktop).has_value(), nat.mapping == Nat::Depends::on_nothing);
        }
    }
}

TEST(Roaming, ArrivingOnAPeersLanMovesTheLinkOntoIt) {
    World world;
    Travellers t(world);
    world.move(t.laptop, t.desktop.network);
    world.run(2s);
    EXPECT_EQ(world.link(t.desktop, t.laptop).value().path.remote, t.laptop.endpoint());
    EXPECT_EQ(world.link(t.laptop, t.desktop).value().path.remote, t.desktop.endpoint());
}

TEST(Roaming, ADatagramRacedFromAnotherAddressDoesNotMoveTheLink) {
    World world;
    const auto n = world.add_chain("aa");
    world.start_all();
    world.filter = [&](Flight& flight) {
        if (flight.from != n[0] || flight.type() != link::Type::packet) return true;
        Flight copy = flight;
        copy.path.remote = *Endpoint::parse("192.168.9.9:9");
        copy.delay = 1us;
        world.inject(copy);
        return true;
    };
    Stream(world, *n[0], *n[1]).run(10s);
    EXPECT_EQ(n[1]->count("path_changes"), 0U);
    EXPECT_EQ(n[1]->tun.size(), 200U);
}

TEST(Sleeping, BothDirectionsWorkWithinThreeSecondsOfWakingAroundEachTimer) {
    // The keepalive, a link's recovery and a NAT's mapping, both together, rekeying and a shortcut's lapse, a session
    // unused and forgotten, the hard limit of keys, and rekeying at rest.
    for (const Duration timer : std::array<Duration, 10>{3s, 25s, 30s, 57s, 2min, 4min, 5min, 1h, 63min, 72h}) {
        for (const Duration sleep : {timer - 1s, timer + 1s}) {
            for (const bool sleeper_first : {true, false}) {
                SCOPED_TRACE(fmt::format("{} s, sleeper first {}", to_seconds(sleep), sleeper_first));
                World world;
                Travellers t(world);
                ASSERT_TRUE(talk(world, t.laptop, t.desktop));
                world.sleep(t.laptop);
                world.run(sleep);
                world.wake(t.laptop);

                Stream first(world, sleeper_first ? t.laptop : t.desktop, sleeper_first ? t.desktop : t.laptop);
                first.run(4s);
                EXPECT_LE(first.longest_gap(), 3s);
                EXPECT_TRUE(talk(world, t.laptop, t.desktop));
            }
        }
    }
}

}  // namespace
}  // namespace shoal::test
