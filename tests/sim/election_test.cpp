// Who is the landmark, and the paths to drifters.
#include "sim/mesh_fixture.hpp"

namespace shoal::sim::test {
namespace {

constexpr NodeId corridor = 6;

/// Two stars of group 0, with `left` and `right` members, too far apart to count each other. The right one starts late.
///
///     left star --- six members of group 1 --- right star
struct TwoStars {
    TwoStars(NodeId left, NodeId right, const routing::Settings& settings = {})
        : right_hub(left + corridor), network(build(left, right), shoal_routing(settings), {}, 1) {
        for (NodeId node = right_hub; node < network.graph().size(); ++node) network.stop(node);
        network.run_for(10min);
        first = landmark();
        for (NodeId node = right_hub; node < network.graph().size(); ++node) {
            network.start(node);
            network.run_for(settings.profile == routing::Profile::draft ? 60s : 1s);
        }
        network.run_for(10min);
    }

    static Graph build(NodeId left, NodeId right) {
        std::vector<std::uint32_t> groups(left + corridor + right);
        std::fill_n(groups.begin() + left, corridor, 1);
        Graph graph = Graph::of_groups(groups);
        for (NodeId node = 1; node < graph.size(); ++node) {
            graph.links.push_back({node <= left ? 0 : std::min(node - 1, left + corridor), node});
        }
        return graph;
    }

    [[nodiscard]] NodeId landmark() const { return router_of(network, 0).landmark(Group{0}).value().host; }

    NodeId right_hub;
    Network network;
    NodeId first = 0;
};

TEST(Election, AChallengerWithOneAndAHalfTimesTheWeightDoesNotUnseatTheLandmark) {
    for (const routing::Settings& settings : {routing::Settings{}, routing::Settings::draft(3)}) {
        const TwoStars mesh(4, 6, settings);
        EXPECT_EQ(mesh.landmark(), mesh.first);
        EXPECT_EQ(Oracle(mesh.network, settings).fault(), "");
    }
}

TEST(Election, NorDoesOneWithExactlyTwice) {
    const TwoStars mesh(4, 8);
    EXPECT_EQ(mesh.landmark(), mesh.first);
}

TEST(Election, OneWithOverTwiceDoes) {
    for (const routing::Settings& settings : {routing::Settings{}, routing::Settings::draft(3)}) {
        const TwoStars mesh(4, 9, settings);
        EXPECT_LT(mesh.first, mesh.right_hub);
        EXPECT_GE(mesh.landmark(), mesh.right_hub);
        EXPECT_EQ(Oracle(mesh.network, settings).fault(), "");
    }
}

TEST(Election, TheHysteresisIsASetting) {
    const TwoStars mesh(4, 6, {.hysteresis = 1.2});
    EXPECT_GE(mesh.landmark(), mesh.right_hub);
}

TEST(Election, ChallengersCompareWithTheLandmarksWeightAsItIsNow) {
    TwoStars mesh(5, 9);
    ASSERT_EQ(mesh.landmark(), mesh.first);
    mesh.network.stop(mesh.first == 1 ? 2 : 1);
    mesh.network.run_for(60s);
    EXPECT_GE(mesh.landmark(), mesh.right_hub);
}

TEST(Election, ALandmarkThatWasAwayAloneDoesNotComeBackAndWin) {
    TwoStars mesh(4, 9);  // The challenge has raised the term.
    const NodeId away = mesh.landmark();
    std::vector<Link> links;
    for (const Link& link : mesh.network.graph().links) {
        if (link.a == away || link.b == away) links.push_back(link);
    }
    for (const Link& link : links) cut(mesh.network, link.a, link.b);
    mesh.network.run_for(60s);
    EXPECT_EQ(router_of(mesh.network, away).landmark(Group{0}), address_of(mesh.network, away));

    const NodeId successor = mesh.landmark();
    mesh.network.connect({away, 0});
    mesh.network.run_for(60s);
    EXPECT_NE(successor, away);
    EXPECT_EQ(mesh.landmark(), successor);
}

TEST(Election, TheHeaviestMemberIsElectedFirst) {
    for_seeds(20, [](std::uint64_t seed) {
        Network network(chain(std::vector<std::uint32_t>(7)), shoal_routing({}), {.discovery = 0s}, seed);
        network.run_for(10s);
        const NodeId landmark = router_of(network, 0).landmark(Group{0}).value().host;
        EXPECT_TRUE(landmark >= 2 && landmark <= 4) << landmark;
    });
}

TEST(Drifters, OnlyTheMembersOnThePathKeepOneAndMarkedPacketsNeverTurnBack) {
    // 0 to 2 are a group with its landmark, 9 is their drifter, and 10 is off its path.
    Graph graph = chain({0, 0, 0, 1, 1, 1, 1, 1, 1, 0, 1});
    graph.links.back() = {4, 10};
    Network network(graph, shoal_routing({}), {}, 1);
    network.run_for(30s);
    const Address drifter = address_of(network, 9);
    EXPECT_EQ(router_of(network, 3).lookup(drifter, false).value().table, routing::Table::drifter);
    EXPECT_EQ(router_of(network, 10).lookup(drifter, false).value().table, routing::Table::landmark);
    EXPECT_FALSE(router_of(network, 10).lookup(drifter, true));
    EXPECT_EQ(walk(network, 10, 9).hops, 6);

    cut(network, 8, 9);
    network.run_for(1s);
    for (NodeId node = 0; node < 9; ++node) EXPECT_FALSE(router_of(network, node).lookup(drifter, true)) << node;
}

TEST(Drifters, OneThatRestartsElsewhereDisplacesItsOldPath) {
    Network network(chain({1, 1, 1, 1, 1, 0, 0, 0, 1, 1, 1, 1, 1, 0}), shoal_routing({}), {}, 1);
    network.run_for(30s);
    network.disconnect(12, 13);
    network.start(13);
    network.connect({0, 13});
    EXPECT_LE(time_until(network, 60s, [&] { return delivers(network, 6, 13); }), 1500ms);
}

/// The first and the last node of the chain share a key.
void expect_a_warning_and_no_storm(const std::vector<std::uint32_t>& groups, int warned = 2) {
    Graph graph = chain(groups);
    const NodeId last = graph.size() - 1;
    graph.nodes[last].address = graph.nodes[0].address;
    Network network(graph, shoal_routing({}), {}, 1);
    network.run_for(10min);
    EXPECT_LT(bytes_during(network, 1h) / 3600 / graph.size(), 40) << "bytes a second from each node";
    EXPECT_EQ(
        router_of(network, 0).twin_detected(network.now()) + router_of(network, last).twin_detected(network.now()),
        warned);
    EXPECT_FALSE(router_of(network, 1).twin_detected(network.now()));
    EXPECT_TRUE(delivers(network, 1, last - 1));

    network.stop(last);
    network.run_for(10min);
    EXPECT_FALSE(router_of(network, 0).twin_detected(network.now()));
    EXPECT_TRUE(delivers(network, last - 1, 0));
    EXPECT_EQ(bytes_during(network, 1h), 0);
}

TEST(Twins, NearEachOtherRaiseAWarningAndNoStorm) {
    expect_a_warning_and_no_storm({0, 0, 0, 0, 0});
}

TEST(Twins, FarApartRaiseAWarningAndNoStorm) {
    expect_a_warning_and_no_storm({0, 1, 1, 1, 1, 0, 0, 0, 1, 1, 1, 1, 0});
}

TEST(Twins, OneInItsLandmarksScopeAndOneFarOffRaiseAWarningAndNoStorm) {
    expect_a_warning_and_no_storm({0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1, 0});
}

TEST(Twins, ThatAreEachAGroupOfOneRaiseAWarningAndNoStorm) {
    expect_a_warning_and_no_storm({0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 0},
                                  1);  // The better claim hides the other from its maker.
}

}  // namespace
}  // namespace shoal::sim::test
