#include "shoal/os/worker.hpp"

#include <gtest/gtest.h>

#include <future>
#include <latch>
#include <list>

#include "support/run_until.hpp"

namespace shoal::os {
namespace {

TEST(Worker, TheLoopRunsWhileAJobBlocksAndResultsKeepTheirOrder) {
    Loop loop;
    Worker worker(loop, "test");
    std::promise<int> slow;
    std::vector<int> results;
    const auto keep = [&](int result) { results.push_back(result); };
    worker.run([result = slow.get_future()]() mutable { return result.get(); }, keep);
    worker.run([] { return 2; }, keep);

    int turns = 0;
    ASSERT_TRUE(test::run_until(loop, [&] { return ++turns == 5; }));
    EXPECT_EQ(worker.pending(), 2U);
    slow.set_value(1);
    ASSERT_TRUE(test::run_until(loop, [&] { return worker.pending() == 0; }));
    EXPECT_EQ(results, (std::vector{1, 2}));
}

TEST(Worker, SeveralRunAtOnceAndDrainingAwaitsWhatResultsStart) {
    Loop loop;
    std::list<Worker> workers;
    std::latch together(4);
    int done = 0;
    while (workers.size() < 4) {
        Worker& worker = workers.emplace_back(loop, "test");
        worker.run([&] { return together.arrive_and_wait(), 0; },
                   [&](int) { worker.run([] { return 0; }, [&](int) { ++done; }); });
    }
    for (Worker& worker : workers) worker.drain();
    EXPECT_EQ(done, 4);
}

TEST(Worker, AStuckJobHoldsUpNeitherItsOwnerNorTheEndOfTheLoop) {
    std::promise<void> release;
    std::promise<void> started;
    std::promise<void> ended;
    const std::future<void> end = ended.get_future();
    bool handed_over = false;
    {
        Loop loop;
        Worker worker(loop, "test");
        const std::future<void> start = started.get_future();
        worker.run(
            [started = std::move(started), released = release.get_future(), ended = std::move(ended)]() mutable {
                started.set_value();
                released.wait();
                ended.set_value();
                return 0;
            },
            [&](int) { handed_over = true; });
        start.wait();
    }
    release.set_value();
    end.wait();
    EXPECT_FALSE(handed_over);
}

TEST(Worker, WhatAJobThrowsIsThrownOnTheLoop) {
    Loop loop;
    Worker worker(loop, "test");
    worker.run([] { throw std::length_error("no room"); });
    EXPECT_THROW(worker.drain(), std::length_error);
}

}  // namespace
}  // namespace shoal::os
