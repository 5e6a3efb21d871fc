// Measures what one path delivers: it sends full-sized probes for about a second, and counts the answers. A window
// keeps it from building a queue, and grows until the offered rate is reached.
#pragma once

#include <optional>

#include "shoal/base/path.hpp"
#include "shoal/base/time.hpp"

namespace shoal::link {

/// In bytes a second.
using Rate = std::int64_t;

constexpr Rate rate_of(std::uint64_t bytes, Duration time) {
    return static_cast<Rate>(static_cast<double>(bytes) / to_seconds(time));
}

class LoadTest {
public:
    struct Plan {
        Path path;
        Rate offered = 0;
        Duration round_trip{};         ///< The link's.
        Duration warm_up{};            ///< Answers count only after this, by when a policer has used up its burst.
        std::optional<Duration> ramp;  ///< Added to that for windows to open. By default it follows the round trip.
        std::uint8_t id = 0;           ///< Keeps the answers to another test from counting.
        std::uint32_t tries = 8;  ///< Until one is answered only so many probes go, so that a dead path costs little.
    };

    struct Result {
        Rate probes = 0;
        Rate data = 0;  ///< What the link's own path delivered meanwhile.
    };

    LoadTest(Time now, const Plan& plan) : plan_(plan), started_(now), next_(now), paced_(now) {}

    /// The subject of a probe to send now. Ask until there is none.
    std::optional<std::uint32_t> next_probe(Time now);
    /// `arrived` is the link's running total of data bytes.
    void answered(Time now, std::uint32_t subject, std::uint64_t arrived);
    /// Nothing while it runs.
    [[nodiscard]] std::optional<Result> result(Time now, std::uint64_t arrived) const;
    [[nodiscard]] Time deadline() const { return next_; }
    [[nodiscard]] const Plan& plan() const { return plan_; }

private:
    void start_round(Time now);

    Plan plan_;
    Time started_;
    Time next_;
    Time paced_;  ///< When the offered rate allows the next probe.
    std::uint32_t sent_ = 0;
    std::uint32_t answers_ = 0;
    std::uint32_t newest_answered_ = 0;

    // The window is twice what was answered in the last round.
    Duration round_{};
    Time round_ends_;
    std::uint32_t window_ = 0;
    std::uint32_t answers_before_round_ = 0;
    std::uint32_t written_off_ = 0;

    Time counts_from_ = never;  ///< Set by the first answer.
    std::uint32_t counted_ = 0;
    Time warmed_up_;  ///< The last answer before then, when `arrived_before_` was taken.
    std::uint64_t arrived_before_ = 0;
};

}  // namespace shoal::link
