#include "shoal/link/udp_judge.hpp"

#include <algorithm>

#include "shoal/base/backoff.hpp"

namespace shoal::link {
namespace {

constexpr Rate megabit = 125'000;

constexpr Duration window_time = 1s;
/// Less traffic than this fills no line.
constexpr Rate busy_rate = 8'000;
/// UDP that carries this much is left alone: a test that could beat it would cost too much.
constexpr Rate ample_rate = 16 * megabit;
/// A path is at its limit if it loses a hundredth, or has a standing queue.
constexpr std::uint64_t strained_loss = 100;
constexpr Duration strained_delay = 15ms;
/// Each such second adds two. A sound one takes two off, and an idle one, as when TCP waits to resend, takes one.
constexpr int strain_limit = 4;

/// The stream is offered this many times what UDP carries, as TCP under a policer gets well below the policer's rate.
constexpr Rate load_factor = 8;
constexpr Rate least_load = 2 * megabit;
constexpr Rate most_load = 50 * megabit;
/// Enough to show that large datagrams pass.
constexpr Rate light_load = 24'000;

/// Time for the ladder, at either end.
constexpr Duration doubt_time = 8s;
constexpr Backoff pause_backoff{10s, 1h, 4};
/// While UDP answers no test, each costs next to nothing.
constexpr std::uint32_t cheap_tries = 2;
constexpr Duration longest_cheap_pause = 45s;
/// A busy link need not wait out a longer pause, once it has carried this many seconds' worth of a test's load.
constexpr Duration earned_pause = 25s;
constexpr Rate earned_seconds = 40;

constexpr Duration least_warm_up = 200ms;
/// A policer that has been idle lets a burst through. Each time that this has misled a test, the next lasts longer.
constexpr Backoff warm_up_backoff{1s, 16s, 4};
constexpr Duration relapse_time = 5min;

}  // namespace

void UdpJudge::path_changed(Time now, const Path& active) {
    active_ = active;
    test_.reset();
    doubt_ends_ = never;
    least_round_trip_ = longest_round_trip;
    strain_ = 0;
    // The stream has failed, so UDP is to be doubted as soon as there is another.
    if (!active.is_stream() && avoids_udp(verdict_)) end_pause(now);
    if (!active.is_stream() || verdict_ == UdpVerdict::doubted) verdict_ = UdpVerdict::none;
}

void UdpJudge::end_pause(Time now) {
    compared_ = std::min(compared_, now - pause_);
}

void UdpJudge::observe(Time now, const Reading& reading, bool may_doubt) {
    round_trip_ = reading.round_trip;
    if (round_trip_ > 0s) least_round_trip_ = std::min(least_round_trip_, round_trip_);
    window_.unanswered = window_.unanswered || reading.unanswered;
    if (now - window_start_ < window_time) return;

    const Duration length = now - std::exchange(window_start_, now);
    const Reading before = std::exchange(window_, reading);
    const std::uint64_t reported = reading.totals.reported - before.totals.reported;
    const std::uint64_t arrived = reading.totals.arrived - before.totals.arrived;
    carried_ = rate_of(arrived, length);
    const bool sends = rate_of(reading.totals.sent - before.totals.sent, length) >= busy_rate;
    if (sends) last_busy_ = now;
    const bool loses = reported > arrived + std::max(reported / strained_loss, base_datagram_size);
    const bool queues = round_trip_ > least_round_trip_ * 9 / 8 + strained_delay;
    strain_ = std::clamp(strain_ + (!sends ? -1 : loses || queues || before.unanswered ? 2 : -2), 0, strain_limit);

    const bool at_limit = (strain_ == strain_limit || reading.losing_data) && carried_ < ample_rate;
    // A path that has become far worse is another path.
    const bool due = now - compared_ >= (carried_ * 4 < carried_then_ ? pause_backoff.first : pause_);
    if (!may_doubt || active_.is_stream() || verdict_ != UdpVerdict::none || !at_limit || !due) return;
    verdict_ = UdpVerdict::doubted;
    doubt_ends_ = now + doubt_time;
    carried_then_ = carried_;
}

void UdpJudge::rival_answers(Time now, const Path& rival) {
    if (test_ || !(rival.is_stream() ? verdict_ == UdpVerdict::doubted : worth_testing_udp(now))) return;
    rival_ = rival;
    doubt_ends_ = never;
    udp_answered_ = false;
    start_test(now, rival,
               rival.is_stream()              ? std::clamp(carried_ * load_factor, least_load, most_load)
               : verdict_ == UdpVerdict::slow ? to_match_
               : busy(now)                    ? std::clamp(carried_, least_load, most_load)
                                              : light_load);
}

bool UdpJudge::busy(Time now) const {
    return now - last_busy_ < 3 * window_time;
}

bool UdpJudge::worth_testing_udp(Time now) const {
    const auto moved = static_cast<Rate>(window_.totals.arrived - arrived_then_);
    const bool earned = verdict_ == UdpVerdict::slow && moved >= to_match_ * earned_seconds;
    return verdict_ == UdpVerdict::none || now - compared_ >= (earned ? std::min(pause_, earned_pause) : pause_);
}

void UdpJudge::start_test(Time now, const Path& path, Rate offered, std::optional<Duration> ramp) {
    LoadTest::Plan plan{path, offered, round_trip_, least_warm_up, ramp, ++tests_};
    if (!path.is_stream() && verdict_ == UdpVerdict::slow) plan.warm_up = warm_up_;
    if (!path.is_stream() && verdict_ == UdpVerdict::lossy) plan.tries = cheap_tries;
    test_.emplace(now, plan);
}

std::optional<UdpJudge::Load> UdpJudge::next_load(Time now) {
    const auto subject = test_ ? test_->next_probe(now) : std::nullopt;
    return subject ? std::optional(Load{test_->plan().path, *subject}) : std::nullopt;
}

void UdpJudge::load_answered(Time now, std::uint32_t subject, std::uint64_t arrived) {
    if (test_) test_->answered(now, subject, arrived);
}

std::optional<Path> UdpJudge::poll(Time now, std::uint64_t arrived) {
    if (now >= doubt_ends_) {
        doubt_ends_ = never;
        verdict_ = UdpVerdict::none;
        pause(now, pause_backoff.longest);
    }
    const auto result = test_ ? test_->result(now, arrived) : std::nullopt;
    if (!result) return std::nullopt;
    const LoadTest::Plan plan = test_->plan();
    if (!plan.path.is_stream()) udp_answered_ = result->probes > 0;
    if (plan.path != rival_) return conclude(now, result->probes + result->data);

    // The path in use delivers at least the data that it carries. It is tested only if that leaves the outcome open.
    rival_rate_ = result->probes;
    if (rival_.is_stream()) {
        const Rate carried = std::max(carried_, result->data);
        if (udp_wins(carried, rival_rate_)) return conclude(now, carried);
        start_test(now, active_, rival_rate_ * 2 / 3, plan.ramp);
    } else {
        const bool open = !udp_wins(rival_rate_, plan.offered) && udp_wins(rival_rate_, result->data);
        // An idle link loses nothing by staying where it is.
        if (!open || !udp_answered_ || (avoids_udp(verdict_) && !busy(now))) return conclude(now, plan.offered);
        start_test(now, active_, plan.offered, plan.ramp);
    }
    return std::nullopt;
}

bool UdpJudge::udp_wins(Rate udp, Rate stream) const {
    return udp * (active_.is_stream() ? 16 : 25) >= stream * 10;
}

/// `own` is what the path in use delivers.
std::optional<Path> UdpJudge::conclude(Time now, Rate own) {
    const bool on_udp = !active_.is_stream();
    const Rate udp = on_udp ? own : rival_rate_;
    const Rate stream = on_udp ? rival_rate_ : std::min(own, test_->plan().offered);
    test_.reset();
    const UdpVerdict former = verdict_;
    const bool passes = udp_answered_ || udp >= light_load;
    verdict_ = udp_wins(udp, stream) ? UdpVerdict::none : passes ? UdpVerdict::slow : UdpVerdict::lossy;

    const bool relapse = now - returned_ < relapse_time;
    if (verdict_ == UdpVerdict::slow && former != UdpVerdict::slow) {
        to_match_ = std::clamp(udp * load_factor, std::min(stream, least_load), stream);
        warm_up_ = warm_up_backoff.after(relapse ? warm_up_ : Duration{});
    }
    if (avoids_udp(verdict_) && !avoids_udp(former) && !relapse) pause_ = {};
    pause(now, verdict_ == UdpVerdict::lossy ? longest_cheap_pause : pause_backoff.longest);
    // With this much room to spare the loss is random, and will go on.
    if (verdict_ == UdpVerdict::none && on_udp && udp_answered_ && udp > 3 * carried_then_)
        pause(now, pause_backoff.longest);
    // The queue may be the path's own by now.
    least_round_trip_ = longest_round_trip;
    if (avoids_udp(verdict_) != on_udp) return std::nullopt;
    if (!on_udp) {
        if (avoids_udp(former)) returned_ = now;
        // The test may have been too light to show a limit.
        end_pause(now);
    }
    return rival_;
}

void UdpJudge::pause(Time now, Duration longest) {
    const bool recent = now - compared_ < 2 * pause_backoff.longest;
    pause_ = std::min(pause_backoff.after(recent ? pause_ : Duration{}), longest);
    compared_ = now;
    carried_then_ = std::max(carried_then_, carried_);
    arrived_then_ = window_.totals.arrived;
}

}  // namespace shoal::link
