#include "mesh/nat/hole_punch.hpp"

#include "shoal/base/backoff.hpp"

namespace shoal::mesh {
namespace {

/// The time from each try to the next. The last repeats, and keeps a path that opens from waiting over 30 s.
constexpr std::array<Duration, 4> punch_retries{2s, 5s, 10s, 20s};
/// Both ends dial within a round trip of each other, so a few sends are enough.
constexpr int punch_sends = 4;

/// Retries keep a NAT's mapping alive even if it is one that can never work. So in each cycle of failure there is a
/// pause, longer than the two minutes that RFC 4787 has a mapping last.
constexpr Duration failure_cycle = 15min;
constexpr Duration pause_from = 5min;
constexpr Duration pause_length = 150s;

constexpr Duration shortcut_lapse = 2min;
/// Without a notice for this long, the traffic has stopped and there is nothing to seek a shortcut for.
constexpr Duration traffic_stopped = 5s;
constexpr Duration answer_time = 10s;

}  // namespace

HolePunch::Attempt* HolePunch::attempt_with(Address member) {
    if (attempts_.size() < max_attempts || attempts_.contains(member)) return &attempts_[member];
    context_.counters.add(Count::offer_limit);
    return nullptr;
}

void HolePunch::introduce(Time now, Address member) {
    Attempt* attempt = attempt_with(member);
    if (attempt == nullptr || paused(now, *attempt)) return;
    attempt->asked = now;
    deadline_ = std::min(deadline_, lapses_at(*attempt));
    send_offer(now, member, Intent::ask);
}

void HolePunch::steady_traffic(Time now, Address member) {
    Attempt* attempt = profile_.explores() ? attempt_with(member) : nullptr;
    if (attempt == nullptr) return;
    attempt->last_traffic = now;
    // This is called from the middle of sending a packet, so the work is left to the timer.
    deadline_ = std::min(deadline_, std::max(now, attempt->next_try));
}

void HolePunch::network_changed(Time now) {
    for (auto& [member, attempt] : attempts_)
        attempt = {.last_traffic = attempt.last_traffic, .wanted = attempt.wanted};
    if (!attempts_.empty()) deadline_ = now;
}

void HolePunch::send_offer(Time now, Address member, Intent intent) {
    ReflexiveAddress own =
        intent == Intent::ask || intent == Intent::accept ? reflexive_address(links_, underlay_) : ReflexiveAddress{};
    own.endpoints.resize(std::min(own.endpoints.size(), max_offered));
    Writer offer;
    offer.u8(std::to_underlying(intent))
        .u8(std::to_underlying(own.nat))
        .u8(static_cast<std::uint8_t>(own.endpoints.size()));
    for (const Endpoint& endpoint : own.endpoints) offer.endpoint(endpoint);
    send_queue_.send_message(now, member, Message::offer, offer.view());
}

void HolePunch::handle_offer(Time now, Address from, ByteView value) {
    Reader offer(value);
    const auto intent = static_cast<Intent>(offer.u8());
    const auto nat = static_cast<NatKind>(offer.u8());
    std::vector<Path> paths(std::min<std::size_t>(offer.u8(), max_offered));
    for (Path& path : paths) path.remote = offer.endpoint();
    if (!offer.ok()) return context_.counters.add(Count::malformed);
    std::erase_if(paths, [this](const Path& path) { return !underlay_.worth_trying(path.remote); });

    Attempt* attempt = attempt_with(from);
    if (attempt == nullptr) return;
    deadline_ = std::min(deadline_, now + answer_time);
    attempt->their_nat = nat;
    if (intent == Intent::ask) {
        if (!profile_.explores()) return send_offer(now, from, Intent::decline);
        if (paused(now, *attempt)) return send_offer(now, from, Intent::busy);
        if (now - attempt->answered < 1s || !offers_.allow(now)) return context_.counters.add(Count::offer_limit);
        attempt->answered = now;
        send_offer(now, from, Intent::accept);
    } else {
        const bool expected = now - std::exchange(attempt->asked, long_ago) < answer_time;
        attempt->declined = intent == Intent::decline;
        if (!expected || intent != Intent::accept) return;
    }
    dialler_.dial(now, paths, from, punch_sends);
    // The loser of the race to answer may be the better path.
    for (const Path& path : paths) links_.add_candidate(now, from, path);
}

void HolePunch::handle_timeout(Time now) {
    if (now < deadline_) return;
    deadline_ = never;
    for (auto& [member, attempt] : attempts_) maintain(now, member, attempt);
    std::erase_if(attempts_, [now](const auto& item) { return now >= lapses_at(item.second); });
}

void HolePunch::maintain(Time now, Address member, Attempt& attempt) {
    const link::Link* link = links_.find_up(member);
    if (link != nullptr) {
        const bool sought = attempt.last_traffic != long_ago;
        if (sought) attempt.last_traffic = std::max(attempt.last_traffic, link->traffic().last_packet);
        attempt.failing_since = never;
        attempt.tries = 0;
    }
    const bool wanted = profile_.explores() && now - attempt.last_traffic < shortcut_lapse;
    if (std::exchange(attempt.wanted, wanted) != wanted) links_.review(now, member);

    if (wanted && link == nullptr && now - attempt.last_traffic < traffic_stopped && now >= attempt.next_try) {
        attempt.failing_since = std::min(attempt.failing_since, now);
        attempt.next_try = now + nth_wait(punch_retries, attempt.tries++);
        introduce(now, member);
    }
    if (attempt.next_try > now) deadline_ = std::min(deadline_, attempt.next_try);
    if (lapses_at(attempt) > now) deadline_ = std::min(deadline_, lapses_at(attempt));
}

bool HolePunch::wants_shortcut(Address member) const {
    const auto found = attempts_.find(member);
    return found != attempts_.end() && found->second.wanted;
}

bool HolePunch::paused(Time now, const Attempt& attempt) {
    if (attempt.failing_since == never) return false;
    const Duration into_cycle = (now - attempt.failing_since) % failure_cycle;
    return into_cycle >= pause_from && into_cycle < pause_from + pause_length;
}

Time HolePunch::lapses_at(const Attempt& attempt) {
    return std::max(attempt.last_traffic + shortcut_lapse, std::max(attempt.asked, attempt.answered) + answer_time);
}

std::string_view HolePunch::why_relayed(Time now, Address member) const {
    if (const link::Link* link = links_.find_up(member)) {
        return link->lossy() ? "the direct path loses too many packets" : "the relays cost less than the direct link";
    }
    if (!profile_.explores()) return "direct links are off here";
    const auto found = attempts_.find(member);
    if (found == attempts_.end() || found->second.tries == 0) return "too little traffic for a shortcut";
    const Attempt& attempt = found->second;
    if (attempt.declined) return "direct links are off there";
    if (attempt.tries == 1) return "trying a direct path";
    if (reflexive_address(links_, underlay_).nat == NatKind::symmetric) return "the NAT here is symmetric";
    if (attempt.their_nat == NatKind::symmetric) return "the NAT there is symmetric";
    if (paused(now, attempt)) return "no direct path; waiting for NAT mappings to expire";
    return "no direct path answers; a firewall or a symmetric NAT is in the way";
}

}  // namespace shoal::mesh
