#include "shoal/link/path_chooser.hpp"

#include <algorithm>
#include <utility>

namespace shoal::link {
namespace {

/// Spare paths are tried this often while the one in use fails.
constexpr Duration rescue_interval = 100ms;
/// A link that is not on the kind of path that it should be on looks for one after this long, and then this often.
constexpr Duration first_review = 1s;
constexpr Duration review_interval = 10s;
/// Two ends may each prefer another of two good paths, and then see frames off their own path all the time.
constexpr Duration stray_interval = 5s;
/// Outlasts a keepalive.
constexpr Duration unused_stream_time = 35s;

/// A probe's token has 30 bits to spare.
std::uint32_t new_challenge(Random& random) {
    return random.u32() >> 2U;
}

}  // namespace

PathChooser::PathChooser(const Path& first, const Liveness& liveness, Random& random, Counters& counters)
    : active_(first), liveness_(liveness), random_(random), counters_(counters) {}

// Candidates.

void PathChooser::permit(Transports transports) {
    if (std::exchange(transports_, transports) == transports) return;
    std::erase_if(spares_, [this](const Spare& each) { return !permits(each.path); });
    ++generation_;
}

void PathChooser::add_candidate(Time now, const Path& path) {
    if (path == active_ || !permits(path)) return;
    Spare& added = spare(path);
    added.heard = now;
    wake(now);
    if (wants(path)) challenge(now, added, rescue_interval);
    if (path.is_stream()) judge_.rival_answers(now, path);
}

bool PathChooser::stray_heard(Time now, const Path& from) {
    if (now - last_stray_ < rescue_interval || !permits(from)) return false;
    // The peer may have moved. Whichever of the two paths answers will tell.
    Spare& stray = spare(from);
    stray.heard = now;
    if (!challenge(now, stray, liveness_.failing() ? rescue_interval : stray_interval)) return false;
    last_stray_ = now;
    return true;
}

PathChooser::Spare& PathChooser::spare(const Path& path) {
    const auto found = std::ranges::find(spares_, path, &Spare::path);
    if (found != spares_.end()) return *found;
    if (spares_.size() == max_spares) {
        counters_.add(Count::paths_evicted);
        spares_.erase(spares_.begin());
    }
    ++generation_;
    return spares_.emplace_back(Spare{path, new_challenge(random_)});
}

// Reasons to try them.

void PathChooser::probing(Time now, const Delivery& delivery, bool may_leave_udp) {
    const UdpVerdict before = judge_.verdict();
    const Duration round_trip = liveness_.measured() ? liveness_.round_trip() : Duration{};
    judge_.observe(now, {delivery.totals(), round_trip, liveness_.failing(), delivery.failing()},
                   may_leave_udp && transports_.has_stream() && !avoiding_udp());
    if (judge_.verdict() != before) request_stream(now);

    // A path that has never been probed is not yet suspect.
    if (!liveness_.failing() || now - liveness_.down_since() < rescue_interval) return;
    // The address that it sends from may be what has gone.
    if (!active_.is_stream()) spare({active_.remote, Ip{}, active_.interface});
    challenge_wanted(now);
}

void PathChooser::peer_judged(Time now, UdpVerdict verdict) {
    const UdpVerdict before = std::exchange(peers_verdict_, verdict);
    if (verdict == UdpVerdict::doubted && before != verdict && transports_.has_stream()) request_stream(now);
    if (avoids_udp(verdict) == avoids_udp(before)) return;
    // What has mended UDP in one direction may have in both.
    if (!avoids_udp(verdict)) judge_.end_pause(now);
    review_at_ = now;
    wake(now);
}

void PathChooser::request_stream(Time now) {
    stream_requested_ = true;
    wake(now);
}

void PathChooser::network_changed(Time now) {
    judge_.end_pause(now);
    challenge_wanted(now);
}

void PathChooser::set_egress(Time now, const Egress& egress) {
    if (active_.is_stream() || active_.interface != 0) return;
    egress_.routed(now, active_, egress);
    wake(egress_.deadline());
}

bool PathChooser::handle_timeout(Time now, const Delivery& delivery) {
    if (now < deadline_) return false;
    const auto unused = [now](const Spare& each) {
        return each.path.is_stream() && now - each.heard >= unused_stream_time;
    };
    if (std::erase_if(spares_, unused) != 0) ++generation_;
    if (const auto wanted = egress_.poll(now)) challenge(now, spare(*wanted), rescue_interval);
    if (now >= review_at_) {
        review_at_ = active_.is_stream() || avoiding_udp() ? now + review_interval : never;
        challenge_wanted(now);
    }
    const auto winner = judge_.poll(now, delivery.totals().arrived);
    if (!winner || !permits(*winner) || (!winner->is_stream() && avoiding_udp())) return false;
    counters_.add(Count::path_changes);
    activate(now, *winner);
    return true;
}

// Trying.

bool PathChooser::challenge(Time now, Spare& spare, Duration unless_within) {
    if (now - spare.challenged < unless_within) return false;
    spare.challenged = now;
    spare.due = true;
    wake(now);
    return true;
}

void PathChooser::challenge_wanted(Time now) {
    for (Spare& each : spares_) {
        // Only a test can clear UDP of a verdict, and only a path that answers is tested.
        const bool on_probation = !each.path.is_stream() && avoids_udp(judge_.verdict());
        if (wants(each.path) || on_probation) challenge(now, each, rescue_interval);
    }
}

std::optional<PathChooser::Trial> PathChooser::next_trial(Time now) {
    if (now < deadline_) return std::nullopt;
    for (Spare& each : spares_) {
        if (std::exchange(each.due, false)) return Trial{each.path, Question::path, each.challenge};
    }
    if (const auto load = judge_.next_load(now)) return Trial{load->path, Question::load, load->subject};

    deadline_ = std::min({review_at_, egress_.deadline(), judge_.deadline()});
    for (const Spare& each : spares_) {
        if (each.path.is_stream()) wake(each.heard + unused_stream_time);
    }
    return std::nullopt;
}

void PathChooser::load_answered(Time now, std::uint32_t subject, const Delivery& delivery) {
    judge_.load_answered(now, subject, delivery.totals().arrived);
    wake(std::max(now, judge_.deadline()));
}

// Picking.

/// UDP is better than a stream unless either end has found otherwise. A private address is nearer than a public one.
int PathChooser::rank(const Path& path) const {
    if (path.is_stream()) return 0;
    return avoiding_udp() ? -1 : path.remote.ip.is_private() ? 2 : 1;
}

bool PathChooser::wants(const Path& path) const {
    if (rank(path) > rank(active_)) return true;
    // A hiccup is reason enough to change paths, but not to take the worse transport.
    return path.is_stream() == active_.is_stream() ? liveness_.failing() : !liveness_.up();
}

bool PathChooser::challenge_answered(Time now, const Path& from, std::uint32_t challenge) {
    const auto found = std::ranges::find(spares_, challenge, &Spare::challenge);
    if (found == spares_.end()) return false;
    found->challenge = new_challenge(random_);
    // Where the kernel chose the source address, the answer shows which it chose.
    const bool same_way = from.remote == found->path.remote && from.transport == found->path.transport;
    const Path proven = same_way ? from : found->path;
    if (proven == active_) return false;

    // An answer shows only that small datagrams pass. That is too little to leave a stream that works.
    if (active_.is_stream() && !proven.is_stream() && liveness_.up()) {
        if (wants(proven) || avoids_udp(judge_.verdict())) judge_.rival_answers(now, proven);
        wake(judge_.deadline());
        return false;
    }
    const auto left = egress_.wants(proven) ? std::optional(active_) : std::nullopt;
    if (!left && !wants(proven)) return false;
    counters_.add(Count::path_changes);
    activate(now, proven, left);
    return true;
}

void PathChooser::activate(Time now, const Path& path, const std::optional<Path>& left) {
    std::erase_if(spares_, [&path](const Spare& other) { return other.path == path; });
    const Path previous = std::exchange(active_, path);
    // Going back to a stream takes a handshake or the peer's use of it, so that a link opens no connection on its own.
    if (previous != path && !previous.is_stream() && permits(previous)) spare(previous);
    ++generation_;
    egress_.path_changed(active_, left);
    judge_.path_changed(now, active_);
    review_at_ = active_.is_stream() || avoiding_udp() ? now + first_review : never;
    wake(review_at_);
}

bool PathChooser::answers(const Path& from, Question question, bool unaware) const {
    if (!permits(from)) return false;
    const bool kept_off_udp = unaware && active_.is_stream() && !from.is_stream() && liveness_.up() &&
                              (question == Question::path || avoids_udp(judge_.verdict()));
    return !kept_off_udp && (liveness_.failing() || !egress_.has_left(from));
}

UdpVerdict PathChooser::verdict() const {
    return transports_.has(Transport::udp) ? judge_.verdict() : UdpVerdict::forbidden;
}

}  // namespace shoal::link
