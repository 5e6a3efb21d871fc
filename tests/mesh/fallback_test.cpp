// Links that leave UDP for a stream and come back, and those that are never on UDP.
#include <gtest/gtest.h>

#include "shoal/base/way_in.hpp"
#include "world/bulk.hpp"

namespace shoal::test {
namespace {

/// A laptop that has a server as its peer.
struct Pair {
    explicit Pair(bool nat = true)
        : world(scale("SHOAL_SEED", 1)),
          server(world.add("server")),
          laptop(world.add("laptop", "main", nat ? &world.lan("192.168.1.0/24", Nat::cone()) : nullptr)) {
        server.delay = laptop.delay = 5ms;
        laptop.peers = {{.name = "server", .endpoints = {server.endpoint()}, .web = WebName("server", "/")}};
    }

    void force(Transport transport, std::uint16_t port) {
        laptop.peers.front().transport = transport;
        laptop.peers.front().port = port;
    }
    void allow_only(Transport transport) {
        world.filter = [transport](const Flight& flight) { return flight.path.transport == transport; };
    }
    /// Of both ends.
    [[nodiscard]] std::string transports() const {
        const auto name = [](const auto& link) { return link ? to_string(link->path.transport) : "none"; };
        return fmt::format("{} {}", name(world.link(laptop, server)), name(world.link(server, laptop)));
    }
    [[nodiscard]] std::uint64_t both(std::string_view counter) const {
        return laptop.count(counter) + server.count(counter);
    }

    World world;
    Machine& server;
    Machine& laptop;
};

TEST(Fallback, ALiveLinkIsBackWithinFiveSecondsOfUdpBeingBlocked) {
    for (const Transport left : {Transport::tcp, Transport::wss}) {
        for (const int variant : {0, 1, 2, 3, 4, 5}) {
            const bool nat = variant < 2;
            const bool upload = variant % 2 == 0;
            const bool dialler_listens = variant >= 4;
            SCOPED_TRACE(fmt::format("{}, NAT {}, upload {}, variant {}", to_string(left), nat, upload, variant));
            Pair pair(nat);
            auto& [world, server, laptop] = pair;
            Machine& listener = dialler_listens ? laptop : server;
            listener.listens_on_443 = true;
            world.start_all(3s);
            for (const auto& [from, to] : {std::pair(&server, &laptop), std::pair(&laptop, &server)}) {
                const std::array egresses{Egress{world.link(*from, *to).value().path.remote.ip, from->ip, 2}};
                world.act(*from, [&](mesh::Node& node, Time now) { node.set_egresses(now, egresses); });
            }
            Stream stream(world, upload ? laptop : server, upload ? server : laptop);
            stream.run(2s);
            world.filter = [&](const Flight& flight) {
                return flight.path.transport == left && (flight.to == &listener) != flight.path.can_be_dialled();
            };
            stream.run(10s);
            EXPECT_LE(stream.longest_gap(), 5s);
            stream.lost();
            stream.run(2min);
            EXPECT_EQ(stream.lost(), 0U);
            EXPECT_EQ(pair.transports(), fmt::format("{0} {0}", to_string(left)));
            EXPECT_EQ(world.link(laptop, server).value().why, "UDP does not answer");

            world.filter = nullptr;
            stream.run(15s);
            EXPECT_EQ(stream.lost(), 0U);
            EXPECT_EQ(pair.transports(), "udp udp");
            EXPECT_EQ(world.link(laptop, server).value().why, "");
        }
    }
}

TEST(Fallback, AlsoOnALinkThatNobodyConfigured) {
    World world;
    Network& lan = world.lan("192.168.1.0/24");
    Machine& a = world.add("a", "main", &lan);
    Machine& b = world.add("b", "main", &lan);
    world.start_all();
    Stream stream(world, a, b);
    stream.run(1s);
    world.filter = [](const Flight& flight) { return !flight.udp(); };
    stream.run(1min);
    EXPECT_LE(stream.longest_gap(), 5s);
}

TEST(Fallback, AStreamIsInUseWhileEitherEndSendsOnItAndNoLonger) {
    Pair pair;
    auto& [world, server, laptop] = pair;
    pair.allow_only(Transport::tcp);
    world.start_all();
    const Path dialled = world.link(laptop, server).value().path;
    const Path accepted = world.link(server, laptop).value().path;
    // The laptop can go back to UDP, and the server cannot.
    world.filter = [&](const Flight& flight) {
        return !flight.udp() || flight.to != &pair.laptop || flight.bytes.size() < 400;
    };
    world.run(2min);
    EXPECT_TRUE(laptop.node->uses(dialled) && server.node->uses(accepted));
    EXPECT_TRUE(carries(world, server, laptop, numbered_packet(server.overlay_ip(), laptop.overlay_ip(), 1, 1300)));
    world.filter = nullptr;
    world.run(2min);
    EXPECT_EQ(pair.transports(), "udp udp");
    EXPECT_FALSE(laptop.node->uses(dialled) || server.node->uses(accepted));
}

TEST(HalfWorkingUdp, IsLeftWhereOnlySmallDatagramsOrOnlyProbesPass) {
    for (const int variant : {0, 1, 2, 3, 4, 5}) {
        SCOPED_TRACE(variant);
        const bool upload = variant % 2 == 0;
        Pair pair;
        auto& [world, server, laptop] = pair;
        const auto half = [variant](const Flight& flight) {
            return !flight.udp() || (variant < 4 ? flight.bytes.size() < 400 : flight.type() <= link::Type::control);
        };
        if (variant < 2) world.filter = half;
        world.start_all();
        world.filter = half;
        Stream stream(world, upload ? laptop : server, upload ? server : laptop, 50ms, 1360);
        stream.run(8s);
        stream.lost();
        const std::uint64_t changes = pair.both("path_changes");
        stream.run(10min);
        EXPECT_EQ(stream.lost(), 0U);
        EXPECT_EQ(pair.transports(), "tcp tcp");
        EXPECT_EQ(pair.both("path_changes"), changes);
        EXPECT_TRUE(world.link(laptop, server).value().why.ends_with("loses full-sized packets"));
        const std::uint64_t spent = pair.both("path_test_bytes");
        world.run(1h);
        EXPECT_LT(pair.both("path_test_bytes") - spent, 100U * 3600) << "100 bytes a second";

        world.filter = nullptr;
        stream.run(1min);
        EXPECT_EQ(stream.lost(), 0U);
        EXPECT_EQ(pair.transports(), "udp udp");
    }
}

/// A line with a limit on UDP in either direction, or in none.
struct Line {
    explicit Line(Pair& pair, double mbit = 20, Duration queue = 50ms)
        : all{Bottleneck::shaper(mbit, queue), Bottleneck::shaper(mbit, queue)} {
        pair.world.filter = [this, &pair](Flight& flight) {
            const std::size_t way = flight.from == &pair.laptop ? 0 : 1;
            const Time now = pair.world.now();
            return (!flight.udp() || !udp.at(way) || udp.at(way)->passes(now, flight)) &&
                   all.at(way).passes(now, flight);
        };
    }

    std::array<Bottleneck, 2> all;  ///< Up, then down.
    std::array<std::optional<Bottleneck>, 2> udp;
};

void expect_throttle_to_be_left(const Bottleneck& throttle, bool upload, bool both_ways, double fixed_mbit = 0) {
    SCOPED_TRACE(fmt::format("upload {}, both ways {}, fixed at {}", upload, both_ways, fixed_mbit));
    Pair pair;
    auto& [world, server, laptop] = pair;
    Line line(pair);
    line.udp.at(upload ? 0 : 1) = throttle;
    if (both_ways) line.udp.fill(throttle);
    world.start_all();
    Machine& sender = upload ? laptop : server;
    Bulk bulk(world, sender, upload ? server : laptop);
    bulk.ignore_loss(fixed_mbit);
    bulk.run(13s);
    const double expected = fixed_mbit > 0 ? 0.9 * fixed_mbit : 14;
    EXPECT_GT(bulk.run(2s), expected);
    EXPECT_EQ(pair.transports(), "tcp tcp");
    EXPECT_TRUE(world.link(sender, upload ? server : laptop).value().why.ends_with("here is throttled"));

    const std::uint64_t changes = pair.both("path_changes");
    EXPECT_GT(bulk.run(15s), expected);
    world.run(20min);
    EXPECT_EQ(pair.both("path_changes"), changes);
    EXPECT_LT(pair.both("path_test_bytes"), 20'000'000U);
}

TEST(ThrottledUdp, IsLeftWithinFifteenSecondsAndForGoodUnderAPolicer) {
    expect_throttle_to_be_left(Bottleneck::policer(0.5, 100ms), true, false);
    expect_throttle_to_be_left(Bottleneck::policer(0.5, 1s), false, false);
    expect_throttle_to_be_left(Bottleneck::policer(0.5, 200ms), false, true);
    expect_throttle_to_be_left(Bottleneck::policer(3, 100ms), true, true);
}

TEST(ThrottledUdp, AlsoUnderAShaper) {
    expect_throttle_to_be_left(Bottleneck::shaper(0.5, 50ms), false, false);
    expect_throttle_to_be_left(Bottleneck::shaper(0.5, 400ms), true, true);
    expect_throttle_to_be_left(Bottleneck::shaper(0.5, 2s), false, true);
}

TEST(ThrottledUdp, AlsoWhereTheSenderNeverSlowsDown) {
    expect_throttle_to_be_left(Bottleneck::policer(0.5, 100ms), false, true, 8);
    expect_throttle_to_be_left(Bottleneck::shaper(0.5, 400ms), true, true, 8);
}

TEST(ThrottledUdp, AlsoOverALongWayWhereOnlyTheWebIsOpen) {
    Pair pair;
    auto& [world, server, laptop] = pair;
    server.listens_on_443 = true;
    server.delay = 70ms;
    Line line(pair);
    line.udp.fill(Bottleneck::policer(0.5, 100ms));
    world.filter = [limited = world.filter](Flight& flight) {
        return flight.path.transport != Transport::tcp && limited(flight);
    };
    world.start_all();
    Bulk bulk(world, server, laptop);
    bulk.run(12s);
    EXPECT_EQ(pair.transports(), "wss wss");
    const std::uint64_t changes = pair.both("path_changes");
    bulk.run(1min);
    EXPECT_EQ(pair.both("path_changes"), changes);
}

TEST(ThrottledUdp, IsLeftWhenItBeginsAndTakenAgainWhenItEnds) {
    Pair pair;
    auto& [world, server, laptop] = pair;
    Line line(pair, 8);
    world.start_all();
    Bulk bulk(world, server, laptop);
    bulk.run(1min);
    EXPECT_EQ(pair.both("path_changes"), 0U);
    line.udp.fill(Bottleneck::policer(0.5, 100ms));
    bulk.run(13s);
    EXPECT_GT(bulk.run(2s), 6);
    bulk.run(1min);
    line.udp = {};
    EXPECT_GT(bulk.run(70s), 6);
    EXPECT_EQ(pair.transports(), "udp udp");
}

TEST(ThrottledUdp, APolicerWithALargeBurstMisleadsOnlyAtFirst) {
    Pair pair;
    auto& [world, server, laptop] = pair;
    Line line(pair, 4);
    line.udp.fill(Bottleneck::policer(0.5, 16s));
    world.start_all();
    Bulk bulk(world, server, laptop);
    bulk.run(3min);
    const std::uint64_t changes = pair.both("path_changes");
    EXPECT_GT(bulk.run(3min), 3);
    EXPECT_EQ(pair.both("path_changes"), changes);
}

TEST(SlowLines, StayOnUdpAndAreTestedEverMoreRarely) {
    struct Case {
        double mbit;
        Duration queue;
        double fixed_mbit = 0;
        double loss = 0;
    };
    for (const Case each :
         {Case{0.5, 50ms}, Case{0.5, 1s}, Case{2, 300ms}, Case{0.5, 200ms, 1.5}, Case{20, 50ms, 0, 0.04}}) {
        SCOPED_TRACE(fmt::format("{} Mbit/s, {} ms, fixed at {}", each.mbit, each.queue / 1ms, each.fixed_mbit));
        Pair pair;
        auto& [world, server, laptop] = pair;
        Line line(pair, each.mbit, each.queue);
        world.filter = [&, limited = world.filter](Flight& flight) {
            return (!flight.udp() || pair.world.random.fraction() >= each.loss) && limited(flight);
        };
        world.start_all();
        Bulk bulk(world, laptop, server);
        bulk.ignore_loss(each.fixed_mbit);
        bulk.run(3min);
        EXPECT_EQ(pair.both("path_changes"), 0U);
        EXPECT_EQ(pair.transports(), "udp udp");
        EXPECT_LT(pair.both("path_test_bytes"), world.link(laptop, server).value().bytes_sent / 5);
    }
}

TEST(SlowLines, OneThatOthersCongestStaysOnUdp) {
    for (const double others_mbit : {3.6, 4.0, 4.4}) {
        SCOPED_TRACE(others_mbit);
        Pair pair;
        auto& [world, server, laptop] = pair;
        Line line(pair, 4, 100ms);
        Flight other{.bytes = Bytes(1208)};
        world.filter = [&, limited = world.filter, next = world.now()](Flight& flight) mutable {
            const Duration gap(static_cast<int>(10'000 / others_mbit));
            for (; next < pair.world.now(); next += pair.world.random.between(0us, 2 * gap))
                line.all.front().passes(next, other);
            return limited(flight);
        };
        world.start_all();
        Bulk(world, laptop, server).run(5min);
        EXPECT_GT(pair.both("path_test_bytes"), 0U);
        EXPECT_EQ(pair.both("path_changes"), 0U);
    }
}

TEST(SlowLines, AHealthyOrIdleLinkIsNeverTested) {
    Pair pair;
    auto& [world, server, laptop] = pair;
    Line line(pair);
    world.tap = [](const Machine&, const Path& path, ByteView) { EXPECT_FALSE(path.is_stream()); };
    world.start_all(1h);
    Bulk bulk(world, laptop, server);
    bulk.ignore_loss(3);
    bulk.run(30s);
    EXPECT_EQ(pair.both("path_test_bytes"), 0U);
}

TEST(ForcedTransports, AreKeptThoughTheOtherEndAndMemoryKnowUdp) {
    for (const Transport forced : {Transport::tcp, Transport::wss}) {
        Pair pair(false);
        auto& [world, server, laptop] = pair;
        server.listens_on_443 = true;
        world.wire(server, laptop);
        world.start_all();
        ASSERT_EQ(pair.transports(), "udp udp");
        pair.force(forced, https_port);
        world.filter = [&](const Flight& flight) {
            EXPECT_FALSE(flight.udp() && flight.type() > link::Type::control);
            return true;
        };
        for (Machine* restarted : {&laptop, &server}) {
            world.start(*restarted);
            world.run(10s);
            Stream stream(world, server, laptop);
            stream.run(2min);
            EXPECT_EQ(stream.lost(), 0U);
            EXPECT_EQ(pair.transports(), fmt::format("{0} {0}", to_string(forced)));
        }
        EXPECT_EQ(world.link(laptop, server).value().why, "\"peers\" here forces this transport");
        EXPECT_EQ(world.link(server, laptop).value().why, "\"peers\" there forces this transport");

        world.filter = [forced](const Flight& flight) { return flight.path.transport != forced; };
        world.run(30s);
        for (int look = 0; look < 100; ++look, world.run(1s)) ASSERT_FALSE(world.link(laptop, server));
    }
}

TEST(ForcedTransports, UdpDoesNotFallBackAndANewSchemeTakesEffectAtOnce) {
    Pair pair;
    auto& [world, server, laptop] = pair;
    pair.force(Transport::udp, mesh::default_port);
    world.start_all();
    pair.allow_only(Transport::tcp);
    Stream(world, laptop, server).run(2min);
    EXPECT_EQ(pair.transports(), "none none");
    world.filter = nullptr;
    world.run(30s);
    ASSERT_EQ(pair.transports(), "udp udp");

    pair.force(Transport::tcp, mesh::default_port);
    laptop.peers.front().name = "tcp://server";
    world.act(laptop, [&](mesh::Node& node, Time now) { node.set_peers(now, pair.laptop.peers); });
    world.run(3s);
    EXPECT_EQ(pair.transports(), "tcp tcp");
}

TEST(WebSockets, LinkWithinTenSecondsAndAgainAfterABreakARestartOrAMove) {
    enum class Way : std::uint8_t { configured, by_proxy, remembered };
    for (const Way way : {Way::configured, Way::by_proxy, Way::remembered}) {
        SCOPED_TRACE(static_cast<int>(way));
        Pair pair;
        auto& [world, server, laptop] = pair;
        server.listens_on_443 = true;
        server.delay = 100ms;
        laptop.settings.proxy = way == Way::by_proxy;
        if (way == Way::by_proxy) laptop.peers.front().endpoints.clear();
        pair.allow_only(Transport::wss);
        const auto links_within = [&](Duration limit) {
            Stream stream(pair.world, pair.laptop, pair.server);
            stream.run(20s);
            return stream.longest_gap() <= limit && pair.transports() == "wss wss";
        };
        world.start_all(0s);
        EXPECT_TRUE(links_within(5s));
        if (way == Way::remembered) laptop.peers.clear();
        world.break_connections(laptop);
        EXPECT_TRUE(links_within(3s));
        world.start(laptop);
        EXPECT_TRUE(links_within(10s));
        world.start(server);
        EXPECT_TRUE(links_within(5s));
        world.move(laptop, &world.lan("192.168.2.0/24", Nat::symmetric()));
        EXPECT_TRUE(links_within(3s));
        EXPECT_EQ(laptop.node->link_remotes().empty(), way == Way::by_proxy);
    }
}

TEST(WebSockets, OneThatWasForwardedSaysNothingOfWhereThePeerIs) {
    Pair pair;
    auto& [world, server, laptop] = pair;
    Machine& other = world.add("other");
    laptop.settings.direct = false;
    server.listens_on_443 = server.behind_web_server = true;
    pair.force(Transport::wss, https_port);
    world.start_all();
    ASSERT_EQ(world.link(server, laptop).value().path.origin, Origin::forwarded);
    EXPECT_TRUE(server.stored_contacts.empty());
    EXPECT_TRUE(server.node->link_remotes().empty());
    EXPECT_EQ(world.status(server).nat, mesh::NatKind::unknown);

    world.wire(other, server);
    world.run(1min);
    EXPECT_TRUE(talk(world, other, laptop));
    const Bytes known = other.node->contacts();
    EXPECT_TRUE(std::ranges::search(known, laptop.network->nat.outside.octets()).empty());
}

TEST(Nat64, ServesEverySourceOfEndpointsAndNoOtherMemberHearsOfItsAddresses) {
    Pair pair;
    auto& [world, server, laptop] = pair;
    Machine& referred = world.add("referred");
    Machine& offered = world.add("offered", "main", &world.lan("192.168.2.0/24", Nat::cone()));
    world.wire(referred, server);
    world.wire(offered, server);
    const Prefix prefix = *Prefix::parse("2001:db8:64::/96");
    laptop.settings.nat64 = prefix;
    world.tap = [&](const Machine& from, const Path& path, ByteView) {
        EXPECT_TRUE(&from == &pair.laptop || !prefix.contains(path.remote.ip));
    };
    world.start_all(1min);
    Stream(world, laptop, offered).run(5s);
    for (const Machine* member : {&server, &referred, &offered}) {
        EXPECT_TRUE(prefix.contains(world.link(laptop, *member).value().path.remote.ip)) << member->name;
        EXPECT_TRUE(world.link(*member, laptop).value().seen_as.value().ip.is_v4()) << member->name;
    }

    // What it remembers still serves under another prefix.
    world.kill(server);
    laptop.settings.nat64 = Prefix::parse("2001:db8:46::/48");
    world.start(laptop);
    world.run(5s);
    EXPECT_TRUE(world.link(laptop, referred));
}

}  // namespace
}  // namespace shoal::test
