#include "shoal/link/delivery.hpp"

#include <algorithm>
#include <utility>

#include "shoal/base/backoff.hpp"

namespace shoal::link {
namespace {

/// Nine frames in a row reach this score. With 10% lost at random, about one loss in 10^10 does.
constexpr std::int64_t failing_score = 18;
/// A burst that overflows a queue, or that a probe overtakes, is over sooner.
constexpr Duration least_doubt = 700ms;
/// With these, and once routes have had time to avoid it, a failing link counts as blocked.
constexpr std::int64_t blocked_frames = 20;
constexpr std::int64_t blocked_small_frames = 4;
constexpr Duration least_failure = 400ms;
/// A size is given up only if none of it arrives, as splitting would make an overload worse.
constexpr std::int64_t given_up_frames = 9;
/// A packet would need too many parts to fit the first class.
constexpr std::size_t first_split_class = 2;

/// A link that is merely overloaded looks well as soon as traffic has left it, so it stays failing for this long.
constexpr Backoff hold_down_backoff{10s, 5min};
constexpr Duration hold_down_memory = 10min;

constexpr Duration test_interval = 100ms;
constexpr Duration slowest_test_interval = 2s;
constexpr std::uint16_t small_test_size = 100;

}  // namespace

void Delivery::report(Time now, const FrameCounts& sent, const FrameCounts& received) {
    const auto former = std::exchange(reported_, Report{sent, received});
    last_report_ = now;
    for (std::size_t index = 0; former && index < size_classes; ++index) {
        const auto more_sent = static_cast<std::int32_t>(sent[index] - former->sent[index]);
        const auto more_received = static_cast<std::int32_t>(received[index] - former->received[index]);
        if (more_sent < 0 || more_received < 0) continue;
        SizeClass& counted = classes_[index];
        totals_.reported += static_cast<std::uint64_t>(more_sent) * counted.latest.size;
        totals_.arrived += static_cast<std::uint64_t>(more_received) * counted.latest.size;
        if (!stream_) account(now, counted, more_sent, more_received);
    }
    const bool in_doubt = std::ranges::any_of(classes_, [](const SizeClass& each) { return each.score > 0; });
    if (failing() && !in_doubt && now - failing_since_ >= hold_down_) {
        failing_since_ = never;
        loss_percent_ = 0;
        mended_ = now;
    }
    blocked_ = failing_since_ <= now - least_failure && lost_in_a_row_ >= blocked_frames &&
               classes_.front().lost_in_a_row >= blocked_small_frames;
    largest_frame_ = find_largest_frame();
    if (!in_doubt && !failing()) {
        next_test_ = never;
    } else if (next_test_ == never) {
        next_test_ = now;
    }
}

void Delivery::account(Time now, SizeClass& counted, std::int64_t sent, std::int64_t received) {
    const bool was_at_limit = counted.score == failing_score;
    counted.score = std::clamp<std::int64_t>(counted.score + 2 * sent - 3 * received, 0, failing_score);
    counted.lost_in_a_row = received > 0 ? 0 : counted.lost_in_a_row + sent;
    if (received > 0) lost_in_a_row_ = 0;
    if (received == 0) lost_in_a_row_ += sent;
    if (counted.score == 0) {
        counted.doubted_since = never;
        counted.sent = counted.lost = 0;
        return;
    }
    counted.doubted_since = std::min(counted.doubted_since, now);
    counted.sent += sent;
    counted.lost += sent - received;
    const bool confirmed = was_at_limit && sent > 0 && counted.score == failing_score;
    if (confirmed && !failing() && now - counted.doubted_since >= least_doubt) fail(now, counted);
}

void Delivery::fail(Time now, const SizeClass& counted) {
    failing_since_ = now;
    hold_down_ = hold_down_backoff.after(now - mended_ < hold_down_memory ? hold_down_ : Duration{});
    loss_percent_ = static_cast<std::uint8_t>(std::clamp<std::int64_t>(100 * counted.lost / counted.sent, 1, 100));
}

std::size_t Delivery::find_largest_frame() const {
    for (std::size_t index = first_split_class; failing() && index < size_classes; ++index) {
        if (classes_[index].lost_in_a_row >= given_up_frames) return size_class_limits[index - 1];
    }
    return any_size;
}

bool Delivery::drops_a_size() const {
    const auto dropped = [](const SizeClass& each) { return each.lost_in_a_row >= given_up_frames; };
    return failing() && std::ranges::any_of(classes_, dropped);
}

void Delivery::new_path(bool stream) {
    Delivery fresh;
    fresh.stream_ = stream;
    fresh.totals_ = totals_;
    fresh.sent_ = sent_;
    fresh.received_ = received_;
    *this = fresh;
}

std::array<Delivery::Shape, size_classes> Delivery::poll(Time now) {
    std::array<Shape, size_classes> tests{};
    if (now < next_test_) return tests;
    // Without reports there is nothing to learn. The next one starts the tests again.
    if (now - last_report_ > longest_round_trip + slowest_test_interval) {
        next_test_ = never;
        return tests;
    }
    next_test_ =
        now + (failing() ? std::clamp<Duration>((now - failing_since_) / 32, test_interval, slowest_test_interval)
                         : test_interval);
    const SizeClass& worst = *std::ranges::max_element(classes_, {}, &SizeClass::score);
    for (std::size_t index = 0; index < size_classes; ++index) {
        SizeClass& counted = classes_[index];
        const bool idle = counted.sent_at_last_test == sent_[index];
        if (idle && counted.score > 0) {
            tests[index] = counted.latest;
        } else if (idle && index == 0 && failing()) {
            tests[index] = {worst.latest.size != 0 ? worst.latest.type : Type::packet, worst.latest.tos,
                            small_test_size};
        }
        counted.sent_at_last_test = sent_[index] + (tests[index].size != 0 ? 1 : 0);
    }
    return tests;
}

}  // namespace shoal::link
