#include "shoal/link/liveness.hpp"

#include <algorithm>
#include <cmath>
#include <span>
#include <utility>

#include "shoal/link/wire.hpp"

namespace shoal::link {
namespace {

/// While data flows, a probe goes this often.
constexpr Duration busy_interval = 100ms;
/// A probe follows the traffic that called for it by this much, and so never delays that traffic or its answer.
constexpr Duration probe_delay = 10ms;

/// How long probes may go unanswered, by urgency, before allowing for slow answers.
constexpr std::array<Duration, 3> base_patience{2s, 700ms, 280ms};
/// TCP takes at least 200 ms to resend, and doubles that each time.
constexpr Duration stream_patience = 2s;
/// A peer that is still heard may only be overloaded. If it stays deaf for this much longer, the link is one-way.
constexpr Duration one_way_patience = 2s;
/// With 10% loss each way, eight probes in a row fail about twice in a million times.
constexpr unsigned min_unanswered = 8;
/// A link that is down comes back after this many answers, by when its loss is known. On a new path, an answer to the
/// very first probe is enough.
constexpr unsigned answers_to_recover = 3;
/// No NAT forgets sooner than this.
constexpr Duration shortest_silence = 5s;

/// A new path is probed at once and then after 0.5, 1, 2 and 4 s, as first round trips are often slow ones.
constexpr unsigned early_probes = 5;
/// The end that is probed waits this much longer than the end that probes, so the two keep their roles.
constexpr Duration prober_lead = 1s;
/// A link that loses this share of its probes is watched each second, as traffic will avoid it and tell us nothing.
constexpr double watched_loss = 0.25;
/// It is watched until its record is clean again, for as long as no probe is lost.
constexpr unsigned mending_answers = 8;
constexpr double negligible_loss = 0.04;

/// Every sixteenth keepalive of a standby is a probe, which shows that the peer is still there.
constexpr unsigned most_one_way = 15;

/// Outlasts the gap between two pings.
constexpr Duration watch_time = 2500ms;
constexpr Duration watch_interval = 200ms;

}  // namespace

void Liveness::escalate(Time now, Urgency urgency) {
    urgency_ = urgency;
    if (watched_ && urgency == Urgency::data) watch_until_ = now + watch_time;
    const Duration spacing = unanswered_ == 0 ? busy_interval : retry_interval(now);
    next_probe_ = std::min(next_probe_, std::max(now + probe_delay, last_probe_ + spacing));
}

void Liveness::hurry(Time now) {
    next_probe_ = std::min(next_probe_, std::max(now, last_probe_ + busy_interval));
}

void Liveness::peer_probed(Time now) {
    ++peer_probes_;
    if (!resting()) return;
    note_keepalive(now);
    next_probe_ = now + keepalive_;
}

bool Liveness::resting() const {
    return up_ && unanswered_ == 0 && urgency_ == Urgency::rest && rest_interval() == keepalive_ - prober_lead;
}

void Liveness::note_keepalive(Time now) {
    const Time former = std::exchange(last_keepalive_, now);
    beat_ = beat_ || now - std::max(former, last_answer_) >= beat_gap(keepalive_);
}

void Liveness::keep_step(Time now, Time when) {
    if (resting() && now - std::max(last_keepalive_, last_answer_) >= 1s) next_probe_ = std::min(next_probe_, when);
}

bool Liveness::poll_one_way(Time now) {
    if (now < next_probe_ || !one_way_ || one_way_sent_ == most_one_way || !resting()) return false;
    ++one_way_sent_;
    note_keepalive(now);
    next_probe_ = now + rest_interval();
    return true;
}

void Liveness::set_keepalive(Duration keepalive) {
    if (std::exchange(keepalive_, keepalive) > keepalive)
        next_probe_ = std::min(next_probe_, last_probe_ + keepalive - prober_lead);
}

bool Liveness::ends_a_silence() const {
    // The peer may test a new port with one probe. Several show that its probes were only held up.
    return up_ && unanswered_ == 1 && last_probe_ - last_answer_ >= shortest_silence && peer_probes_ < 2;
}

void Liveness::refresh(Time now) {
    urgency_ = std::max(urgency_, watched_ ? Urgency::data : Urgency::control);
    early_owed_ = std::max(early_owed_, 2U);
    next_probe_ = std::min(next_probe_, std::max(now, last_probe_ + probe_delay));
}

void Liveness::new_path(Time now, bool stream) {
    stream_ = stream;
    unanswered_ = 0;
    newest_answered_ = newest_probe_;
    first_on_path_ = static_cast<std::uint16_t>(newest_probe_ + 1);
    answers_while_down_ = 0;
    sample_count_ = 0;
    probe_loss_ = 0;
    early_owed_ = early_probes;
    next_probe_ = now;
}

void Liveness::give_up(Time now) {
    if (!up_) return;
    up_ = false;
    down_since_ = now;
    answers_while_down_ = 0;
    first_on_path_.reset();
    hurry(now);
}

void Liveness::notice_silence(Time now) {
    listen_until_ = last_data_ + data_silence;
    if (now < listen_until_) return;
    listen_until_ = never;
    if (last_answer_ < last_data_) need_answer(now, Urgency::control);
}

std::optional<std::uint16_t> Liveness::poll(Time now) {
    if (now >= listen_until_) notice_silence(now);
    if (now < next_probe_) return std::nullopt;
    if (resting()) note_keepalive(now);
    one_way_sent_ = 0;
    if (now < watch_until_) urgency_ = Urgency::data;
    if (out_of_patience(now)) give_up(now);
    if (unanswered_++ == 0) first_unanswered_ = now;
    last_probe_ = now;
    peer_probes_ = 0;
    next_probe_ = now + retry_interval(now);
    sent_at_[++newest_probe_ % sent_at_.size()] = now;
    return newest_probe_;
}

bool Liveness::answered(Time now, std::uint16_t probe, Duration held) {
    const auto age = static_cast<std::uint16_t>(newest_probe_ - probe);
    const auto outstanding = static_cast<std::uint16_t>(newest_probe_ - newest_answered_);
    if (age >= outstanding || age >= sent_at_.size()) return false;
    const Duration sample = now - sent_at_[probe % sent_at_.size()];
    if (sample > longest_round_trip) return false;

    samples_[sample_count_++ % samples_.size()] = sample;
    const Duration on_the_way = sample - std::min(held, sample);
    if (sample_count_ == 1) calm_samples_.fill(on_the_way);
    if (urgency_ != Urgency::control || on_the_way < calm_round_trip()) {
        std::ranges::rotate(calm_samples_, calm_samples_.begin() + 1);
        calm_samples_.back() = on_the_way;
    }
    slowest_ = std::max(sample, slowest_ - slowest_ / 128);
    count_losses(outstanding - age - 1U);
    newest_answered_ = probe;
    last_answer_ = now;
    unanswered_ = 0;
    if (!up_ && ++answers_while_down_ < answers_to_recover && probe != first_on_path_) {
        next_probe_ = now;
        return true;
    }
    up_ = true;
    urgency_ = Urgency::rest;
    if (early_owed_ > 0) --early_owed_;
    next_probe_ = now + rest_interval();
    return true;
}

void Liveness::count_losses(unsigned lost) {
    constexpr double weight = 1.0 / 16;
    // One burst must not outweigh all that is known, and an outage is not loss. What is lost once it has ended is.
    const unsigned limit = up_ ? 5 : answers_while_down_ == 0 ? 0 : 16;
    for (unsigned i = 0; i < std::min(lost, limit); ++i) probe_loss_ += (1 - probe_loss_) * weight;
    probe_loss_ -= probe_loss_ * weight;
    clean_answers_ = lost == 0 ? std::min(clean_answers_ + 1, mending_answers) : 0;
}

bool Liveness::out_of_patience(Time now) const {
    // A lossy link needs a longer run of failures to be told from a dead one.
    if (unanswered_ < min_unanswered + static_cast<unsigned>(40 * probe_loss_)) return false;
    const bool silent = now - std::max(first_unanswered_, last_heard_) >= patience();
    return silent || now - first_unanswered_ >= patience() + one_way_patience;
}

Duration Liveness::patience() const {
    const Duration base = stream_ ? stream_patience : base_patience[std::to_underlying(urgency_)];
    const Duration latest = sample_count_ == 0 ? Duration{} : samples_[(sample_count_ - 1) % samples_.size()];
    return base + std::max(std::min<Duration>(2 * slowest_, 2s), latest * 5 / 4);
}

Duration Liveness::retry_interval(Time now) const {
    if (!up_) return std::clamp<Duration>((now - silent_since()) / 8, busy_interval, 2s);
    const Duration spacing = patience() / min_unanswered;
    return unanswered_ == 1 ? std::max(spacing, round_trip() * 5 / 4) : spacing;
}

Duration Liveness::rest_interval() const {
    if (last_answer_ < watch_until_) return watch_interval;
    const bool mending = clean_answers_ >= mending_answers && probe_loss_ >= negligible_loss;
    if (probe_loss_ >= watched_loss || mending) return 1s;
    if (early_owed_ > 0) return Duration(4s) / (1 << (early_owed_ - 1));
    return keepalive_ - prober_lead;
}

Duration Liveness::round_trip() const {
    if (sample_count_ == 0) return samples_.front();
    return std::ranges::min(std::span(samples_).first(std::min(sample_count_, samples_.size())));
}

std::uint8_t Liveness::loss_percent() const {
    return static_cast<std::uint8_t>(std::lround(100 * (1 - std::sqrt(1 - probe_loss_))));
}

}  // namespace shoal::link
