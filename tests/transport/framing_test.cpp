#include "shoal/transport/framing.hpp"

#include <gtest/gtest.h>

#include "shoal/base/wire.hpp"
#include "support/packets.hpp"

namespace shoal::transport {
namespace {

using test::counting_bytes;

std::vector<Bytes> read_frames(ByteView stream, std::size_t step) {
    FrameReader reader;
    Bytes buffer(2 * max_frame + step);
    std::vector<Bytes> all;
    for (std::size_t at = 0; at < stream.size(); at += step) {
        const ByteView piece = stream.subspan(at, std::min(step, stream.size() - at));
        std::ranges::copy(piece, reader.prepare(buffer).begin());
        std::vector<MutableBytes> frames;
        EXPECT_TRUE(reader.split(buffer, piece.size(), frames));
        for (const MutableBytes frame : frames) all.push_back(to_bytes(frame));
    }
    return all;
}

Bytes write_out(FrameQueue& queue) {
    Writer stream;
    for (ByteView bytes = queue.front(); !bytes.empty(); bytes = queue.front()) {
        stream.bytes(bytes);
        queue.pop(bytes.size());
    }
    return stream.take();
}

TEST(Frames, TheirFormOnTheWireIsFrozen) {
    FrameQueue queue;
    queue.push(*from_hex("aabbcc"), false);
    queue.push(*from_hex("dd"), true);
    EXPECT_EQ(to_hex(write_out(queue)), "0001dd0003aabbcc");
}

TEST(Frames, AreReadTheSameHoweverTheStreamIsCut) {
    const std::vector<Bytes> frames{counting_bytes(1), counting_bytes(max_frame), counting_bytes(256)};
    FrameQueue queue;
    for (const Bytes& frame : frames) queue.push(frame, false);
    const Bytes stream = write_out(queue);
    for (const std::size_t step : {1U, 2U, 3U, 1000U, 20000U}) EXPECT_EQ(read_frames(stream, step), frames);
}

TEST(Frames, ControlOvertakesAFullQueueButNeverCutsIntoAFrame) {
    FrameQueue queue;
    std::size_t queued = 0;
    while (queue.push(counting_bytes(1000, queued), false)) ++queued;
    EXPECT_EQ(queued, FrameQueue::max_data / 1002);
    Writer stream;
    stream.bytes(queue.front().first(500));
    queue.pop(500);
    ASSERT_TRUE(queue.push(counting_bytes(7), true));

    std::vector<Bytes> frames = read_frames(stream.bytes(write_out(queue)).view(), 4096);
    const auto control = std::ranges::find(frames, counting_bytes(7));
    ASSERT_LT(control - frames.begin(), 40);
    frames.erase(control);
    ASSERT_EQ(frames.size(), queued);
    for (std::size_t i = 0; i < queued; ++i) EXPECT_EQ(frames[i], counting_bytes(1000, i));
}

/// A sender that behaves as TCP does, 30 ms from its acknowledgements, on a connection of 20 Mbit/s.
TEST(Frames, AFlowThatWouldKeepTheQueueFullIsSlowedAndStillFillsTheConnection) {
    constexpr std::size_t size = 1248, bytes_a_tick = 2500, ticks = 20'000;
    FrameQueue queue;
    double window = 10;
    std::size_t in_flight = 0;
    std::size_t written = 0;
    std::size_t most_in_flight = 0;
    std::vector<std::size_t> acknowledged(ticks + 30);
    for (std::size_t tick = 0; tick < ticks; ++tick) {
        const Time now(tick * 1ms);
        std::size_t lost = 0;
        for (; static_cast<double>(in_flight) < window; ++in_flight)
            lost += queue.push(Bytes(size), false, now) ? 0U : 1U;
        for (std::size_t room = bytes_a_tick; room > 0 && !queue.front(now).empty(); room -= size + 2) {
            queue.pop(size + 2);
            written += size + 2;
            ++acknowledged[tick + 30];
        }
        lost += queue.take_dropped();
        in_flight -= lost + acknowledged[tick];
        window = lost > 0 ? window * 0.7 : window + static_cast<double>(acknowledged[tick]) / window;
        most_in_flight = std::max(most_in_flight, in_flight);
    }
    // The path holds 60 frames, and the queue could hold 262 more.
    EXPECT_LT(most_in_flight, 125U);
    EXPECT_GT(written, ticks * bytes_a_tick * 9 / 10);
}

TEST(Frames, AStallLosesNothing) {
    FrameQueue queue;
    for (int i = 0; i < 200; ++i) queue.push(Bytes(1000), false, Time(i * 12ms));
    std::size_t written = 0;
    for (Time now(2500ms); !queue.front(now).empty(); now += 10ms) {
        written += queue.front(now).size();
        queue.pop(queue.front(now).size());
    }
    EXPECT_EQ(written, 200U * 1002);
}

}  // namespace
}  // namespace shoal::transport
