#include "shoal/link/delivery.hpp"

#include <gtest/gtest.h>

#include <functional>

namespace shoal::link {
namespace {

/// The two ends of a link, with a report each 100 ms.
class Counting : public testing::Test {
protected:
    void send(std::uint16_t size) {
        sender.sent({Type::packet, 0, size});
        if (passes(size)) receiver.received(size);
    }

    /// Sends ten frames of each size for each report, and the test frames.
    void run(Duration time, std::initializer_list<std::uint16_t> sizes = {}) {
        for (const Time end = now + time; now < end; now += 100ms) {
            for (const std::uint16_t size : sizes) {
                for (int frame = 0; frame < 10; ++frame) send(size);
            }
            for (const Delivery::Shape& test : sender.poll(now)) {
                if (test.size != 0) send(test.size);
            }
            if (sender.wants_report()) sender.report(now, sender.sent_counts(), receiver.received_counts());
        }
    }

    void lose_one_in(int frames) {
        passes = [frames, count = 0](std::size_t) mutable { return ++count % frames != 0; };
    }

    Time now{1h};
    Delivery sender;
    Delivery receiver;
    std::function<bool(std::size_t)> passes = [](std::size_t) { return true; };
};

TEST_F(Counting, ModestLossIsOnlyAddedUp) {
    run(100ms);
    lose_one_in(10);
    run(1min, {1000});
    EXPECT_FALSE(sender.failing());
    EXPECT_EQ(sender.totals().reported, sender.totals().sent);
    EXPECT_NEAR(static_cast<double>(sender.totals().arrived), 5'400'000, 20'000);
}

TEST_F(Counting, HeavyLossFailsTheLinkWithinASecondAndSplitsNothing) {
    lose_one_in(2);
    run(1200ms, {1300});
    EXPECT_TRUE(sender.failing());
    EXPECT_NEAR(sender.loss_percent(), 50, 2);
    EXPECT_FALSE(sender.blocked() || sender.drops_a_size());
    EXPECT_GT(sender.largest_frame(), 1300U);
}

TEST_F(Counting, OneLostBurstIsTestedAndForgiven) {
    run(1s, {1300});
    passes = [](std::size_t) { return false; };
    run(200ms, {1300});
    passes = [](std::size_t) { return true; };
    run(5s);
    EXPECT_FALSE(sender.failing());
    EXPECT_EQ(sender.deadline(), never);
    EXPECT_FALSE(sender.wants_report());
}

TEST_F(Counting, ASizeThatNeverArrivesIsSplitToOneThatDoes) {
    passes = [](std::size_t size) { return size <= 600; };
    run(2s, {100, 900, 1300});
    EXPECT_TRUE(sender.drops_a_size());
    EXPECT_FALSE(sender.blocked());
    EXPECT_EQ(sender.largest_frame(), 512U);
}

TEST_F(Counting, ABlockedLinkStaysFailingForTenSecondsAndTwiceThatAfterARelapse) {
    for (const Duration hold_down : {Duration(10s), Duration(20s)}) {
        passes = [](std::size_t) { return false; };
        run(2s, {1300});
        EXPECT_TRUE(sender.blocked());
        passes = [](std::size_t) { return true; };
        run(hold_down - 2s);
        EXPECT_TRUE(sender.failing() && !sender.blocked());
        run(2s);
        EXPECT_FALSE(sender.failing());
    }
}

TEST_F(Counting, APeerThatCountsAfreshHasLostNothing) {
    run(1s, {1300});
    receiver = {};
    run(2s, {1300});
    EXPECT_FALSE(sender.failing());
}

TEST_F(Counting, AStreamStartsCleanAndIsNeverJudged) {
    lose_one_in(2);
    run(2s, {1300});
    const std::uint64_t arrived = sender.totals().arrived;
    sender.new_path(true);
    run(5s, {1300});
    EXPECT_FALSE(sender.failing());
    EXPECT_GT(sender.totals().arrived, arrived);
}

}  // namespace
}  // namespace shoal::link
