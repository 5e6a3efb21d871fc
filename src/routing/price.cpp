#include "routing/price.hpp"

#include <bit>
#include <cmath>

#include "routing/context.hpp"

namespace shoal::routing {
namespace {

/// Longer than a burst of load or a Wi-Fi scan.
constexpr Duration lasting = 10s;
/// A link that has begun to lose much must give way before its users give up.
constexpr Duration lasting_when_lossy = 1s;
constexpr int sharp_loss_percent = 25;
constexpr int loss_step_percent = 10;
/// Round trips closer than this differ by scheduling, not by distance.
constexpr Duration round_trip_noise = 5ms;
/// Scheduling only ever adds, so a fall is believed sooner. Else a slow first answer would cost a link for good.
constexpr Duration round_trip_fall = 1ms;
constexpr Duration latency_unit = 2ms;
/// A smaller change of round trip is not worth telling a large scope of at once. The telling itself loads the members,
/// which delays answers, which would change more prices.
constexpr Duration large_change = 20ms;
constexpr std::size_t small_scope = 16;
constexpr Duration longest_beat = 6h;
/// Under the bandwidth metric a link of 1 Gbit/s costs 1, and one that declares nothing counts as 100 Mbit/s.
constexpr double reference_kbit = 1'000'000;
constexpr double assumed_kbit = 100'000;

LinkQuality bounded(LinkQuality quality) {
    quality.round_trip = std::clamp<Duration>(quality.round_trip, 0s, 60s);
    quality.loss_percent = std::min<std::uint8_t>(quality.loss_percent, 99);
    return quality;
}

/// Keeps three significant bits of the round trip, and whole steps of loss.
LinkQuality stepped(LinkQuality quality) {
    const auto micros = static_cast<std::uint64_t>(quality.round_trip.count());
    const std::uint64_t step = std::max<std::uint64_t>(std::bit_floor(micros) / 4, 1);
    quality.round_trip = Duration((micros + step / 2) / step * step);
    quality.loss_percent -= static_cast<std::uint8_t>(quality.loss_percent % loss_step_percent);
    return quality;
}

bool far_above(Duration high, Duration low, Duration margin) {
    return high > low + low / 2 + margin;
}

/// How long `measured` must last to be advertised; nothing while it is within the dead band.
std::optional<Duration> patience(const LinkQuality& advertised, const LinkQuality& measured) {
    if (measured.bandwidth_kbit != advertised.bandwidth_kbit || measured.fixed_cost != advertised.fixed_cost) return 0s;
    const int more_loss = measured.loss_percent - advertised.loss_percent;
    if (more_loss >= sharp_loss_percent) return lasting_when_lossy;
    const bool loss_moved = more_loss >= loss_step_percent * 3 / 2 || more_loss <= -loss_step_percent;
    const bool round_trip_moved = far_above(measured.round_trip, advertised.round_trip, round_trip_noise) ||
                                  far_above(advertised.round_trip, measured.round_trip, round_trip_fall);
    const bool price_moves = measured.round_trip / latency_unit != advertised.round_trip / latency_unit;
    if (loss_moved || (round_trip_moved && price_moves)) return lasting;
    return std::nullopt;
}

double lossless_price(const LinkQuality& quality, Metric metric) {
    switch (metric) {
    case Metric::latency: return static_cast<double>(1 + quality.round_trip / latency_unit);
    case Metric::bandwidth:
        return std::max(1.0, reference_kbit / (quality.bandwidth_kbit == 0 ? assumed_kbit : quality.bandwidth_kbit));
    default: return 1;
    }
}

}  // namespace

Price::Price(const LinkQuality& measured) : measured_(bounded(measured)), advertised_(stepped(measured_)) {}

Time Price::measure(Time now, const LinkQuality& measured) {
    measured_ = bounded(measured);
    const auto wait = patience(advertised_, measured_);
    differs_since_ = wait ? std::min(differs_since_, now) : never;
    changes_at_ = wait ? differs_since_ + *wait : never;
    return std::max(changes_at_, now);
}

Price::Beat Price::beat_for(std::size_t scope, double phase) {
    const double tens = static_cast<double>(scope) / 10;
    return {scope <= small_scope ? Duration{} : std::min(scaled(2 * lasting, tens * tens), longest_beat), phase};
}

bool Price::adopt(Time now, const Beat& beat, Time& deadline) {
    if (!reached(now, changes_at_, deadline)) return false;
    LinkQuality but_for_round_trip = measured_;
    but_for_round_trip.round_trip = advertised_.round_trip;
    const bool small = !patience(advertised_, but_for_round_trip) &&
                       std::chrono::abs(measured_.round_trip - advertised_.round_trip) < large_change;
    if (small && beat.period > 0s) {
        const Duration since_beat = (changes_at_ - long_ago + scaled(beat.period, beat.phase)) % beat.period;
        if (!reached(now, changes_at_ + beat.period - since_beat, deadline)) return false;
    }
    *this = Price(measured_);
    return true;
}

Cost Price::cost(Metric metric) const {
    if (advertised_.fixed_cost != 0) return std::min(Cost{advertised_.fixed_cost}, max_link_cost);
    // The expected number of tries for a packet and its answer, and a surcharge (4 at 10% loss, 100 at 50%) that makes
    // a short lossy link dearer than a long sound path.
    const double loss = advertised_.loss_percent;
    const double delivery = 1 - loss / 100;
    const double price = lossless_price(advertised_, metric) / (delivery * delivery) + loss * loss / 25;
    return std::min(Cost{static_cast<std::uint32_t>(std::lround(price))}, max_link_cost);
}

}  // namespace shoal::routing
