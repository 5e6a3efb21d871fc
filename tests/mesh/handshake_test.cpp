#include <gtest/gtest.h>

#include "shoal/link/handshake_wire.hpp"
#include "world/traffic.hpp"

namespace shoal::test {
namespace {

enum class Mishap : std::uint8_t { dropped, duplicated, delayed };

/// Visits the mishap on the datagram of this number, counting those that `counts` picks.
void befall(World& world, Mishap mishap, int victim, const std::function<bool(const Flight&)>& counts) {
    world.filter = [&world, mishap, victim, counts, seen = 0](Flight& flight) mutable {
        if (!counts(flight) || seen++ != victim) return true;
        if (mishap == Mishap::duplicated) world.inject(flight);
        if (mishap != Mishap::dropped) flight.delay += 450ms;
        return mishap != Mishap::dropped;
    };
}

/// The number of sessions under which `from` sends packets in the next second.
std::size_t sessions_in_use(World& world, Machine& from, Machine& to) {
    std::set<std::uint32_t> indices;
    world.tap = [&](const Machine&, const Path&, ByteView bytes) {
        if (static_cast<link::Type>(bytes[0]) == link::Type::packet) indices.insert(link::session_index(bytes));
    };
    Stream(world, from, to).run(1s);
    world.tap = nullptr;
    return indices.size();
}

TEST(Handshake, EachEarlyDatagramMayBeDroppedDuplicatedOrOvertaken) {
    for (const bool both_dial : {false, true}) {
        for (const Mishap mishap : {Mishap::dropped, Mishap::duplicated, Mishap::delayed}) {
            for (int victim = 0; victim < 12; ++victim) {
                SCOPED_TRACE(
                    fmt::format("both dial {}, mishap {}, datagram {}", both_dial, static_cast<int>(mishap), victim));
                World world;
                const auto n = world.add_chain("aa");
                if (both_dial) world.wire(*n[0], *n[1]);
                befall(world, mishap, victim, [](const Flight&) { return true; });
                world.start_all(1s);
                ASSERT_TRUE(talk(world, *n[0], *n[1]));
                EXPECT_EQ(sessions_in_use(world, *n[0], *n[1]), 1U);

                const std::uint64_t handshakes = n[0]->count("handshakes_completed");
                EXPECT_LE(handshakes, both_dial ? 2U : 1U);
                world.run(40s);
                EXPECT_TRUE(talk(world, *n[0], *n[1]));
                EXPECT_EQ(n[0]->count("handshakes_completed"), handshakes);
                EXPECT_EQ(n[0]->count("links_lost") + n[1]->count("links_lost"), 0U);
            }
        }
    }
}

TEST(Handshake, EachEndToEndMessageMayBeDroppedDuplicatedOrOvertakenAndNoPacketIsLost) {
    for (const bool both_start : {false, true}) {
        for (const Mishap mishap : {Mishap::dropped, Mishap::duplicated, Mishap::delayed}) {
            for (int victim = 0; victim < (both_start ? 6 : 4); ++victim) {
                SCOPED_TRACE(
                    fmt::format("both start {}, mishap {}, message {}", both_start, static_cast<int>(mishap), victim));
                World world;
                const auto n = world.add_chain("aaa");
                world.start_all(15s);
                befall(world, mishap, victim, [&n](const Flight& flight) {
                    const bool confirmation =
                        flight.type() == link::Type::relayed && flight.bytes.size() == link::max_overhead;
                    const bool handshake = flight.type() == link::Type::control && flight.bytes.size() > 200;
                    return flight.from == n[1] && (handshake || confirmation);
                });
                Stream out(world, *n[0], *n[2]);
                Stream back(world, *n[2], *n[0]);
                if (both_start) back.send();
                out.run(2s);
                back.run(1s);
                EXPECT_EQ(out.lost() + back.lost(), 0U);
            }
        }
    }
}

TEST(Handshake, RekeyingUnderLoadLosesNoPacket) {
    World world;
    const auto n = world.add_chain("aaa");
    world.start_all();
    world.filter = [&world](Flight& flight) {
        flight.delay += world.random.between(0ms, 30ms);
        const bool handshake = !link::is_sealed(flight.type());
        return !handshake || world.random.fraction() > 0.3;
    };
    Stream far(world, *n[0], *n[2], 20ms);
    Stream near(world, *n[1], *n[0]);
    for (int second = 0; second < 7 * 60; ++second) {
        near.send();
        far.run(1s);
    }
    EXPECT_EQ(far.lost() + near.lost(), 0U);
    // The first keys and three renewals, for the link and for the session across it.
    EXPECT_EQ(n[0]->count("handshakes_completed"), 8U);
    EXPECT_EQ(n[1]->count("links_lost"), 0U);
}

TEST(Handshake, ALinkAtRestGetsNewKeysOnceAnHour) {
    World world;
    const auto n = world.add_chain("aa");
    world.start_all(59min);
    EXPECT_EQ(n[0]->count("handshakes_completed"), 1U);
    world.run(2min);
    EXPECT_EQ(n[0]->count("handshakes_completed"), 2U);
}

TEST(Handshake, KeysThatCannotBeRenewedStopServing) {
    World world;
    const auto n = world.add_chain("aa");
    world.start_all();
    world.filter = [](Flight& flight) { return link::is_sealed(flight.type()); };
    Stream stream(world, *n[0], *n[1], 1s);
    stream.run(4min + 50s);
    EXPECT_EQ(stream.lost(), 0U);
    world.run(15s);
    EXPECT_FALSE(delivers(world, *n[0], *n[1]));
}

TEST(Handshake, AMemberOfAnotherMeshGetsNoReply) {
    World world;
    Machine& member = world.add_wired("alice");
    Machine& outsider = world.add_wired("mallory");
    Founder other(99);
    outsider.identity = other.admit("mallory");
    outsider.roster = other.roster();
    world.wire(outsider, member);
    world.start_all();
    EXPECT_GT(member.count("bad_gate"), 0U);
    EXPECT_EQ(member.bytes_sent, 0U);
}

TEST(Handshake, ARealMemberConnectsThroughAFloodOfReplayedInitiations) {
    World world;
    const auto n = world.add_chain("aa");
    Flight recorded;
    world.filter = [&recorded](Flight& flight) {
        if (flight.type() == link::Type::initiation) recorded = flight;
        return true;
    };
    world.start_all();
    world.tap = [&](const Machine& from, const Path&, ByteView bytes) {
        if (&from != n[0] || link::is_sealed(static_cast<link::Type>(bytes[0]))) return;
        EXPECT_LE(bytes.size(), link::initiation_size);
    };
    Flight replay = recorded;
    const auto flood = [&](Duration time) {
        for (const Time end = world.now() + time; world.now() < end; world.run(1ms)) {
            replay.path.remote = {Ip::v4(0xc6130000 + world.random.u32() % 0xffff), 1234};
            world.inject(replay);
        }
    };
    flood(2s);
    const std::size_t lines = n[0]->lines.size();
    Machine& late = world.add_wired("late", "a");
    world.wire(late, *n[0]);
    world.start(late);
    flood(1s);
    EXPECT_TRUE(world.link(late, *n[0]));
    EXPECT_GT(n[0]->count("cookies_sent"), 2800U);
    EXPECT_LE(n[0]->lines.size(), lines + 1);
    EXPECT_TRUE(talk(world, *n[0], *n[1]));
}

TEST(Handshake, TheLongestNamesStillFitTheNarrowestPathAndAmplifyNothing) {
    static_assert(link::initiation_size >= 2 + 4 + 32 + 48 + 6 + 10 + 3 + 3 + trust::max_credential + 16 + 16);
    World world;
    Machine& a = world.add_wired(std::string(63, 'a'), std::string(63, 'g'));
    Machine& b = world.add_wired(std::string(63, 'b'), std::string(63, 'g'));
    world.wire(a, b);
    world.filter = [](Flight& flight) {
        return link::is_sealed(flight.type()) || flight.bytes.size() <= link::initiation_size;
    };
    world.start_all();
    EXPECT_TRUE(talk(world, a, b));
}

TEST(Handshake, AMemberThatMissedARotationOfTheGateKeyStillGetsIn) {
    for (const bool sleeper_dials : {false, true}) {
        World world;
        Machine& informed = world.add_wired("informed");
        Machine& sleeper = world.add_wired("sleeper");
        sleeper_dials ? world.wire(sleeper, informed) : world.wire(informed, sleeper);
        must(world.founder.authority.rotate_gate());
        world.inform(informed);
        world.start_all(3s);
        EXPECT_TRUE(talk(world, informed, sleeper));
        EXPECT_EQ(sleeper.roster.gate_keys().size(), 2U);
    }
}

TEST(Handshake, AMemberThatListsItselfAsAPeerIsNotTroubled) {
    World world;
    Machine& server = world.add_wired("server");
    world.wire(server, server);
    world.start_all();
    const mesh::Status status = world.status(server);
    EXPECT_TRUE(status.links.empty() && status.unreached.empty() && status.warnings.empty());
}

}  // namespace
}  // namespace shoal::test
