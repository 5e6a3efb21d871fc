// Routers on random graphs, through random misfortunes, judged by the oracle once they have converged.
#include "sim/mesh_fixture.hpp"

namespace shoal::sim::test {
namespace {

enum class Layout : std::uint8_t { clustered, scattered, single, singletons };

/// Outlasts the longest damping, the keepalive that finds an idle link dead, and an election with its challenges.
constexpr Duration convergence = 150s;

class RandomMesh {
public:
    RandomMesh(std::uint64_t seed, routing::Settings settings, const Conditions& conditions, NodeId most_nodes = 40)
        : random_(seed),
          settings_(varied(std::move(settings))),
          network(random_graph(static_cast<Layout>(seed % 4), 2 + below(most_nodes - 1)), shoal_routing(settings_),
                  conditions, seed) {}

    [[nodiscard]] std::string fault() const { return Oracle(network, settings_).fault(); }
    NodeId below(std::size_t bound) { return static_cast<NodeId>(random_.below(bound)); }
    NodeId any_node() { return below(network.graph().size()); }

    /// One misfortune or repair, and then a pause, which is often too short for the mesh to get over it.
    void disturb() {
        const Link link = network.graph().links[below(network.graph().links.size())];
        const NodeId node = any_node();
        switch (below(10)) {
        case 0: network.disconnect(link.a, link.b); break;
        case 1: cut(network, link.a, link.b); break;
        case 2: network.connect(random_link(link.a, link.b)); break;
        case 3: network.stop(node); break;
        case 4: network.start(node); break;
        case 5: restart_landmark_of(node); break;
        case 6: bounce_one_end(link); break;
        case 7: move(node); break;
        case 8: forget_for_a_while(node, address_of(network, any_node())); break;
        default: network.send_packet(node, any_node(), 0);
        }
        network.run_for(random_.between(0s, Duration(1000 << below(14))));
    }

    /// Cuts every link that leaves a random set of nodes, and gives those links.
    std::vector<Link> partition() {
        const auto hops = least_costs(network, any_node(), true);
        const std::uint64_t radius = below(4);
        std::vector<Link> severed;
        for (const Link& link : network.graph().links) {
            if ((hops[link.a] <= radius) != (hops[link.b] <= radius)) severed.push_back(link);
        }
        for (const Link& link : severed) network.disconnect(link.a, link.b);
        return severed;
    }

private:
    routing::Settings varied(routing::Settings settings) {
        constexpr std::array<std::uint8_t, 7> horizons{3, 3, 3, 2, 1, 4, 0};
        settings.horizon = horizons.at(below(horizons.size()));
        if (below(3) == 0) settings.prompt_rounds = 1;  // As in a mesh that has long been busy.
        // Then nearly every member with one link is a leaf with a default route.
        if (below(2) == 0) settings.large_mesh = 3;
        return settings;
    }

    Link random_link(NodeId a, NodeId b) {
        return {a, b, {.round_trip = random_.between(1ms, 60ms), .fixed_cost = 1 + below(below(2) == 0 ? 3 : 50)}};
    }

    /// A tree that is long and thin or short and bushy, and some further links.
    Graph random_graph(Layout layout, NodeId size) {
        const NodeId reach = 1 + below(8);
        const NodeId groups = 1 + below(6);
        std::vector<std::uint32_t> group_of(size);
        for (NodeId node = 0; node < size; ++node) {
            if (layout == Layout::clustered) group_of[node] = node * groups / size;
            if (layout == Layout::scattered) group_of[node] = below(groups);
            if (layout == Layout::singletons) group_of[node] = node;
        }
        Graph graph = Graph::of_groups(group_of);
        std::set<std::pair<NodeId, NodeId>> pairs;
        for (NodeId node = 1; node < size; ++node) pairs.emplace(node - 1 - below(std::min(node, reach)), node);
        for (NodeId extra = below(size); extra > 0; --extra) {
            const NodeId b = 1 + below(size - 1);
            pairs.emplace(b - 1 - below(below(4) == 0 ? b : std::min(b, 2 * reach)), b);
        }
        for (const auto& [a, b] : pairs) graph.links.push_back(random_link(a, b));
        return graph;
    }

    void restart_landmark_of(NodeId node) {
        if (network.agent(node) == nullptr) return;
        if (const auto landmark = router_of(network, node).landmark(address_of(network, node).group))
            network.start(landmark->host);
    }

    void bounce_one_end(const Link& link) {
        const auto end = network.ends(link.a).find(link.b);
        if (end == network.ends(link.a).end() || !end->second.believed) return;
        network.agent(link.a)->link_down(link.b);
        network.agent(link.a)->link_up(link.b, end->second.quality);
        network.attend(link.a);
    }

    /// A laptop is carried elsewhere, and sometimes restarted on the way.
    void move(NodeId node) {
        for (const auto& [neighbour, end] : network.ends(node)) network.disconnect(node, neighbour);
        if (below(2) == 0) network.start(node);
        if (const NodeId other = any_node(); other != node) network.connect(random_link(node, other));
    }

    /// As when a member's key is replaced, and the new certificate is late.
    void forget_for_a_while(NodeId node, Address member) {
        if (network.agent(node) == nullptr || member == address_of(network, node)) return;
        agent_of(network, node).strangers().insert(member);
        router_of(network, node).member_removed(network.now(), member);
        network.attend(node);
        network.after(random_.between(0s, 5s), [this, node, member] {
            if (network.agent(node) == nullptr) return;
            agent_of(network, node).strangers().erase(member);
            router_of(network, node).members_added(network.now());
            network.attend(node);
        });
    }

    SeededRandom random_;
    routing::Settings settings_;

public:
    Network network;
};

constexpr Conditions bad_links{.loss = 0.2, .jitter = 100ms};

TEST(RandomMeshes, ConvergeOnTheCheapestRoutesAndFallSilent) {
    for_seeds(300, [](std::uint64_t seed) {
        RandomMesh mesh(seed, {}, {});
        mesh.network.run_for(30s);
        ASSERT_EQ(mesh.fault(), "");
        EXPECT_EQ(bytes_during(mesh.network, 24h), 0);
    });
}

TEST(RandomMeshes, ConvergeThroughLossAndReordering) {
    for_seeds(200, [](std::uint64_t seed) {
        RandomMesh mesh(seed, {}, bad_links);
        mesh.network.run_for(convergence);
        ASSERT_EQ(mesh.fault(), "");
    });
}

TEST(RandomMeshes, RecoverFromChurnAndRestartsAndFallSilent) {
    for_seeds(200, [](std::uint64_t seed) {
        RandomMesh mesh(seed, {}, seed / 4 % 2 == 0 ? Conditions{} : bad_links);
        for (int round = 0; round < 3; ++round) {
            for (NodeId events = 1 + mesh.below(25); events > 0; --events) mesh.disturb();
            mesh.network.run_for(convergence);
            ASSERT_EQ(mesh.fault(), "") << "in round " << round;
        }
        mesh.network.run_for(10min);
        EXPECT_EQ(bytes_during(mesh.network, 24h), 0);
        ASSERT_EQ(mesh.fault(), "") << "after records had aged";
        for (NodeId node = 0; node < mesh.network.graph().size(); ++node) {
            if (mesh.network.agent(node) == nullptr) continue;
            EXPECT_EQ(router_of(mesh.network, node).counters().malformed, 0);
        }
    });
}

TEST(RandomMeshes, DuringChurnNoPacketIsSentBackOrGoesRoundTwice) {
    std::uint64_t delivered = 0;
    for_seeds(60, [&delivered](std::uint64_t seed) {
        RandomMesh mesh(seed, {}, seed / 4 % 2 == 0 ? Conditions{} : bad_links);
        mesh.network.run_for(10s);
        for (int event = 0; event < 40; ++event) {
            for (int packet = 0; packet < 50; ++packet) {
                mesh.network.after(packet * 20ms,
                                   [&mesh] { mesh.network.send_packet(mesh.any_node(), mesh.any_node(), 0); });
            }
            mesh.disturb();
        }
        mesh.network.run_for(10s);
        EXPECT_EQ(mesh.network.tally().sent_back, 0);
        EXPECT_EQ(mesh.network.tally().kept_looping, 0);
        delivered += mesh.network.tally().delivered;
    });
    EXPECT_GT(delivered, 0);
}

TEST(RandomMeshes, ElectInEachPartOfAPartitionAndAgreeAgainAfterIt) {
    for_seeds(120, [](std::uint64_t seed) {
        RandomMesh mesh(seed, {}, seed / 4 % 2 == 0 ? Conditions{} : bad_links);
        mesh.network.run_for(30s);
        const std::vector<Link> severed = mesh.partition();
        mesh.network.run_for(mesh.below(2) == 0 ? convergence : 10min);
        ASSERT_EQ(mesh.fault(), "") << "while split";
        for (const Link& link : severed) mesh.network.connect(link);
        mesh.network.run_for(convergence);
        ASSERT_EQ(mesh.fault(), "") << "after merging";
    });
}

TEST(RandomMeshes, RecoverFromEachNodeLosingItsStateInTurn) {
    for_seeds(40, [](std::uint64_t seed) {
        RandomMesh mesh(seed, {}, {}, 24);
        mesh.network.run_for(30s);
        for (NodeId node = 0; node < mesh.network.graph().size(); ++node) {
            mesh.network.start(node);
            mesh.network.run_for(40s);
            ASSERT_EQ(mesh.fault(), "") << "after n" << node << " restarted";
            EXPECT_FALSE(router_of(mesh.network, node).twin_detected(mesh.network.now()));
        }
    });
}

/// Periodic updates never rest, so a moment at which all is right is the most that can be asked under loss.
std::string fault_that_lasts(RandomMesh& mesh) {
    for (int tries = 0; tries < 200 && !mesh.fault().empty(); ++tries) mesh.network.run_for(7s);
    return mesh.fault();
}

TEST(RandomMeshes, ConvergeAndRecoverOnTheDraftsTimers) {
    for_seeds(40, [](std::uint64_t seed) {
        RandomMesh mesh(seed, routing::Settings::draft(0), {}, 20);
        mesh.network.run_for(10min);
        ASSERT_EQ(mesh.fault(), "");
        mesh.network.conditions() = bad_links;
        for (int events = 0; events < 20; ++events) mesh.disturb();
        mesh.network.conditions() = {};
        mesh.network.run_for(5min);
        ASSERT_EQ(fault_that_lasts(mesh), "");
    });
}

}  // namespace
}  // namespace shoal::sim::test
