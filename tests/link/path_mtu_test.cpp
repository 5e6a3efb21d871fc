#include "shoal/link/path_mtu.hpp"

#include <gtest/gtest.h>

namespace shoal::link {
namespace {

/// A link that is up, over a path that carries datagrams of up to `limit` bytes.
class Sizing : public testing::Test {
protected:
    static constexpr std::size_t full = 1360 + max_overhead;

    Sizing() {
        liveness.new_path(now, false);
        liveness.answered(now, liveness.poll(now).value(), {});
        mtu.restart(now, 1360);
    }

    void run(Duration time, std::size_t traffic = 0) {
        for (const Time end = now + time; now < end; now += 10ms) {
            mtu.sending(now, traffic);
            liveness.need_answer(now, Urgency::data);
            if (const auto probe = liveness.poll(now); probe && limit > 0) liveness.answered(now, *probe, {});
            if (now < mtu.deadline()) continue;
            for (const std::size_t size : mtu.poll(now, liveness)) {
                if (size != 0) ++probes;
                if (size != 0 && size <= limit) mtu.answered(now, size);
            }
        }
    }

    Time now{1h};
    Liveness liveness{now};
    PathMtu mtu;
    std::size_t limit = 1472;
    int probes = 0;
};

TEST_F(Sizing, AnOrdinaryPathTakesOneProbeAndNoMoreWhilePacketsAreSmall) {
    EXPECT_EQ(mtu.size(), base_datagram_size);
    run(1min, 500);
    EXPECT_EQ(mtu.size(), full);
    EXPECT_EQ(probes, 1);
}

TEST_F(Sizing, ANarrowPathGetsTheLargestCommonSizeThatFits) {
    limit = 1300;
    run(1s);
    EXPECT_EQ(mtu.size(), 1252U);
}

TEST_F(Sizing, APathThatNarrowsUnderTrafficIsFoundOutWithinTwoSeconds) {
    run(1s, full);
    limit = 1172;
    run(2s, full);
    EXPECT_EQ(mtu.size(), 1172U);
}

TEST_F(Sizing, AnOutageIsNotTakenForNarrowing) {
    run(1s, full);
    limit = 0;
    run(5s, full);
    EXPECT_EQ(mtu.size(), full);
}

TEST_F(Sizing, TheSearchIsRepeatedEverMoreRarelyAndFindsAWiderPath) {
    limit = 1252;
    run(5min, full);
    EXPECT_LT(probes, 600 + 150) << "two checks a second, and a few searches";
    limit = 1472;
    run(61s, full);
    EXPECT_EQ(mtu.size(), full);
}

TEST_F(Sizing, AnAnswerAboutASizeThatWasNotWantedChangesNothing) {
    mtu.answered(now, 9000);
    mtu.answered(now, 100);
    EXPECT_EQ(mtu.size(), base_datagram_size);
}

}  // namespace
}  // namespace shoal::link
