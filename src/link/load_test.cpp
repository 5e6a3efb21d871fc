#include "shoal/link/load_test.hpp"

#include <algorithm>
#include <utility>

#include "shoal/link/wire.hpp"

namespace shoal::link {
namespace {

constexpr Duration opening_interval = 100ms;
constexpr Duration counting_time = 800ms;
/// A timer that is later than this makes up for no more.
constexpr Duration longest_burst = 20ms;
/// A round is this much longer than a round trip. The queue that a test builds is one round and this again.
constexpr Duration round_slack = 25ms;
constexpr std::uint32_t first_window = 16;
constexpr std::uint32_t least_window = 4;
/// For the window to open, and TCP's too.
constexpr int ramp_round_trips = 4;

constexpr unsigned number_bits = 22;

}  // namespace

std::optional<std::uint32_t> LoadTest::next_probe(Time now) {
    if (now < next_) return std::nullopt;
    if (counts_from_ == never) {
        next_ = now + opening_interval;
        if (sent_ >= plan_.tries) return std::nullopt;
    } else {
        const Duration interval = Duration(1s) * Rate{base_datagram_size} / plan_.offered;
        if (now >= round_ends_) start_round(now);
        if (sent_ - std::max(newest_answered_, written_off_) >= window_) {
            next_ = round_ends_;
            return std::nullopt;
        }
        next_ = paced_ = std::max(paced_, now - longest_burst) + interval;
    }
    return std::uint32_t{plan_.id} << number_bits | ++sent_;
}

void LoadTest::start_round(Time now) {
    const std::uint32_t answers = answers_ - std::exchange(answers_before_round_, answers_);
    if (answers == 0) written_off_ = sent_;
    window_ = std::max(2 * answers, least_window);
    round_ends_ = now + round_;
}

void LoadTest::answered(Time now, std::uint32_t subject, std::uint64_t arrived) {
    const std::uint32_t number = subject & ((1U << number_bits) - 1);
    if (subject >> number_bits != plan_.id || number == 0 || number > sent_) return;
    newest_answered_ = std::max(newest_answered_, number);
    ++answers_;
    if (counts_from_ == never) {
        const Duration round_trip = std::max<Duration>(now - started_ - (number - 1) * opening_interval, 0s);
        if (!plan_.ramp) plan_.ramp = std::min(round_trip * ramp_round_trips, longest_round_trip);
        counts_from_ = now + plan_.warm_up + *plan_.ramp;
        round_ = round_trip + round_slack;
        round_ends_ = now + round_;
        window_ = first_window;
        paced_ = now;
    }
    next_ = paced_;
    if (now < counts_from_) {
        arrived_before_ = arrived;
        warmed_up_ = now;
    } else if (now < counts_from_ + counting_time) {
        ++counted_;
    }
}

std::optional<LoadTest::Result> LoadTest::result(Time now, std::uint64_t arrived) const {
    if (counts_from_ == never) {
        const Duration patience = plan_.tries * opening_interval + 200ms + 2 * plan_.round_trip;
        return now < started_ + patience ? std::nullopt : std::optional(Result{});
    }
    if (now < counts_from_ + counting_time) return std::nullopt;
    // A stream loses nothing unless something is wrong with it, and then the few answers are mere chance.
    const bool broken = plan_.path.is_stream() && answers_ * 2 < newest_answered_;
    return Result{rate_of((broken ? 0 : counted_) * base_datagram_size, counting_time),
                  rate_of(arrived - arrived_before_, now - warmed_up_)};
}

}  // namespace shoal::link
