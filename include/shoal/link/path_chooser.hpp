// The ways to one neighbour. Others only name candidates: this tries them, has them measured, and picks the one to use.
#pragma once

#include <optional>
#include <vector>

#include "shoal/base/random.hpp"
#include "shoal/link/counters.hpp"
#include "shoal/link/egress.hpp"
#include "shoal/link/liveness.hpp"
#include "shoal/link/udp_judge.hpp"

namespace shoal::link {

class PathChooser {
public:
    static constexpr std::size_t max_spares = 8;

    struct Spare {
        Path path;
        std::uint32_t challenge = 0;  ///< Only someone who can hear at `path` learns it.
        Time challenged = long_ago;
        Time heard = long_ago;  ///< A stream is a spare only while the peer uses it.
        bool due = false;
    };

    /// A probe that is to be sent.
    struct Trial {
        Path path;
        Question question{};
        std::uint32_t subject = 0;
    };

    /// `liveness` is that of the path in use.
    PathChooser(const Path& first, const Liveness& liveness, Random& random, Counters& counters);

    /// From outside, only for the path of a handshake while no other works. `left` is given up on purpose.
    void activate(Time now, const Path& path, const std::optional<Path>& left = {});
    void permit(Transports transports);
    /// A path that may lead to the peer. A stream is named only once a handshake has run over it.
    void add_candidate(Time now, const Path& path);
    /// A frame has come by another path than the one in use. True if that draws a challenge.
    bool stray_heard(Time now, const Path& from);
    /// The path in use is being probed. `may_leave_udp` if the peer would follow this end to a stream.
    void probing(Time now, const Delivery& delivery, bool may_leave_udp);
    void peer_judged(Time now, UdpVerdict verdict);
    void network_changed(Time now);
    void set_egress(Time now, const Egress& egress);

    /// These two give true if the path in use has changed.
    bool challenge_answered(Time now, const Path& from, std::uint32_t challenge);
    bool handle_timeout(Time now, const Delivery& delivery);
    void load_answered(Time now, std::uint32_t subject, const Delivery& delivery);
    /// Ask until there is none, after each timeout.
    std::optional<Trial> next_trial(Time now);
    [[nodiscard]] Time deadline() const { return deadline_; }

    [[nodiscard]] const Path& active() const { return active_; }
    [[nodiscard]] Path for_sending() const { return egress_.for_sending(active_); }
    [[nodiscard]] const std::vector<Spare>& spares() const { return spares_; }
    [[nodiscard]] bool permits(const Path& path) const { return transports_.has(path.transport); }
    /// The peer follows this end off a path once its probes there go unanswered. What it sends meanwhile arrives.
    /// `unaware` is a peer that cannot be told of a verdict.
    [[nodiscard]] bool answers(const Path& from, Question question, bool unaware) const;
    [[nodiscard]] UdpVerdict verdict() const;
    [[nodiscard]] UdpVerdict peers_verdict() const { return peers_verdict_; }
    /// True once after either end has asked for a stream to compare UDP with.
    bool take_stream_request() { return std::exchange(stream_requested_, false); }
    /// Changes whenever the path in use or the set of spare streams does.
    [[nodiscard]] std::uint32_t generation() const { return generation_; }

private:
    /// Finds or adds one. The oldest gives way.
    Spare& spare(const Path& path);
    void request_stream(Time now);
    bool challenge(Time now, Spare& spare, Duration unless_within);
    /// All that the link would move to as things stand.
    void challenge_wanted(Time now);
    [[nodiscard]] bool wants(const Path& path) const;
    [[nodiscard]] int rank(const Path& path) const;
    [[nodiscard]] bool avoiding_udp() const { return avoids_udp(verdict()) || avoids_udp(peers_verdict_); }
    void wake(Time when) { deadline_ = std::min(deadline_, when); }

    Path active_;
    std::vector<Spare> spares_;
    const Liveness& liveness_;
    Random& random_;
    Counters& counters_;
    EgressTracker egress_;
    UdpJudge judge_;
    Transports transports_ = Transports::all();
    UdpVerdict peers_verdict_ = UdpVerdict::none;
    bool stream_requested_ = false;
    std::uint32_t generation_ = 0;
    Time review_at_ = never;
    Time last_stray_ = long_ago;  ///< When a frame from another path last drew a challenge.
    Time deadline_ = never;
};

}  // namespace shoal::link
