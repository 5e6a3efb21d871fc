#include "shoal/link/liveness.hpp"

#include <gtest/gtest.h>

#include <map>

namespace shoal::link {
namespace {

/// A link that has been up for a while, to a peer that answers as the test says.
class Probing : public testing::Test {
protected:
    Probing() {
        liveness.new_path(now, false);
        run(20s);
        probes = 0;
    }

    void run(Duration time, Urgency traffic = Urgency::rest) {
        for (const Time end = now + time; now < end; now += 1ms) {
            liveness.need_answer(now, traffic);
            if (hears_peer) liveness.heard(now);
            while (!answers.empty() && answers.begin()->first <= now)
                liveness.answered(now, answers.extract(answers.begin()).mapped(), {});
            if (now < liveness.deadline()) continue;
            if (liveness.poll_one_way(now)) ++one_way;
            const auto probe = liveness.poll(now);
            if (probe) ++probes;
            if (probe && answered_one_in != 0 && probes % answered_one_in == 0)
                answers.emplace(now + round_trip, *probe);
        }
    }

    Duration time_to_fail(Urgency traffic) {
        answered_one_in = 0;
        const Time start = now;
        while (liveness.up() && now - start < 1min) run(1ms, traffic);
        return now - start;
    }

    Time now{1h};
    Liveness liveness{now};
    std::multimap<Time, std::uint16_t> answers;
    Duration round_trip = 10ms;
    int answered_one_in = 1;
    bool hears_peer = false;
    int probes = 0;
    int one_way = 0;
};

TEST_F(Probing, IsRareAtRestAndQuickUnderData) {
    run(4min);
    EXPECT_EQ(std::exchange(probes, 0), 10);
    run(1s, Urgency::data);
    EXPECT_NEAR(probes, 10, 1);
    EXPECT_EQ(liveness.round_trip(), 10ms);
}

TEST_F(Probing, NoticesAFailureUnderDataWithinHalfASecond) {
    EXPECT_NEAR(to_seconds(time_to_fail(Urgency::data)), 0.35, 0.1);
}

TEST_F(Probing, GivesAPeerThatIsStillHeardTwoSecondsMore) {
    hears_peer = true;
    EXPECT_NEAR(to_seconds(time_to_fail(Urgency::data)), 2.35, 0.1);
}

TEST_F(Probing, GivesAStreamTimeToResend) {
    liveness.new_path(now, true);
    run(20s);
    EXPECT_NEAR(to_seconds(time_to_fail(Urgency::data)), 2.1, 0.3);
}

TEST_F(Probing, NeedsThreeAnswersToComeBack) {
    time_to_fail(Urgency::data);
    answered_one_in = 1;
    probes = 0;
    for (int step = 0; step < 1000 && !liveness.up(); ++step) run(1ms);
    EXPECT_TRUE(liveness.up());
    EXPECT_EQ(probes, 3);
    EXPECT_EQ(liveness.loss_percent(), 0);
}

TEST_F(Probing, TakesLossForLossAndNotForFailure) {
    answered_one_in = 2;
    run(1min, Urgency::data);
    EXPECT_LT(liveness.down_since(), now - 1min);
    EXPECT_NEAR(liveness.loss_percent(), 29, 3) << "half of the round trips, so 29% each way";
}

TEST_F(Probing, IgnoresAnAnswerThatIsRepeatedOrWasNeverAskedFor) {
    liveness.refresh(now);
    const std::uint16_t probe = liveness.poll(now).value();
    EXPECT_FALSE(liveness.answered(now, static_cast<std::uint16_t>(probe + 1), {}));
    EXPECT_TRUE(liveness.answered(now, probe, {}));
    EXPECT_FALSE(liveness.answered(now, probe, {}));
}

TEST_F(Probing, AsksOnceWhenThePeersDataStops) {
    for (int packet = 0; packet < 50; ++packet, run(100ms)) {
        liveness.data_heard(now);
        liveness.peer_probed(now);
    }
    EXPECT_EQ(probes, 0);
    run(10s);
    EXPECT_EQ(probes, 1);
}

TEST_F(Probing, OnAStandbyWantsAnAnswerToOneKeepaliveInSixteen) {
    liveness.set_one_way(true);
    run(32 * 24s);
    EXPECT_EQ(one_way, 30);
    EXPECT_EQ(probes, 2);
}

}  // namespace
}  // namespace shoal::link
