// Relays that half work, paths that stall or are slow, NATs that forget, and packets that would loop.
#include <gtest/gtest.h>

#include "mesh/forwarding/detour.hpp"
#include "shoal/base/rate_limit.hpp"
#include "shoal/link/handshake_wire.hpp"
#include "world/traffic.hpp"

namespace shoal::test {
namespace {

bool holds_data(const Flight& flight) {
    return flight.type() > link::Type::control;
}

/// Both directions between two members, with a packet each 100 ms.
class Conversation {
public:
    Conversation(World& world, Machine& a, Machine& b, std::size_t size = 100)
        : world_(world), out_(world, a, b, 100ms, size), back_(world, b, a, 100ms, size) {}

    /// Gives the number of packets of this run that did not arrive.
    std::size_t run(Duration time, Duration stragglers = 0s) {
        for (const Time end = world_.now() + time; world_.now() < end; out_.run(100ms)) back_.send();
        world_.run(stragglers);
        return out_.lost() + back_.lost();
    }

private:
    World& world_;
    Stream out_;
    Stream back_;
};

/// A ring, whose short side of `hops` leads from the first member to `n[hops]`.
std::vector<Machine*> add_ring(World& world, std::size_t hops, std::size_t other_side) {
    const auto n = world.add_chain(std::string(hops + other_side, 'a'));
    world.wire(*n.front(), *n.back());
    for (std::size_t slow = hops + 1; slow < n.size(); ++slow) n[slow]->delay = 8ms;
    world.start_all(30s);
    return n;
}

struct Fault {
    std::size_t over = 0;
    double share = 1;
    bool both_ways = false;
};

void expect_traffic_to_avoid(std::size_t hops, std::size_t other_side, std::size_t hop, const Fault& fault) {
    SCOPED_TRACE(
        fmt::format("hop {} of {} beside {}, over {}, share {}", hop, hops, other_side, fault.over, fault.share));
    World world;
    const auto n = add_ring(world, hops, other_side);
    Conversation talk(world, *n[0], *n[hops], fault.over + 100);
    ASSERT_EQ(talk.run(3s), 0U);
    world.filter = [&](const Flight& flight) {
        const bool here = flight.between(*n[hop], *n[hop + 1]) && (fault.both_ways || flight.from == n[hop]);
        return !here || !holds_data(flight) || flight.bytes.size() <= fault.over ||
               world.random.fraction() >= fault.share;
    };
    EXPECT_GT(talk.run(2900ms), 0U);
    EXPECT_EQ(talk.run(2min), 0U);
    for (const std::size_t end : {hop, hop + 1}) {
        EXPECT_TRUE(world.warns(*n[end], fmt::format("the link between n{} and n{} answers probes", hop, hop + 1)));
        EXPECT_EQ(n[end]->count("links_losing_data"), 1U);
    }

    world.filter = nullptr;
    world.run(2min);
    EXPECT_EQ(n[0]->node->router().lookup(n[hops]->address, false)->via, n[1]->address);
    EXPECT_FALSE(world.warns(*n[hop], "loses data"));
}

TEST(Delivery, ALinkThatLosesDataWhileProbesPassIsAvoidedAtAnyHop) {
    for (const Fault& fault : {Fault{}, Fault{.both_ways = true}, Fault{.over = 1000}, Fault{.share = 0.8}}) {
        expect_traffic_to_avoid(1, 2, 0, fault);
        for (const std::size_t hop : {0U, 1U}) expect_traffic_to_avoid(2, 2, hop, fault);
    }
}

TEST(Delivery, AlsoWhereTheOtherWayLiesBeyondTheHorizon) {
    expect_traffic_to_avoid(1, 5, 0, {});
    for (const std::size_t hop : {0U, 1U, 2U}) expect_traffic_to_avoid(3, 5, hop, {});
}

TEST(Delivery, WithNoOtherWayWhatCanStillPassDoes) {
    for (const std::size_t over : {1000U, 300U}) {
        World world;
        const auto n = world.add_chain("aaa");
        world.start_all();
        world.filter = [over](const Flight& flight) { return !holds_data(flight) || flight.bytes.size() <= over; };
        EXPECT_GT(Conversation(world, *n[0], *n[2], 1200).run(10s), 0U);
        EXPECT_TRUE(world.warns(*n[2], "the link between n0 and n1"));
        EXPECT_EQ(Conversation(world, *n[0], *n[2]).run(30s), 0U);
    }
}

/// The first link of `n` loses data frames of over `over` bytes, and routes cannot avoid it.
void expect_large_packets_in_parts(World& world, const std::vector<Machine*>& n, std::size_t hops, std::size_t over) {
    SCOPED_TRACE(fmt::format("{} hops of {} members, over {}", hops, n.size(), over));
    Conversation talk(world, *n[0], *n[hops], 1200);
    ASSERT_EQ(talk.run(3s), 0U);
    world.filter = [&](const Flight& flight) {
        return !flight.between(*n[0], *n[1]) || !holds_data(flight) || flight.bytes.size() <= over;
    };
    EXPECT_GT(talk.run(2900ms), 0U);
    EXPECT_EQ(talk.run(2min), 0U);
    EXPECT_TRUE(world.warns(*n[0], "the link between n0 and n1"));
    EXPECT_EQ(n[0]->count("links_losing_data"), 1U);

    world.filter = nullptr;
    EXPECT_EQ(talk.run(1min), 0U);
    const std::uint64_t split = n[0]->count("packets_split");
    EXPECT_EQ(talk.run(5s), 0U);
    EXPECT_EQ(n[0]->count("packets_split"), split);
    EXPECT_FALSE(world.warns(*n[0], "the link between n0 and n1"));
}

TEST(Delivery, ALinkThatLosesOnlyLargeFramesAndCannotBeAvoidedCarriesThemInParts) {
    for (const std::size_t over : {1000U, 600U}) {
        for (const std::size_t hops : {1U, 2U}) {
            World world;
            const auto n = world.add_chain("aaa");
            world.start_all();
            expect_large_packets_in_parts(world, n, hops, over);
        }
        World world;
        expect_large_packets_in_parts(world, add_ring(world, 1, 5), 1, over);
    }
}

TEST(Delivery, AnOverloadedLinkIsNotGivenStillMoreFrames) {
    World world;
    const auto n = world.add_chain("aa");
    world.start_all();
    Stream stream(world, *n[0], *n[1], 2ms, 1200);
    stream.run(1s);
    const std::uint64_t split = n[0]->count("packets_split");
    RateLimit capacity(10ms, 5);
    world.filter = [&](const Flight& flight) { return !holds_data(flight) || capacity.allow(world.now()); };
    stream.run(10s);
    EXPECT_EQ(n[0]->count("links_losing_data"), 1U);
    EXPECT_EQ(n[0]->count("packets_split"), split);
}

TEST(Delivery, ALinkWhosePathHasNarrowedIsSoundAgainOnceItSplitsWhatDoesNotFit) {
    World world;
    const auto n = world.add_chain("aa");
    world.start_all();
    Conversation talk(world, *n[0], *n[1], 1300);
    ASSERT_EQ(talk.run(3s), 0U);
    world.filter = [](const Flight& flight) { return flight.bytes.size() <= 1172; };
    EXPECT_GT(talk.run(2900ms), 0U);
    EXPECT_EQ(talk.run(1min), 0U);
    EXPECT_FALSE(world.warns(*n[0], "the link between n0 and n1"));
    EXPECT_LE(world.link(*n[1], *n[0]).value().bytes_received, world.link(*n[0], *n[1]).value().bytes_sent);
}

TEST(Delivery, ModestLossAndReorderingAreNotTakenForIt) {
    World world;
    const auto n = world.add_chain("aaa");
    world.start_all();
    world.filter = [&](Flight& flight) {
        flight.delay += world.random.between(0ms, 150ms);
        return world.random.fraction() >= 0.1;
    };
    Conversation(world, *n[0], *n[2]).run(5min);
    for (const Machine* machine : n) EXPECT_EQ(machine->count("links_losing_data"), 0U);
}

TEST(Delivery, AnOverloadedRelayIsTriedAgainEverMoreRarely) {
    World world;
    const auto n = add_ring(world, 2, 2);
    // It passes on 30 frames a second, which is enough for test frames and for a third of the traffic.
    RateLimit capacity(33ms, 5);
    world.filter = [&](const Flight& flight) {
        return flight.from != n[1] || !holds_data(flight) || capacity.allow(world.now());
    };
    Stream stream(world, *n[0], *n[2], 10ms);
    stream.run(3s);
    EXPECT_GT(stream.lost(), 0U);
    stream.run(6s);
    EXPECT_EQ(stream.lost(), 0U);
    stream.run(3min);
    EXPECT_LE(n[1]->count("links_losing_data"), 6U);
}

TEST(Delivery, ASilentSessionTakesAnotherFirstHopWhereTheLinksLookWell) {
    for (const bool from_the_start : {false, true}) {
        World world;
        const auto n = add_ring(world, 2, 2);
        Conversation talk(world, *n[0], *n[2]);
        if (!from_the_start) {
            ASSERT_EQ(talk.run(2s), 0U);
        }
        // A link's tag covers only the length and the tag of the frame that it carries.
        world.filter = [&](Flight& flight) {
            if (flight.from == n[1] && flight.type() == link::Type::relayed)
                flight.bytes[link::relay_prefix_size + 4] ^= 1U;
            return true;
        };
        talk.run(2900ms);
        EXPECT_EQ(talk.run(1min), 0U);
        const std::string_view warning = "does not answer by the path through n1, so traffic goes through n3";
        EXPECT_TRUE(world.warns(*n[0], warning) || world.warns(*n[2], warning));
        EXPECT_LE(n[0]->count("detours"), 1U);

        world.filter = nullptr;
        EXPECT_EQ(talk.run(5s), 0U);
        const std::uint64_t relayed = n[3]->count("packets_relayed");
        EXPECT_EQ(talk.run(5s), 0U);
        EXPECT_EQ(n[3]->count("packets_relayed"), relayed);
    }
}

TEST(Delivery, ADetourThatFailsOneWayEndsWithTheSecondAnswerByTheTables) {
    mesh::Detour detour;
    const Address via{Group{1}, 3};
    Time now{1h};
    ASSERT_TRUE(detour.search(now, 100) && detour.found(now, via));
    // While both answer, the tables must do so three times in a row.
    ASSERT_TRUE(detour.check(now += 1s));
    for (int answer = 0; answer < 2; ++answer) {
        detour.found(now, via);
        ASSERT_TRUE(detour.check(now += 1s));
        EXPECT_FALSE(detour.tables_answered(now));
    }
    detour.found(now, via);
    ASSERT_TRUE(detour.check(now += 1s));
    detour.found(now, via);

    ASSERT_TRUE(detour.check(now += 1s));
    EXPECT_FALSE(detour.tables_answered(now));
    ASSERT_TRUE(detour.check(now += 1s));
    EXPECT_TRUE(detour.tables_answered(now));
    EXPECT_FALSE(detour.first_hop(now));
}

TEST(Delivery, SparseTrafficFindsADetourPastAHopThatDropsHandshakesToo) {
    World world;
    const auto n = add_ring(world, 2, 2);
    world.filter = [&](Flight& flight) {
        if (flight.from != n[1]) return true;
        if (flight.type() == link::Type::relayed) flight.bytes[link::relay_prefix_size + 4] ^= 1U;
        return flight.type() != link::Type::control || flight.bytes.size() < link::initiation_size ||
               flight.bytes.size() > link::base_datagram_size;
    };
    Stream sparse(world, *n[0], *n[2], 2s);
    sparse.run(6s);
    EXPECT_GT(sparse.lost(), 0U);
    sparse.run(30s);
    EXPECT_EQ(sparse.lost(), 0U);
}

TEST(Loops, APacketForAMemberWhoseLinkLingersIsNotSentBack) {
    World world;
    const auto n = world.add_chain("aaaa");
    for (const std::size_t first : {0U, 1U}) world.start(*n[first]);
    world.run(10s);
    world.start_all();
    ASSERT_LT(n[0]->node->router().landmark(n[0]->address.group), n[2]->address);
    for (int stop = 0; stop < 3; ++stop) {
        ASSERT_TRUE(talk(world, *n[3], *n[0]));
        world.act(*n[3], [](mesh::Node& node, Time now) { node.shut_down(now); });
        world.kill(*n[3]);
        if (stop == 2) break;
        world.start(*n[3]);
        world.run(1500ms);
    }
    const auto relayed = [&] { return n[1]->count("packets_relayed") + n[2]->count("packets_relayed"); };
    const std::uint64_t before = relayed();
    Stream(world, *n[0], *n[3], 50ms).run(500ms);
    EXPECT_EQ(relayed() - before, 20U) << "ten packets, each seen once by two relays";
}

TEST(SlowPaths, LinksFormAndHoldUpToTenSeconds) {
    for (const Duration round_trip : {Duration(3500ms), Duration(6s), Duration(10s)}) {
        SCOPED_TRACE(to_seconds(round_trip));
        World world;
        const auto n = world.add_chain("aaa");
        n[0]->delay = round_trip / 2;
        world.start_all(2min);
        ASSERT_TRUE(world.link(*n[0], *n[1]));
        const std::uint64_t lost = n[0]->count("links_lost") + n[1]->count("links_lost");
        Conversation relayed(world, *n[0], *n[2]);
        relayed.run(40s, 10s);
        EXPECT_EQ(relayed.run(3min, 10s), 0U);
        EXPECT_EQ(Conversation(world, *n[0], *n[1]).run(3min, 10s), 0U);
        world.run(5min);
        EXPECT_EQ(n[0]->count("links_lost") + n[1]->count("links_lost"), lost);
        EXPECT_EQ(world.link(*n[0], *n[1]).value().path.transport, Transport::udp);
    }
}

TEST(SlowPaths, NothingIsLostWhenSuchADelayArrivesSuddenly) {
    for (const Duration round_trip : {Duration(3500ms), Duration(6s), Duration(10s)}) {
        SCOPED_TRACE(to_seconds(round_trip));
        World world;
        const auto n = world.add_chain("aa");
        world.start_all();
        Conversation talk(world, *n[0], *n[1]);
        ASSERT_EQ(talk.run(2s), 0U);
        n[0]->delay = round_trip / 2;
        EXPECT_EQ(talk.run(3min, 10s), 0U);
        EXPECT_LE(n[0]->count("links_lost"), 1U);
        EXPECT_EQ(icmp_errors(*n[0]) + icmp_errors(*n[1]), 0U);
    }
}

TEST(SlowPaths, AnUplinkThatStallsLosesNothing) {
    for (const std::string_view groups : {"aa", "aaa", "aaaaa", "abbbbb"}) {
        for (const bool second_link : {false, true}) {
            SCOPED_TRACE(fmt::format("{}, second link {}", groups, second_link));
            World world;
            const auto n = world.add_chain(groups);
            if (second_link && n.size() > 2) world.wire(*n[0], *n[2]);
            world.start_all(30s);
            Conversation talk(world, *n[0], *n[std::min<std::size_t>(n.size() - 1, 3)]);
            ASSERT_EQ(talk.run(2s), 0U);
            const Time start = world.now() + 1s;
            world.filter = [&](Flight& flight) {
                const Duration phase = (world.now() - start + 10s) % 10s;
                if (flight.touches(*n[0]) && phase < 2500ms) flight.delay += 2500ms - phase;
                return true;
            };
            EXPECT_EQ(talk.run(2min, 5s), 0U);
        }
    }
}

TEST(SlowPaths, APacketWhoseWaitEndsAsItsLinkComesBackIsSent) {
    World world;
    const auto n = world.add_chain("aa");
    world.start_all();
    Machine& a = *n[0];
    world.filter = [](const Flight&) { return false; };
    Stream(world, a, *n[1]).run(400ms);
    ASSERT_FALSE(world.link(a, *n[1]));
    world.run(2s);

    // Each answer is handled when a packet's time has just run out, and before the timer for that.
    std::deque<Flight> answers;
    world.filter = [&](const Flight& flight) {
        if (flight.to == &a && flight.type() == link::Type::control) answers.push_back(flight);
        return flight.to != &a;
    };
    Stream stream(world, a, *n[1]);
    for (int turn = 0; turn < 20 && !world.link(a, *n[1]); ++turn) {
        ASSERT_TRUE(world.run_until(5s, [&] { return !answers.empty(); }));
        stream.send();
        a.clock_offset += 1501ms;
        std::vector<Datagram> batch;
        std::deque<Flight> arrived = std::exchange(answers, {});
        batch.reserve(arrived.size());
        for (Flight& flight : arrived) batch.push_back({flight.path, flight.bytes});
        world.act(a, [&batch](mesh::Node& node, Time now) { node.handle_datagrams(now, batch); });
    }
    ASSERT_TRUE(world.link(a, *n[1]));
    EXPECT_EQ(stream.lost(), 0U);
}

TEST(SlowPaths, MembersThatAreTooBusyToReadDoNotPriceTheirLinkByIt) {
    for (const bool busy : {true, false}) {
        World world;
        const auto n = world.add_chain("aa");
        world.filter = [busy](Flight& flight) {
            flight.delay += 100ms;
            if (busy) flight.waited = 100ms;
            return true;
        };
        world.start_all();
        Conversation(world, *n[0], *n[1]).run(15s);
        for (const Machine* end : n) {
            const Duration advertised = end->node->router().topology().front().quality.round_trip;
            EXPECT_NEAR(to_milliseconds(advertised), busy ? 8 : 208, busy ? 1 : 25);
        }
    }
}

TEST(ForgetfulNats, OnceCaughtTheKeepaliveFits) {
    for (const Duration timeout : {Duration(15s), Duration(10s), Duration(20s)}) {
        for (std::uint64_t seed = 1; seed <= 4; ++seed) {
            SCOPED_TRACE(fmt::format("{} s, seed {}", to_seconds(timeout), seed));
            World world(seed);
            Nat nat = Nat::cone();
            nat.timeout = timeout;
            Machine& vps = world.add("vps");
            Machine& laptop = world.add("laptop", "main", &world.lan("192.168.1.0/24", nat));
            world.wire(laptop, vps);
            world.start_all(1min);
            int unanswered = 0;
            for (int call = 0; call < 40; ++call) {
                world.run(world.random.between(30s, 60s));
                const Bytes packet = numbered_packet(vps.overlay_ip(), laptop.overlay_ip(), world.random.u64());
                if (!carries(world, vps, laptop, packet, 1s)) ++unanswered;
            }
            EXPECT_LE(unanswered, 1);
        }
    }
}

TEST(ForgetfulNats, AnOrdinaryOneCostsNothingMore) {
    World world;
    Machine& vps = world.add("vps");
    Machine& laptop = world.add("laptop", "main", &world.lan("192.168.1.0/24", Nat::cone()));
    world.wire(laptop, vps);
    world.start_all(1min);
    world.filter = [&](const Flight&) { return world.random.fraction() >= 0.03; };
    for (int call = 0; call < 100; ++call) {
        world.run(world.random.between(30s, 60s));
        delivers(world, vps, laptop);
    }
    EXPECT_FALSE(std::ranges::any_of(laptop.lines, [](const auto& line) { return line.contains("keepalives"); }));
}

}  // namespace
}  // namespace shoal::test
