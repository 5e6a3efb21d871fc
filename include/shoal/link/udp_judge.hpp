// Whether a link is better off on UDP or on a stream. A network that throttles UDP looks just like a slow one, so the
// only way to tell is to offer both the same load. This decides when that is worth its cost, and what came of it.
#pragma once

#include "shoal/link/load_test.hpp"
#include "shoal/link/probe.hpp"

namespace shoal::link {

class UdpJudge {
public:
    /// What the link knows of the path that it is on.
    struct Reading {
        Delivery::Totals totals;
        Duration round_trip{};    ///< The least of the latest few.
        bool unanswered = false;  ///< Its probes are.
        bool losing_data = false;
    };

    struct Load {
        Path path;
        std::uint32_t subject = 0;
    };

    void path_changed(Time now, const Path& active);
    /// The network may have changed, so the next comparison need not wait.
    void end_pause(Time now);
    /// Call it with each probe. On UDP that is at its limit, the verdict becomes `doubted` if `may_doubt`.
    void observe(Time now, const Reading& reading, bool may_doubt);
    /// A path of the other kind than the one in use answers. It is tested if there is reason to.
    void rival_answers(Time now, const Path& rival);

    /// A probe to send now. Ask until there is none.
    std::optional<Load> next_load(Time now);
    void load_answered(Time now, std::uint32_t subject, std::uint64_t arrived);
    /// The rival, once it has proved better.
    std::optional<Path> poll(Time now, std::uint64_t arrived);
    [[nodiscard]] Time deadline() const { return test_ ? test_->deadline() : doubt_ends_; }

    [[nodiscard]] UdpVerdict verdict() const { return verdict_; }

private:
    [[nodiscard]] bool busy(Time now) const;
    [[nodiscard]] bool worth_testing_udp(Time now) const;
    void start_test(Time now, const Path& path, Rate offered, std::optional<Duration> ramp = {});
    /// The one rule. UDP has the benefit of the doubt, and the gap between the two margins prevents flapping.
    [[nodiscard]] bool udp_wins(Rate udp, Rate stream) const;
    std::optional<Path> conclude(Time now, Rate own);
    void pause(Time now, Duration longest);

    Path active_;
    UdpVerdict verdict_ = UdpVerdict::none;
    Time doubt_ends_ = never;

    // The traffic, second by second.
    Time window_start_ = long_ago;
    Reading window_;
    Duration least_round_trip_ = longest_round_trip;
    Duration round_trip_{};
    Rate carried_ = 0;
    Time last_busy_ = long_ago;
    int strain_ = 0;

    // A comparison tests the rival, and then the path in use unless the outcome is already clear.
    std::optional<LoadTest> test_;
    Path rival_;
    Rate rival_rate_ = 0;
    bool udp_answered_ = false;
    std::uint8_t tests_ = 0;

    // The last comparison.
    Time compared_ = long_ago;
    Duration pause_{};
    Rate carried_then_ = 0;
    std::uint64_t arrived_then_ = 0;
    Rate to_match_ = 0;  ///< What UDP is offered while it is `slow`.
    Time returned_ = long_ago;
    Duration warm_up_{};  ///< Of those tests.
};

}  // namespace shoal::link
