#include "shoal/os/loop.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <deque>
#include <list>

#include "shoal/os/stream.hpp"
#include "support/run_until.hpp"

namespace shoal::os {
namespace {

/// A socket that has a message waiting.
struct ReadySocket {
    ReadySocket() { write_some(ends.second, as_bytes("x")); }
    [[nodiscard]] int get() const { return ends.first.get(); }

    std::pair<Descriptor, Descriptor> ends = message_pair();
};

void run_briefly(Loop& loop) {
    int turns = 0;
    test::run_until(loop, [&] { return ++turns == 5; });
}

TEST(Loop, DescriptorsThatStayReadyTakeTurns) {
    for (const bool full_batches : {false, true}) {
        Loop loop;
        // Asio takes 128 events at a time. Beside those that are posted again, any more would start a turn late.
        const std::vector<ReadySocket> sockets(full_batches ? 120 : 150);
        std::vector<int> calls(sockets.size());
        std::deque<Watch> watches;
        for (std::size_t i = 0; i < sockets.size(); ++i) {
            watches.emplace_back(loop, sockets[i].get(), [&, i] {
                if (full_batches) watches[i].expect_more();
                if (++calls[i] == 10) loop.stop();
            });
        }
        loop.run();
        EXPECT_EQ(std::ranges::min(calls), 9) << full_batches;
    }
}

TEST(Loop, AWatchThatIsDestroyedIsNotCalledThoughItWasReady) {
    Loop loop;
    const std::array<ReadySocket, 3> sockets;
    std::list<Watch> watches;
    int calls = 0;
    const auto destroy_all = [&] {
        watches.clear();
        ++calls;
    };
    for (const ReadySocket& socket : sockets) watches.emplace_back(loop, socket.get(), destroy_all);
    run_briefly(loop);
    EXPECT_EQ(calls, 1);
}

TEST(Loop, AWatchThatExpectsMoreIsCalledOnceMoreWithoutWaiting) {
    Loop loop;
    const ReadySocket socket;
    int calls = 0;
    std::array<std::uint8_t, 1> message{};
    Watch watch(loop, socket.get(), [&] {
        ++calls;
        if (read_some(socket.ends.first, message) == 1U) watch.expect_more();
    });
    run_briefly(loop);
    EXPECT_EQ(calls, 2);
}

TEST(Loop, ATimerMovesOnlyForwardAndFiresOnce) {
    Loop loop;
    int fired = 0;
    Timer timer(loop, [&] { ++fired; });
    for (const Duration delay : {Duration(2h), Duration(1h), Duration(1ms), Duration(3h)}) timer.fire_within(delay);
    ASSERT_TRUE(test::run_until(loop, [&] { return fired > 0; }));
    run_briefly(loop);
    EXPECT_EQ(fired, 1);
}

TEST(Loop, ATimerThatIsDestroyedIsNotCalledThoughItWasDue) {
    Loop loop;
    std::list<Timer> timers;
    int calls = 0;
    const auto destroy_all = [&] {
        timers.clear();
        ++calls;
    };
    for (int i = 0; i < 3; ++i) timers.emplace_back(loop, destroy_all).fire_by(long_ago);
    run_briefly(loop);
    EXPECT_EQ(calls, 1);
}

}  // namespace
}  // namespace shoal::os
