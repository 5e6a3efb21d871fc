#include "rendezvous.hpp"

namespace shoal::mesh {
namespace {

/// The time from each try to the next. The last repeats, and keeps a path that opens from waiting over 30 s.
constexpr std::array<Duration, 4> meeting_retries{2s, 5s, 10s, 20s};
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

Rendezvous::Meeting* Rendezvous::meeting_with(Address member) {
    if (meetings_.size() < max_meetings || meetings_.contains(member)) return &meetings_[member];
    context_.counters.add(Count::offer_limit);
    return nullptr;
}

void Rendezvous::introduce(Time now, Address member) {
    Meeting* meeting = meeting_with(member);
    if (meeting == nullptr || paused(now, *meeting)) return;
    meeting->asked = now;
    deadline_ = std::min(deadline_, lapses_at(*meeting));
    send_offer(now, member, Intent::ask);
}

void Rendezvous::steady_traffic(Time now, Address member) {
    Meeting* meeting = context_.settings.direct ? meeting_with(member) : nullptr;
    if (meeting == nullptr) return;
    meeting->last_traffic = now;
    // This is called from the middle of sending a packet, so the work is left to the timer.
    deadline_ = std::min(deadline_, std::max(now, meeting->next_try));
}

void Rendezvous::network_changed(Time now) {
    for (auto& [member, meeting] : meetings_) meeting = {.last_traffic = meeting.last_traffic};
    if (!meetings_.empty()) deadline_ = now;
}

void Rendezvous::send_offer(Time now, Address member, Intent intent) {
    Reflection own = intent == Intent::ask || intent == Intent::accept ? reflect(links_, underlay_) : Reflection{};
    own.endpoints.resize(std::min(own.endpoints.size(), max_offered));
    Writer offer;
    offer.u8(std::to_underlying(intent))
        .u8(std::to_underlying(own.nat))
        .u8(static_cast<std::uint8_t>(own.endpoints.size()));
    for (const Endpoint& endpoint : own.endpoints) offer.endpoint(endpoint);
    courier_.send_message(now, member, Message::offer, offer.view());
}

void Rendezvous::handle_offer(Time now, Address from, ByteView value) {
    Reader offer(value);
    const auto intent = static_cast<Intent>(offer.u8());
    const auto nat = static_cast<NatKind>(offer.u8());
    std::vector<Path> paths(std::min<std::size_t>(offer.u8(), max_offered));
    for (Path& path : paths) path.remote = offer.endpoint();
    if (!offer.ok()) return context_.counters.add(Count::malformed);
    std::erase_if(paths, [this](const Path& path) { return !underlay_.worth_trying(path.remote); });

    Meeting* meeting = meeting_with(from);
    if (meeting == nullptr) return;
    deadline_ = std::min(deadline_, now + answer_time);
    meeting->their_nat = nat;
    if (intent == Intent::ask) {
        if (!context_.settings.direct) return send_offer(now, from, Intent::decline);
        if (paused(now, *meeting)) return send_offer(now, from, Intent::busy);
        if (now - meeting->answered < 1s || !offers_.allow(now)) return context_.counters.add(Count::offer_limit);
        meeting->answered = now;
        send_offer(now, from, Intent::accept);
    } else {
        const bool expected = now - std::exchange(meeting->asked, long_ago) < answer_time;
        meeting->declined = intent == Intent::decline;
        if (!expected || intent != Intent::accept) return;
    }
    links_.dial(now, paths, from, punch_sends);
    // The loser of the race to answer may be the better path.
    for (const Path& path : paths) links_.offer_path(now, from, path);
}

void Rendezvous::handle_timeout(Time now) {
    if (now < deadline_) return;
    deadline_ = never;
    for (auto& [member, meeting] : meetings_) maintain(now, member, meeting);
    std::erase_if(meetings_, [now](const auto& item) { return now >= lapses_at(item.second); });
}

void Rendezvous::maintain(Time now, Address member, Meeting& meeting) {
    const link::Link* link = links_.find_up(member);
    if (link != nullptr) {
        const bool sought = meeting.last_traffic != long_ago;
        if (sought) meeting.last_traffic = std::max(meeting.last_traffic, link->traffic().last_packet);
        meeting.failing_since = never;
        meeting.tries = 0;
    }
    const bool wanted = context_.settings.direct && now - meeting.last_traffic < shortcut_lapse;
    links_.want(now, member, Want::shortcut, wanted);

    if (wanted && link == nullptr && now - meeting.last_traffic < traffic_stopped && now >= meeting.next_try) {
        meeting.failing_since = std::min(meeting.failing_since, now);
        meeting.next_try = now + meeting_retries[std::min<std::size_t>(meeting.tries++, meeting_retries.size() - 1)];
        introduce(now, member);
    }
    if (meeting.next_try > now) deadline_ = std::min(deadline_, meeting.next_try);
    if (lapses_at(meeting) > now) deadline_ = std::min(deadline_, lapses_at(meeting));
}

bool Rendezvous::paused(Time now, const Meeting& meeting) {
    if (meeting.failing_since == never) return false;
    const Duration into_cycle = (now - meeting.failing_since) % failure_cycle;
    return into_cycle >= pause_from && into_cycle < pause_from + pause_length;
}

Time Rendezvous::lapses_at(const Meeting& meeting) {
    return std::max(meeting.last_traffic + shortcut_lapse, std::max(meeting.asked, meeting.answered) + answer_time);
}

std::string_view Rendezvous::why_relayed(Time now, Address member) const {
    if (const link::Link* link = links_.find_up(member)) {
        return link->lossy() ? "the direct path loses too many packets" : "the relays cost less than the direct link";
    }
    if (!context_.settings.direct) return "direct links are off here";
    const auto found = meetings_.find(member);
    if (found == meetings_.end() || found->second.tries == 0) return "too little traffic for a shortcut";
    const Meeting& meeting = found->second;
    if (meeting.declined) return "direct links are off there";
    if (meeting.tries == 1) return "trying a direct path";
    if (reflect(links_, underlay_).nat == NatKind::symmetric) return "the NAT here is symmetric";
    if (meeting.their_nat == NatKind::symmetric) return "the NAT there is symmetric";
    if (paused(now, meeting)) return "no direct path; waiting for NAT mappings to expire";
    return "no direct path answers; a firewall or a symmetric NAT is in the way";
}

}  // namespace shoal::mesh
