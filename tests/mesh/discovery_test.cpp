#include <gtest/gtest.h>

#include "world/traffic.hpp"

namespace shoal::test {
namespace {

using LinkSet = std::set<std::pair<Address, Address>>;

LinkSet routing_links(const World& world) {
    LinkSet links;
    for (const Machine& machine : world.machines) {
        if (!machine.node) continue;
        for (const mesh::LinkStatus& link : world.status(machine).links) {
            if (!link.shortcut) links.insert(std::minmax(machine.address, link.peer));
        }
    }
    return links;
}

/// Those that anyone can dial have no budget.
void expect_steady_within_budgets(World& world) {
    const LinkSet links = routing_links(world);
    EXPECT_GE(links.size(), world.machines.size() * 5 / 4) << "well beyond a tree";
    for (const Machine& machine : world.machines) {
        if (machine.network == &world.internet) continue;
        const auto own = std::ranges::count(world.status(machine).links, false, &mesh::LinkStatus::shortcut);
        EXPECT_LE(own, 4) << machine.name;
    }
    EXPECT_EQ(ring_failures(world), 0U);
    world.run(10min);
    EXPECT_EQ(routing_links(world), links);
}

TEST(Discovery, TwoOnALanLinkAtOnceWithNoConfiguration) {
    World world;
    Network& lan = world.lan("192.168.1.0/24");
    Machine& a = world.add("a", "main", &lan);
    world.start_all(1h);
    Machine& b = world.add("b", "other", &lan);
    world.start(b);
    EXPECT_TRUE(world.run_until(1s, [&] { return world.link(a, b) && world.link(b, a); }));
    EXPECT_TRUE(talk(world, a, b));
}

TEST(Discovery, AnInterfaceThatAppearsLaterIsUsed) {
    World world;
    Network& lan = world.lan("192.168.1.0/24");
    Machine& a = world.add("a", "main", &lan);
    Machine& b = world.add("b");
    a.settings.direct = b.settings.direct = false;
    world.move(b, nullptr);
    world.start_all(10min);
    world.move(b, &lan);
    EXPECT_TRUE(world.run_until(1s, [&] { return world.link(a, b).has_value(); }));
}

TEST(Discovery, LanFalseNeitherSendsNorHearsBeacons) {
    World world;
    Network& lan = world.lan("192.168.1.0/24");
    world.add("a", "main", &lan);
    Machine& quiet = world.add("quiet", "main", &lan);
    quiet.settings.lan = false;
    world.start_all(1min);
    EXPECT_EQ(quiet.bytes_sent, 0U);
}

TEST(Discovery, BeaconsShareNothingAndAReplayedOneDrawsNothing) {
    World world;
    Network& lan = world.lan("192.168.1.0/24");
    Machine& a = world.add("a", "main", &lan);
    Machine& b = world.add("b", "main", &lan);
    Machine& stranger = world.add("stranger", "main", &lan);
    std::vector<Bytes> heard;
    stranger.program = [&heard](const Datagram& datagram) { heard.push_back(to_bytes(datagram.bytes)); };
    world.start(a);
    world.run(1min);
    ASSERT_GT(heard.size(), 4U);
    for (std::size_t i = 2; i < heard[0].size(); ++i) {
        EXPECT_TRUE(std::ranges::any_of(heard, [&](const Bytes& beacon) { return beacon[i] != heard[0][i]; })) << i;
    }
    world.kill(a);
    world.start(b);
    world.tap = [&b](const Machine& from, const Path& path, ByteView) {
        EXPECT_TRUE(&from != &b || path.remote.ip.is_multicast());
    };
    world.transmit(stranger, {b.endpoint()}, Bytes(heard[0]));
    world.run(10s);
    EXPECT_EQ(b.count("bad_gate"), 1U);
}

TEST(Discovery, FiftyOnALanEndUpWithAFewLinksEach) {
    World world(scale("SHOAL_SEED", 1));
    Network& lan = world.lan("192.168.1.0/24");
    for (int i = 0; i < 50; ++i) world.add(fmt::format("n{}", i), fmt::format("g{}", i % 4), &lan);
    // Half start together, and half come one by one.
    for (Machine& machine : world.machines) {
        world.start(machine);
        if (machine.order >= 25) world.run(2s);
    }
    world.run(30s);
    EXPECT_EQ(ring_failures(world), 0U);
    world.run(3min);
    expect_steady_within_budgets(world);
}

TEST(Discovery, ManyWhoKnowOnePublicMemberLinkUpAndOutliveIt) {
    const std::size_t members = scale("SHOAL_MEMBERS", 40);
    World world(scale("SHOAL_SEED", 1));
    Machine& first = world.add("first");
    for (std::size_t i = 1; i < members; ++i) {
        // One in five is public, one is behind a symmetric NAT, and the rest are behind cones.
        Network* home =
            i % 5 == 0 ? nullptr : &world.lan("192.168.1.0/24", i % 5 == 1 ? Nat::symmetric() : Nat::cone());
        Machine& machine = world.add(fmt::format("n{}", i), fmt::format("g{}", i % (members / 20 + 1)), home);
        machine.delay = world.random.between(1ms, 40ms);
        world.wire(machine, first);
    }
    for (Machine& machine : world.machines) machine.roster = world.founder.roster();
    world.start_all(2min);
    expect_steady_within_budgets(world);

    world.kill(first);
    world.run(40s);
    EXPECT_EQ(ring_failures(world), 0U);
}

TEST(Discovery, TwoSitesThatOneMemberAloneBridgedFindEachOtherAgain) {
    World world;
    Machine& bridge = world.add("bridge");
    for (const char* site : {"east", "west"}) {
        Network& lan = world.lan("192.168.1.0/24", Nat::full_cone());
        for (int i = 0; i < 8; ++i) world.wire(world.add(fmt::format("{}{}", site, i), "main", &lan), bridge);
    }
    // While the bridge lives, the sites cannot reach each other.
    world.filter = [&bridge](Flight& flight) {
        return flight.touches(bridge) || flight.from->network == flight.to->network;
    };
    world.start_all(20min);
    ASSERT_EQ(ring_failures(world), 0U);
    world.kill(bridge);
    world.filter = nullptr;
    world.run(45s);
    EXPECT_EQ(ring_failures(world), 0U);
}

TEST(Discovery, ARestartedMeshReformsWithoutItsFirstContact) {
    World world;
    Machine& first = world.add("first");
    for (int i = 0; i < 8; ++i) {
        world.wire(
            world.add(fmt::format("n{}", i), "main", i < 2 ? nullptr : &world.lan("192.168.1.0/24", Nat::cone())),
            first);
    }
    world.start_all(1min);
    for (Machine& machine : world.machines) world.kill(machine);
    world.run(10min);
    for (Machine& machine : world.machines) {
        if (&machine != &first) world.start(machine);
    }
    world.run(10s);
    EXPECT_EQ(ring_failures(world), 0U);
}

TEST(Discovery, EveryAnswerOfAPeersNameIsTriedAndTheLastGoodOneOutlivesARestart) {
    World world;
    Machine& server = world.add_wired("server");
    Machine& laptop = world.add_wired("laptop");
    laptop.peers = {{"vps.example.org", {*Endpoint::parse("198.19.9.9:7462"), server.endpoint()}}};
    world.start_all(1s);
    ASSERT_TRUE(world.link(laptop, server));

    laptop.peers.front().endpoints.clear();
    world.start(laptop);
    world.run(30s);
    EXPECT_TRUE(talk(world, laptop, server));
    EXPECT_TRUE(world.status(laptop).unreached.empty());
}

TEST(Discovery, APeerThatIsNoLongerConfiguredLosesItsLink) {
    World world;
    const auto n = world.add_chain("aa");
    world.start_all();
    world.act(*n[1], [](mesh::Node& node, Time now) { node.set_peers(now, {}); });
    world.run(1min);
    for (int look = 0; look < 20; ++look) {
        EXPECT_FALSE(delivers(world, *n[0], *n[1]));
        world.run(3s);
    }
}

TEST(Battery, ALinkAtRestCostsUnderAMegabyteADay) {
    for (const bool on_lan : {false, true}) {
        World world;
        Network* lan = on_lan ? &world.lan("192.168.1.0/24") : nullptr;
        Machine& a = world.add("a", "main", lan);
        Machine& b = world.add("b", "main", lan);
        if (!on_lan) world.wire(a, b);
        world.start_all(1min);
        a.bytes_sent = b.bytes_sent = 0;
        world.run(24h);
        RecordProperty(on_lan ? "bytes_on_lan" : "bytes", std::to_string(a.bytes_sent + b.bytes_sent));
        EXPECT_LE(a.bytes_sent + b.bytes_sent, 1'000'000U);
        EXPECT_EQ(a.count("links_lost"), 0U);
    }
}

TEST(Battery, WithNoNetworkAMemberWakesLessThanOnceASecond) {
    World world;
    Machine& hub = world.add("hub");
    for (int i = 0; i < 8; ++i) world.wire(world.add(fmt::format("n{}", i)), hub);
    world.start_all(1min);
    Machine& laptop = world.machines.back();
    world.move(laptop, nullptr);
    world.run(1min);
    laptop.wakeups = 0;
    world.run(10min);
    RecordProperty("wakeups_in_ten_minutes", std::to_string(laptop.wakeups));
    EXPECT_LT(laptop.wakeups, 600U);
}

TEST(Discovery, APeersNameThatNowLeadsToAnotherMemberIsFollowed) {
    World world;
    Machine& first = world.add_wired("first");
    Machine& second = world.add_wired("second");
    Machine& laptop = world.add_wired("laptop");
    laptop.peers = {{"hub.example.org", {first.endpoint()}}};
    world.start_all();
    laptop.peers[0].endpoints = {second.endpoint()};
    world.kill(second);
    world.act(laptop, [&laptop](mesh::Node& node, Time now) { node.set_peers(now, laptop.peers); });
    world.run(1min);
    EXPECT_TRUE(world.link(laptop, first)) << "it serves until the other answers";
    EXPECT_EQ(world.status(laptop).unreached.size(), 1U);
    world.start(second);
    world.run(1min);
    EXPECT_TRUE(world.link(laptop, second));
    EXPECT_FALSE(world.link(laptop, first));
}

}  // namespace
}  // namespace shoal::test
