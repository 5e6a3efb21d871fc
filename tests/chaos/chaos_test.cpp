// A storm of faults and changes among 5 to 9 whole nodes, a calm, and then the checks.
// SHOAL_SEEDS sets the number of seeds, and SHOAL_SEED the first. A seed that fails tells its story.
#include <gtest/gtest.h>

#include <iostream>

#include "chaos/loop_watch.hpp"
#include "chaos/outcome.hpp"
#include "chaos/signers.hpp"
#include "world/sodium_cache.hpp"
#include "world/traffic.hpp"

namespace shoal::test {
namespace {

constexpr std::uint64_t fewest_seeds = 10;
/// The rarest ingredient is in one seed of ten.
constexpr std::uint64_t ample_seeds = 100;

class Chaos {
public:
    explicit Chaos(Scene& scene) : scene_(scene), world_(scene.world) {
        world_.filter = [this](Flight& flight) {
            loops_.flies(flight);
            return faults_.pass(flight);
        };
        world_.tap = [this](const Machine& from, const Path&, ByteView bytes) { loops_.sent(from, bytes); };
    }

    void storm() {
        const Mix& mix = scene_.mix;
        for (int admin = 0; mix.admins && admin < 2; ++admin) signers_.appoint(scene_.pick());
        run(500ms);
        for (int step = 0; step < 25; ++step) {
            faults_.strike(scene_.pick());
            if (mix.half_working && scene_.one_in(5)) faults_.strike_link(scene_.pick());
            if (mix.policies && scene_.one_in(6)) signers_.change_policy();
            if (scene_.one_in(mix.admins ? 5 : 8)) signers_.change_membership(scene_.pick());
            if (mix.admins && scene_.one_in(12)) signers_.appoint(scene_.pick());
            if (mix.admins && scene_.one_in(12)) signers_.remove_an_admin();
            for (int i = 0; i < 8; ++i) {
                Machine& from = scene_.pick();
                if (Machine& to = scene_.pick(); &from != &to) packets_.send(from, to);
                run(scene_.random.between(1ms, 400ms));
            }
        }
    }

    void calm() {
        scene_.tell("the calm begins");
        members_ = signers_.put_in_order();
        faults_.calm(members_);
        for (int second = 0; second < 120; ++second) run(1s);
    }

    void check() {
        const Outcome outcome(scene_, signers_.all_records());
        outcome.expect_rosters_to_agree(members_);
        // Only traffic shows that a link loses data, and the way round one such link may lead over the next.
        for (std::size_t link = 0; link < faults_.faulty_links(); ++link) send_between_all(4s, Packets::largest);
        // The first packet finds out a session that the far end has lost.
        const auto direct = pairs_routed_directly();
        send_between_all(8s);
        // Prices follow the traffic, and a pair that they have just moved off its link has yet to try its session.
        const auto still_direct = pairs_routed_directly();
        if (!std::ranges::includes(still_direct, direct)) {
            for (const auto& [from, to] : direct) {
                if (!still_direct.contains({from, to})) packets_.send(world_.machines[from], world_.machines[to]);
            }
            run(3s);
        }

        std::vector<const SentPacket*> replies;
        for (const SentPacket* request : send_between_all(3s)) {
            outcome.expect_fate(*request);
            if (scene_.mix.policies && request->arrived && is_member(*request->from) && is_member(*request->to))
                replies.push_back(&packets_.reply_to(*request));
        }
        if (!replies.empty()) run(3s);
        for (const SentPacket* reply : replies) outcome.expect_fate_of_reply(*reply);
        note_roles();
    }

private:
    void run(Duration time) {
        world_.run(time);
        packets_.collect();
        scene_.follow_moves();
    }

    std::vector<const SentPacket*> send_between_all(Duration wait, std::size_t size = 0) {
        scene_.tell("all send to all");
        std::vector<const SentPacket*> sent;
        for (Machine& from : world_.machines) {
            for (Machine& to : world_.machines) {
                if (&from != &to) sent.push_back(&packets_.send(from, to, size));
            }
        }
        run(wait);
        return sent;
    }

    /// By `Machine::order`.
    [[nodiscard]] std::set<std::pair<std::size_t, std::size_t>> pairs_routed_directly() const {
        std::set<std::pair<std::size_t, std::size_t>> pairs;
        for (const Machine* from : members_) {
            for (const Machine* to : members_) {
                const auto hop = from->node ? from->node->router().lookup(to->address, false) : std::nullopt;
                if (hop && hop->via == to->address) pairs.emplace(from->order, to->order);
            }
        }
        return pairs;
    }

    [[nodiscard]] bool is_member(const Machine& machine) const { return std::ranges::count(members_, &machine) != 0; }

    void note_roles() {
        if (faults_.faulty_link_is_found()) scene_.note(Seen::lasting_fault_found);
        for (const Machine* machine : members_) {
            if (!machine->node) continue;
            const mesh::Status status = world_.status(*machine);
            if (status.upstream) scene_.note(Seen::leaf);
            if (std::ranges::any_of(status.links, &mesh::LinkStatus::standby)) scene_.note(Seen::standby);
        }
    }

    Scene& scene_;
    World& world_;
    Faults faults_{scene_};
    Signers signers_{scene_, faults_};
    Packets packets_{scene_};
    LoopWatch loops_{scene_};
    std::vector<Machine*> members_;
};

int failures_so_far() {
    return testing::UnitTest::GetInstance()->current_test_info()->result()->total_part_count();
}

std::set<Seen> run_seed(std::uint64_t seed) {
    SCOPED_TRACE(fmt::format("SHOAL_SEED={}", seed));
    const int failures = failures_so_far();
    Scene scene(seed);
    try {
        Chaos chaos(scene);
        chaos.storm();
        chaos.calm();
        chaos.check();
    } catch (const std::exception& error) {
        ADD_FAILURE() << error.what();
    }
    if (failures_so_far() != failures) std::cout << "Seed " << seed << " failed:\n" << scene.story;
    return scene.seen;
}

TEST(Chaos, AfterwardsRostersAgreeAndEveryAllowedPairTalks) {
    share_sodium_results();
    if (!ReleasedNode::available())
        std::cout << "Running without released members: set SHOAL_RELEASED_NODES=$(scripts/released node)\n";
    const std::size_t kinds = ReleasedNode::available() ? seen_names.size() : std::to_underlying(Seen::v0_1_relayed);
    const std::uint64_t first = scale("SHOAL_SEED", 1);
    // Unless it is told how many, it runs the few seeds that it takes to see everything.
    const std::uint64_t wanted = scale("SHOAL_SEEDS", 0);
    std::map<Seen, std::uint64_t> seeds_with;
    std::uint64_t count = 0;
    const auto needs_more = [&] { return count < fewest_seeds || (seeds_with.size() < kinds && count < ample_seeds); };
    for (; wanted != 0 ? count < wanted : needs_more(); ++count) {
        for (const Seen what : run_seed(first + count)) ++seeds_with[what];
    }

    if (wanted != 0 && wanted < ample_seeds) return;
    for (std::size_t index = 0; index < kinds; ++index) {
        const std::uint64_t seeds = seeds_with[static_cast<Seen>(index)];
        EXPECT_GT(seeds, 0U) << "in no seed " << seen_names[index];
        std::cout << fmt::format("In {} of {} seeds {}\n", seeds, count, seen_names[index]);
    }
}

/// In this seed a laptop closes a link that has flapped, and so lingers at its neighbour of version 0.1.0.
TEST(Chaos, AClosedLinkIsNotReopenedWhileItLingers) {
    if (!ReleasedNode::available()) GTEST_SKIP() << "SHOAL_RELEASED_NODES is not set";
    EXPECT_TRUE(run_seed(322).contains(Seen::v0_1_talked));
}

}  // namespace
}  // namespace shoal::test
