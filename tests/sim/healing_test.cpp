// How soon routes come back, and what must not cause traffic.
#include <ranges>

#include "sim/mesh_fixture.hpp"

namespace shoal::sim::test {
namespace {

/// 0 reaches 3 through 1, or at a higher cost through 2.
Graph two_relays() {
    Graph graph = wired({0, 0, 0, 0}, {{0, 1}, {1, 3}, {0, 2}, {2, 3}});
    graph.links.back().quality.fixed_cost = 3;
    return graph;
}

NodeId via(const Network& network, NodeId from, NodeId to) {
    return router_of(network, from).lookup(address_of(network, to), false).value().via.host;
}

/// As `ping -i 0.05` would, without which nobody notices a dead link soon.
void keep_pinging(Network& network, NodeId a, NodeId b) {
    network.send_packet(a, b, 0);
    network.send_packet(b, a, 0);
    network.after(50ms, [&network, a, b] { keep_pinging(network, a, b); });
}

Duration time_to_talk(Network& network, NodeId a, NodeId b) {
    return time_until(network, 60s, [&] { return delivers(network, a, b) && delivers(network, b, a); });
}

TEST(Healing, ALostLinkIsAvoidedBeforeLinkDownReturns) {
    Network network(two_relays(), shoal_routing({}), {}, 1);
    network.run_for(10s);
    ASSERT_EQ(via(network, 0, 3), 1);
    router_of(network, 0).link_down(network.now(), address_of(network, 1));
    EXPECT_EQ(via(network, 0, 3), 2);
}

TEST(Healing, NewsOfADeadRelayMakesItsIdleNeighboursProbeIt) {
    Network network(two_relays(), shoal_routing({}), {}, 1);
    network.run_for(10s);
    network.stop(1);
    network.notice(0, 1);
    EXPECT_LE(time_to_talk(network, 0, 3), 500ms);
}

TEST(Healing, AKilledLandmarksGroupIsReachedFromAfarWithinFiveSeconds) {
    for_seeds(30, [](std::uint64_t seed) {
        Network network(grid(12, 2), shoal_routing({}), {}, seed);
        network.run_for(30s);
        const NodeId far_corner = 143;
        const NodeId landmark = router_of(network, far_corner).landmark(Group{0}).value().host;
        ASSERT_NE(landmark, 0);
        keep_pinging(network, far_corner, 0);
        network.stop(landmark);
        const auto replaced = [&] {
            const auto now = router_of(network, far_corner).landmark(Group{0});
            return now && now->host != landmark && delivers(network, far_corner, 0);
        };
        EXPECT_LE(time_until(network, 60s, replaced), 5s);
    });
}

TEST(Healing, ARestartedMemberIsBackWithinASecondNearByAndThreeFromAfar) {
    for_seeds(20, [](std::uint64_t seed) {
        Network network(chain({0, 0, 0, 0, 1, 1, 1, 1, 1, 2}), shoal_routing({}), {}, seed);
        for (NodeId node = 0; node < 10; ++node) {
            network.run_for(60s);
            network.start(node);
            const Time restarted = network.now();
            EXPECT_LE(time_to_talk(network, node, node < 5 ? node + 3 : node - 3), 1s) << node;
            ASSERT_LE(time_to_talk(network, node, node < 5 ? 9 : 0), 3s) << node;
            EXPECT_LE(network.now() - restarted, 3s) << node;
        }
    });
}

TEST(Healing, AFreshMeshIsUsableWithinTwoSeconds) {
    for_seeds(20, [](std::uint64_t seed) {
        Network network(chain({0, 0, 1, 1, 1, 2, 0}), shoal_routing({}), {}, seed);
        network.run_for(2s);
        EXPECT_EQ(Oracle(network, {}).fault(), "");
    });
}

TEST(Healing, WhatCameBeforeItsCertificateIsAskedForOnceThatComes) {
    Network network(chain({0, 0, 0, 0, 0, 0, 0, 0, 1, 1}), shoal_routing({}), {}, 1);
    for (NodeId other = 0; other < 10; ++other) agent_of(network, 4).strangers().insert(address_of(network, other));
    agent_of(network, 4).strangers().erase(address_of(network, 3));
    network.run_for(60s);
    EXPECT_TRUE(delivers(network, 4, 3)) << "what could be checked was held up";
    EXPECT_FALSE(delivers(network, 0, 9));
    EXPECT_GT(router_of(network, 4).counters().unknown_signers, 0);
    EXPECT_EQ(bytes_during(network, 2min), 0);

    agent_of(network, 4).strangers().clear();
    router_of(network, 4).members_added(network.now());
    network.attend(4);
    EXPECT_LE(time_to_talk(network, 0, 9), 1s);
    network.run_for(60s);
    EXPECT_EQ(Oracle(network, {}).fault(), "");
}

TEST(Healing, ARevokedLandmarkIsForgottenAndReplaced) {
    Network network(grid(5, 1), shoal_routing({}), {}, 1);
    network.run_for(30s);
    const Address revoked = router_of(network, 0).landmark(Group{0}).value();
    for (NodeId node = 0; node < 25; ++node) {
        if (node == revoked.host) continue;
        agent_of(network, node).strangers().insert(revoked);
        router_of(network, node).member_removed(network.now(), revoked);
        network.attend(node);
        for (const routing::Route& route : router_of(network, node).routes()) EXPECT_NE(route.destination, revoked);
    }
    network.run_for(3s);
    EXPECT_NE(router_of(network, 0).landmark(Group{0}).value(), revoked);
}

/// Cuts the link and mends it, `times` times a second apart.
void flap(Network& network, const Link& link, int times) {
    for (int i = 0; i < times; ++i) {
        network.run_for(500ms);
        cut(network, link.a, link.b);
        network.run_for(500ms);
        network.connect(link);
    }
}

TEST(Damping, TheFirstFlapsCostNoDelay) {
    Network network(two_relays(), shoal_routing({}), {}, 1);
    network.run_for(10s);
    flap(network, {0, 1}, 2);
    EXPECT_LE(time_until(network, 60s, [&] { return via(network, 0, 3) == 1; }), 200ms);
}

TEST(Damping, AFlappingLinkIsLeftAloneWhileThereIsAnotherWay) {
    Network network(two_relays(), shoal_routing({}), {}, 1);
    network.run_for(10s);
    flap(network, {0, 1}, 10);
    network.reset_tally();
    flap(network, {0, 1}, 20);
    EXPECT_EQ(network.tally().control[2].bytes, 0);
    const Duration damped = time_until(network, 2min, [&] { return via(network, 0, 3) == 1; });
    EXPECT_GE(damped, 30s);
    EXPECT_LE(damped, 61s);
}

TEST(Damping, ADampedLinkIsTakenAsSoonAsItIsTheOnlyWay) {
    Network network(two_relays(), shoal_routing({}), {}, 1);
    network.run_for(10s);
    flap(network, {0, 1}, 20);
    network.run_for(5s);
    cut(network, 0, 2);
    EXPECT_LE(time_to_talk(network, 0, 3), 300ms);
}

TEST(Damping, AFlappingLeafCostsTheOtherLeavesNothingAndIsBackAtOnce) {
    Network network(hub(100, 1), shoal_routing({}), {}, 1);
    network.run_for(30s);
    flap(network, {0, 100}, 5);
    network.reset_tally();
    flap(network, {0, 100}, 30);
    for (NodeId leaf = 1; leaf < 100; ++leaf) ASSERT_EQ(network.tally().control[leaf].bytes, 0) << leaf;
    EXPECT_LE(time_to_talk(network, 1, 100), 200ms);

    cut(network, 0, 100);
    network.run_for(30s);
    EXPECT_EQ(Oracle(network, {}).fault(), "");
}

TEST(Fisheye, OneChangeAtAHubResendsOnePart) {
    Network network(hub(200, 1), shoal_routing({}), {}, 1);
    network.run_for(30s);
    cut(network, 0, 200);
    // The whole record has 200 links of nine bytes.
    EXPECT_LT(bytes_during(network, 1s) / 199, 600);
}

TEST(Fisheye, PartsLeftFromBeforeAHubRestartedNeitherCountNorStandInTheWay) {
    for_seeds(2, [](std::uint64_t seed) {
        // The leaves are also in a line, so they keep the hub's old parts in circulation.
        Graph graph = hub(70, 3);
        for (NodeId leaf = 2; leaf <= 70; ++leaf) graph.links.push_back({leaf - 1, leaf});
        Network network(graph, shoal_routing({}), {.loss = 0.1, .jitter = 20ms}, seed);
        network.run_for(30s);
        for (NodeId leaf = 10; leaf <= 70; ++leaf) network.disconnect(0, leaf);
        network.start(0);
        network.run_for(60s);
        ASSERT_EQ(Oracle(network, {}).fault(), "");
        for (NodeId leaf = 10; leaf <= 70; ++leaf) network.connect({0, leaf, {.round_trip = 4ms, .fixed_cost = 7}});
        network.run_for(60s);
        EXPECT_EQ(Oracle(network, {}).fault(), "");
        EXPECT_FALSE(router_of(network, 0).twin_detected(network.now()));
    });
}

TEST(Fisheye, FartherMembersHearLaterAndOfALostLinkSooner) {
    const routing::Settings settings{.horizon = 0, .hold = 1s, .alpha = 2, .max_hold = 5s};
    Network network(chain({0, 0, 0, 0, 0, 0}), shoal_routing(settings), {}, 1);
    network.run_for(60s);
    const auto cost_to_end = [&](NodeId node) { return router_of(network, node).routes().back().cost; };
    const Time changed = network.now();
    network.connect({4, 5, {.round_trip = 4ms, .fixed_cost = 100}});
    // Node 3 holds node 4's record for 1 s, node 2 for 4 s, and node 1 for 5 s rather than 9.
    for (const auto& [node, seconds] : {std::pair(3U, 0), {2U, 1}, {1U, 5}, {0U, 10}}) {
        time_until(network, 60s, [&] { return cost_to_end(node) > 100; });
        EXPECT_NEAR(to_seconds(network.now() - changed), seconds, 0.1) << node;
    }
    network.run_for(60s);
    cut(network, 4, 5);
    EXPECT_NEAR(to_seconds(time_until(network, 60s, [&] { return cost_to_end(0) < 100; })), 1, 0.1);
}

TEST(Fisheye, TheDraftProfileKeepsEachScopesPeriodAndTimesOutSilence) {
    const auto steady_bytes = [](std::vector<routing::Scope> scopes) {
        routing::Settings settings = routing::Settings::draft(0);
        settings.scopes = std::move(scopes);
        Network network(grid(7, 1), shoal_routing(settings), {}, 1);
        network.run_for(10min);
        EXPECT_EQ(Oracle(network, settings).fault(), "");
        const std::uint64_t bytes = bytes_during(network, 90s);
        network.stop(1);
        EXPECT_NEAR(
            to_seconds(time_until(network, 60s, [&] { return via(network, 0, 2) != 1 && via(network, 2, 0) != 1; })),
            12.5, 2.6);
        return bytes;
    };
    const std::uint64_t one_scope = steady_bytes({{.period = 5s}});
    const std::uint64_t two_scopes = steady_bytes({{2, 5s}, {.period = 15s}});
    const std::uint64_t three_scopes = steady_bytes({{2, 5s}, {4, 15s}, {.period = 45s}});
    EXPECT_LT(two_scopes, one_scope * 6 / 10);
    EXPECT_LT(three_scopes, two_scopes * 9 / 10);
}

/// From 0 to 3: a slow, narrow direct link; a quick, narrow way through 1; a slow, wide way through 2.
Graph three_ways() {
    Graph graph = Graph::of_groups(std::vector<std::uint32_t>(4));
    graph.links = {{0, 3, {80ms, 0, 10'000}},
                   {0, 1, {4ms, 0, 10'000}},
                   {1, 3, {4ms, 0, 10'000}},
                   {0, 2, {80ms, 0, 1'000'000}},
                   {2, 3, {80ms, 0, 1'000'000}}};
    return graph;
}

TEST(Metrics, EachChoosesItsOwnWayAndShunsALossyLink) {
    using routing::Metric;
    for (const auto& [metric, best] : {std::pair(Metric::hops, 3U), {Metric::latency, 1U}, {Metric::bandwidth, 2U}}) {
        Network network(three_ways(), shoal_routing({.metric = metric}), {}, 1);
        network.run_for(10s);
        ASSERT_EQ(via(network, 0, 3), best);
        routing::LinkQuality lossy = network.ends(0).at(best).quality;
        lossy.loss_percent = 60;
        network.connect({0, best, lossy});
        EXPECT_LE(time_until(network, 60s, [&] { return via(network, 0, 3) != best; }), 2s);
    }
}

TEST(Metrics, MembersWithDifferentMetricsStillAgreeOnPaths) {
    for_seeds(30, [](std::uint64_t seed) {
        SeededRandom random(seed);
        Graph graph = grid(6, 2);
        for (Link& link : graph.links) link.quality = {2ms * (1U << random.below(6)), 0, 1'000'000U >> random.below(6)};
        Network network(graph, shoal_routing({}), {}, seed);
        network.run_for(1s);
        for (NodeId node = 0; node < graph.size(); ++node) {
            router_of(network, node).set_metric(network.now(), static_cast<routing::Metric>(node % 3));
            network.attend(node);
        }
        network.run_for(30s);
        const auto price = [&](NodeId node, const routing::LinkQuality& quality) -> std::uint64_t {
            // Round trips are advertised to three significant bits, which puts 2 ms at 2.048.
            const std::array<std::int64_t, 3> prices{1, 1 + quality.round_trip * 1024 / 1000 / 2ms,
                                                     1'000'000 / quality.bandwidth_kbit};
            return static_cast<std::uint64_t>(prices.at(node % 3));
        };
        EXPECT_EQ(Oracle(network, {}, price).fault(), "");
    });
}

TEST(Metrics, JitterCausesNoUpdatesAndALastingChangeDoes) {
    Network network(three_ways(), shoal_routing({}), {}, 1);
    network.run_for(30s);
    network.reset_tally();
    for (int i = 0; i < 600; ++i) {
        const Duration round_trip = i % 50 == 0 ? 900ms : network.random().between(60ms, 110ms);
        network.connect({0, 3, {round_trip, static_cast<std::uint8_t>(network.random().below(12)), 10'000}});
        network.run_for(1s);
    }
    EXPECT_EQ(network.tally().all_control().bytes, 0);
    network.connect({0, 3, {2ms, 0, 10'000}});
    network.run_for(11s);
    EXPECT_EQ(via(network, 0, 3), 3);
}

TEST(Metrics, OneSlowFirstRoundTripDoesNotPriceALinkForGood) {
    Graph graph = chain({0, 0, 0});
    for (auto& link : graph.links) link.quality = {100us};
    graph.links.push_back({0, 2, {4ms}});
    Network network(graph, shoal_routing({}), {}, 1);
    network.run_for(5s);
    ASSERT_EQ(via(network, 0, 2), 1);
    network.connect({0, 2, {100us}});
    network.run_for(11s);
    EXPECT_EQ(via(network, 0, 2), 2);
}

TEST(Metrics, InALargeScopeSmallChangesAreToldRarelyAndLargeOnesSoon) {
    Graph graph = hub(100, 1);
    for (NodeId node = 2; node <= 100; node += 2) graph.links.push_back({node - 1, node});
    for (Link& link : graph.links) link.quality = {12ms};
    Network network(graph, shoal_routing({}), {}, 1);
    network.run_for(1min);
    const auto cost = [&](NodeId from) { return router_of(network, from).routes().front().cost; };
    const auto all_cost = [&](std::uint32_t wanted) {
        return std::ranges::count_if(std::views::iota(1U, 101U), [&](NodeId node) { return cost(node) == wanted; });
    };
    for (const Link& link : graph.links) network.connect({link.a, link.b, {200us}});
    network.run_for(1min);
    EXPECT_LE(all_cost(1), 15);
    network.run_for(40min);
    EXPECT_EQ(all_cost(1), 100);
    network.connect({0, 1, {100ms}});
    network.run_for(11s);
    EXPECT_EQ(via(network, 1, 0), 2);
}

TEST(Metrics, RoundTripLossAndBandwidthReachTheWholeScope) {
    Graph graph = chain({0, 0, 0, 0});
    graph.links.back().quality = {40ms, 20, 5'000};
    Network network(graph, shoal_routing({}), {}, 1);
    network.run_for(10s);
    const std::vector<routing::KnownLink> links = router_of(network, 0).topology();
    ASSERT_EQ(links.size(), 6);
    EXPECT_EQ(links.back().from, address_of(network, 3));
    EXPECT_NEAR(to_milliseconds(links.back().quality.round_trip), 40, 5);
    EXPECT_EQ(links.back().quality.loss_percent, 20);
    EXPECT_EQ(links.back().quality.bandwidth_kbit, 5'000);
}

}  // namespace
}  // namespace shoal::sim::test
