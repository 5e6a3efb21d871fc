// Whether a link's data arrives. An answered probe shows only that probes pass, so probes also carry counts of data
// frames, and each end compares what it has sent with what the other has received.
#pragma once

#include <array>
#include <limits>
#include <optional>

#include "shoal/base/time.hpp"
#include "shoal/link/wire.hpp"

namespace shoal::link {

/// Frames are counted by size, as a path may drop only the large ones. These are the largest of each class but the
/// last.
inline constexpr std::array<std::size_t, 3> size_class_limits{128, 512, 960};
inline constexpr std::size_t size_classes = size_class_limits.size() + 1;
/// Since the link was made, modulo 2^32.
using FrameCounts = std::array<std::uint32_t, size_classes>;

class Delivery {
public:
    /// A data frame as a filter on the path would tell it from others.
    struct Shape {
        Type type = Type::packet;
        std::uint8_t tos = 0;
        std::uint16_t size = 0;  ///< 0 stands for none.
    };

    /// Bytes of data frames since the link was made. The last two are estimates, from the counts in reports.
    struct Totals {
        std::uint64_t sent = 0;
        std::uint64_t reported = 0;  ///< Of those sent, all that reports have covered.
        std::uint64_t arrived = 0;
    };

    /// These two run for each packet.
    void sent(const Shape& frame) {
        const std::size_t index = class_of(frame.size);
        ++sent_[index];
        totals_.sent += frame.size;
        classes_[index].latest = frame;
    }
    void received(std::size_t size) { ++received_[class_of(size)]; }

    [[nodiscard]] const FrameCounts& sent_counts() const { return sent_; }
    [[nodiscard]] const FrameCounts& received_counts() const { return received_; }
    /// A report would tell nothing new otherwise, so a link at rest asks for none.
    [[nodiscard]] bool wants_report() const { return !reported_ || reported_->sent != sent_; }

    /// The peer had received so many when the probe came that was sent after so many.
    void report(Time now, const FrameCounts& sent, const FrameCounts& received);
    /// The peer may have begun to count afresh.
    void forget_counts() { reported_.reset(); }
    /// What was measured of another path no longer counts. A stream loses nothing, and its probes overtake its data,
    /// so its reports only add to the totals.
    void new_path(bool stream);

    /// Test frames to send now, for each class that is in doubt and has no traffic to show more.
    std::array<Shape, size_classes> poll(Time now);
    [[nodiscard]] Time deadline() const { return next_test_; }

    [[nodiscard]] const Totals& totals() const { return totals_; }
    /// Of some size, a third or more is lost.
    [[nodiscard]] bool failing() const { return failing_since_ != never; }
    /// Of some size, nothing arrives.
    [[nodiscard]] bool drops_a_size() const;
    /// Nothing of any size arrives.
    [[nodiscard]] bool blocked() const { return blocked_; }
    /// While nothing larger arrives, data is split into frames of at most this size.
    [[nodiscard]] std::size_t largest_frame() const { return largest_frame_; }
    /// Of the size that failed; 0 unless the link is failing.
    [[nodiscard]] std::uint8_t loss_percent() const { return loss_percent_; }

private:
    static constexpr std::size_t any_size = std::numeric_limits<std::size_t>::max();

    struct SizeClass {
        Shape latest;
        std::uint32_t sent_at_last_test = 0;
        /// A cumulative sum (CUSUM): two up for each frame lost, and one down for each that arrives.
        std::int64_t score = 0;
        Time doubted_since = never;
        std::int64_t sent = 0;  ///< These two are since then.
        std::int64_t lost = 0;
        std::int64_t lost_in_a_row = 0;
    };

    struct Report {
        FrameCounts sent;
        FrameCounts received;
    };

    static std::size_t class_of(std::size_t size) {
        return static_cast<std::size_t>(
            std::ranges::count_if(size_class_limits, [size](auto top) { return size > top; }));
    }

    void account(Time now, SizeClass& counted, std::int64_t sent, std::int64_t received);
    void fail(Time now, const SizeClass& counted);
    [[nodiscard]] std::size_t find_largest_frame() const;

    FrameCounts sent_{};
    FrameCounts received_{};
    Totals totals_;
    std::optional<Report> reported_;
    std::array<SizeClass, size_classes> classes_{};
    Time last_report_ = long_ago;
    Time next_test_ = never;
    Time failing_since_ = never;
    Time mended_ = long_ago;
    Duration hold_down_{};
    std::int64_t lost_in_a_row_ = 0;  ///< Of all sizes.
    std::size_t largest_frame_ = any_size;
    std::uint8_t loss_percent_ = 0;
    bool blocked_ = false;
    bool stream_ = false;
};

}  // namespace shoal::link
