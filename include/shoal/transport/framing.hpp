// Datagrams on a stream: each follows its length, in two bytes.
#pragma once

#include <utility>
#include <vector>

#include "shoal/base/bytes.hpp"
#include "shoal/transport/codel.hpp"

namespace shoal::transport {

/// Above the largest sealed packet. It bounds what a stranger's connection can make a member hold.
inline constexpr std::size_t max_frame = 10240;

/// Many connections share one buffer to read into, and each keeps only its unfinished frame.
class FrameReader {
public:
    /// Puts the unfinished frame at the start of `buffer`, and gives the space after it.
    [[nodiscard]] MutableBytes prepare(MutableBytes buffer) const;
    /// Appends the whole frames, once `count` bytes have been read into that space. False if a length is impossible.
    bool split(MutableBytes buffer, std::size_t count, std::vector<MutableBytes>& frames);

private:
    Bytes unfinished_;
};

/// Frames that wait for their connection. Control frames overtake data. The connection hides all loss from the flows
/// inside it, which would so keep the queue full. Dropping data that has waited too long tells them to slow down.
class FrameQueue {
public:
    /// The largest batch from the TUN. More would only add delay.
    static constexpr std::size_t max_data = std::size_t{320} * 1024;
    /// A neighbour's whole table of records.
    static constexpr std::size_t max_control = std::size_t{128} * 1024;

    /// False if it was dropped.
    bool push(ByteView frame, bool control, Time now = {});
    /// What to write next; empty if there is nothing.
    ByteView front(Time now = {});
    void pop(std::size_t written) { written_ += written; }
    /// How many frames `front` has dropped since this was last asked.
    std::size_t take_dropped() { return std::exchange(dropped_, 0); }

private:
    Bytes control_;
    Bytes data_;
    std::size_t data_taken_ = 0;
    std::vector<Time> arrivals_;  ///< Of each frame in `data_`.
    std::size_t frames_taken_ = 0;
    Codel codel_;
    std::size_t dropped_ = 0;
    Bytes writing_;  ///< Whole frames, which nothing overtakes any more.
    std::size_t written_ = 0;
};

}  // namespace shoal::transport
