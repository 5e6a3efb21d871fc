// When to probe a link, and what the answers say of it. Probing follows traffic: quick under data, rare at rest.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <utility>

#include "shoal/base/time.hpp"

namespace shoal::link {

/// How soon a failure must be noticed.
enum class Urgency : std::uint8_t { rest, control, data };

class Liveness {
public:
    /// The least time between two beats. It is under half a period, so of two members out of step one draws the other.
    static constexpr Duration beat_gap(Duration keepalive) { return keepalive * 2 / 5; }

    explicit Liveness(Time now) : down_since_(now), next_probe_(now) {}

    /// Something was sent that the link is trusted to carry. Runs for each packet.
    void need_answer(Time now, Urgency urgency) {
        if (urgency > urgency_) escalate(now, urgency);
    }
    /// A genuine frame came. That shows one direction only, so it buys patience and proves nothing.
    void heard(Time now) {
        last_heard_ = now;
        if (!up_) hurry(now);
    }
    /// Data came. If it stops, the path may have, and this end may be the only one that can open another. Runs for each
    /// packet.
    void data_heard(Time now) {
        last_data_ = now;
        if (listen_until_ == never) listen_until_ = now + data_silence;
    }
    /// The peer's keepalive came, which saves ours.
    void peer_probed(Time now);
    /// Probes soon, and a few more times after that.
    void refresh(Time now);
    /// What was measured of another path no longer counts. A stream may stall for a retransmission.
    void new_path(Time now, bool stream);
    void give_up(Time now);
    void set_keepalive(Duration keepalive);
    /// For a standby to an open peer: most keepalives only hold this end's NAT open, and ask for no answer.
    void set_one_way(bool one_way) { one_way_ = one_way; }
    /// For an upstream that has a standby: it is probed for a while after data too, as the next packet may be one
    /// that fails to arrive.
    void set_watched(bool watched) { watched_ = watched; }

    /// True once after a keepalive, of either end, that ended a long silence.
    bool take_beat() { return std::exchange(beat_, false); }
    /// Brings the next keepalive forward to `when`, unless there has just been one.
    void keep_step(Time now, Time when);

    /// True if a keepalive that needs no answer is to be sent now.
    bool poll_one_way(Time now);
    /// Decides whether the link has failed, and gives the number of a probe if one is to be sent now.
    std::optional<std::uint16_t> poll(Time now);
    /// False if the answer is too late, or a newer probe has been answered.
    /// `held` is how long the probe and its answer lay in the two ends' sockets.
    bool answered(Time now, std::uint16_t probe, Duration held);
    [[nodiscard]] Time deadline() const { return std::min(next_probe_, listen_until_); }

    [[nodiscard]] bool up() const { return up_; }
    /// Down, or on the way there.
    [[nodiscard]] bool failing() const { return !up_ || unanswered_ > 2; }
    /// Several probes in a row have been lost.
    [[nodiscard]] bool unheard() const { return unanswered_ > 2; }
    /// The one probe that awaits an answer ended a silence in both directions, as a NAT needs to forget a mapping.
    [[nodiscard]] bool ends_a_silence() const;
    [[nodiscard]] Time down_since() const { return down_since_; }
    /// For a link that is down: how long it has shown no sign of coming back.
    [[nodiscard]] Time silent_since() const { return std::max(down_since_, last_answer_); }
    [[nodiscard]] Time last_heard() const { return last_heard_; }
    [[nodiscard]] Time last_answer() const { return last_answer_; }
    /// Whether a probe has been answered on this path.
    [[nodiscard]] bool measured() const { return sample_count_ > 0; }
    /// The least of the latest round trips, so that a queue does not change routes.
    [[nodiscard]] Duration round_trip() const;
    /// The same for the link's price, less the time for which the two ends were too busy to read. A probe that follows
    /// a control message can only lower it, as such messages come in floods.
    [[nodiscard]] Duration calm_round_trip() const { return std::ranges::min(calm_samples_); }
    /// An estimate for one direction.
    [[nodiscard]] std::uint8_t loss_percent() const;

private:
    static constexpr Duration data_silence = 600ms;

    void notice_silence(Time now);
    void escalate(Time now, Urgency urgency);
    void hurry(Time now);
    void note_keepalive(Time now);
    [[nodiscard]] bool resting() const;
    void count_losses(unsigned lost);
    [[nodiscard]] bool out_of_patience(Time now) const;
    [[nodiscard]] Duration patience() const;
    [[nodiscard]] Duration retry_interval(Time now) const;
    [[nodiscard]] Duration rest_interval() const;

    bool up_ = false;
    bool stream_ = false;
    bool one_way_ = false;
    bool watched_ = false;
    bool beat_ = false;
    Urgency urgency_ = Urgency::rest;
    Time down_since_;
    Time next_probe_;
    Time last_probe_ = long_ago;
    Time last_heard_ = long_ago;
    Time last_data_ = long_ago;
    Time listen_until_ = never;
    Time last_keepalive_ = long_ago;
    Time watch_until_ = long_ago;
    unsigned one_way_sent_ = 0;  ///< Since the last probe.
    Time last_answer_ = long_ago;
    Time first_unanswered_ = long_ago;
    unsigned unanswered_ = 0;
    unsigned answers_while_down_ = 0;
    unsigned peer_probes_ = 0;  ///< Since this end's last probe.
    Duration keepalive_ = 25s;
    unsigned early_owed_ = 0;  ///< Early probes that are still owed.

    std::uint16_t newest_probe_ = 0;
    std::uint16_t newest_answered_ = 0;
    std::optional<std::uint16_t> first_on_path_;
    std::array<Time, 128> sent_at_{};  ///< By probe number. Enough for the longest round trip.

    std::array<Duration, 8> samples_{};
    std::size_t sample_count_ = 0;
    std::array<Duration, 8> calm_samples_{};
    Duration slowest_{};  ///< The slowest answer of late, fading.
    double probe_loss_ = 0;
    unsigned clean_answers_ = 0;  ///< Since the last loss.
};

}  // namespace shoal::link
