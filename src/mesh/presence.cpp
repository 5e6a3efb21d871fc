#include "mesh/presence.hpp"

#include <algorithm>

#include "shoal/base/wire.hpp"
#include "shoal/mesh/versions.hpp"

namespace shoal::mesh {
namespace {

/// Enough for a handshake across the world, and for a relay to find an idle link dead.
constexpr Duration survey_time = 1600ms;
/// What is still unanswered is asked again this often.
constexpr Duration survey_round = 400ms;
/// One that was asked later than this has had too little time to be called offline.
constexpr Duration least_survey_wait = 1s;
/// Leaves half of the send queue to packets.
constexpr std::size_t most_unanswered = SendQueue::max_waiting_members / 2;

/// Sets a survey's questions apart from those of pings, which count up from 1.
constexpr std::uint32_t survey_mark = 1U << 31U;

bool is_version(std::string_view text) {
    constexpr std::string_view allowed = "0123456789abcdefghijklmnopqrstuvwxyz.+~-";
    return !text.empty() && text.size() <= 32 && text.find_first_not_of(allowed) == std::string_view::npos;
}

}  // namespace

void Presence::survey(Time now) {
    if (next_round_ != never) return;
    question_ = context_.random.u32() | survey_mark;
    started_ = now;
    next_round_ = now + survey_round;
    for (const trust::Member& member : context_.roster.members()) {
        if (member.revoked || member.address == context_.self.address) continue;
        const bool has_way = send_queue_.has_way(member.address);
        known_[member.address].online = has_way ? std::nullopt : judge_silent(member.address);
        if (has_way) to_ask_.push_back(member.address);
    }
    // The last are asked first, and those with a route of their own are the likeliest to answer.
    std::ranges::partition(to_ask_, [this](Address member) {
        const auto hop = router_.lookup(member, false);
        return hop && !routing::is_exact(hop->table);
    });
    ask_more(now);
}

void Presence::ask_more(Time now) {
    for (; !to_ask_.empty() && asked_.size() < most_unanswered; to_ask_.pop_back()) {
        asked_[to_ask_.back()] = now;
        ask(now, to_ask_.back());
    }
    if (asked_.empty()) finish();
}

void Presence::ask(Time now, Address member) {
    send_queue_.send_message(now, member, Message::echo, Writer().u32(question_).view());
}

void Presence::handle_echo(Time now, Address from, ByteView value) {
    Reader echo(value);
    const std::uint32_t question = echo.u32();
    if (!echo.ok()) return context_.counters.add(Count::malformed);
    Writer reply;
    reply.u32(question).blob(as_bytes(SHOAL_VERSION)).varint(context_.self.features.bits);
    send_queue_.send_message(now, from, Message::echo_reply, reply.view());
}

bool Presence::handle_reply(Time now, Address from, ByteView value) {
    Reader reply(value);
    const std::uint32_t question = reply.u32();
    if ((question & survey_mark) == 0) return false;
    const std::string_view version = reply.empty() ? first_release : as_text(reply.blob());
    if (question != question_ || asked_.erase(from) == 0) return true;
    known_[from] = {now, true, false, std::string(is_version(version) ? version : "")};
    ask_more(now);
    return true;
}

void Presence::handle_timeout(Time now) {
    if (now < next_round_) return;
    if (now < started_ + survey_time) {
        next_round_ = std::min(now + survey_round, started_ + survey_time);
        for (const auto& [member, since] : asked_) ask(now, member);
        return;
    }
    for (const auto& [member, since] : asked_) {
        if (now - since >= least_survey_wait) known_[member].online = judge_silent(member);
    }
    finish();
}

void Presence::finish() {
    to_ask_.clear();
    asked_.clear();
    next_round_ = never;
    context_.host.surveyed();
}

std::optional<bool> Presence::judge_silent(Address member) const {
    const auto hop = router_.lookup(member, false);
    // Its own links still stand, so it may only be slow.
    if (links_.find_up(member) != nullptr || (hop && routing::is_exact(hop->table))) return std::nullopt;
    // A member with no link cannot tell who else is cut off.
    const auto known = known_.find(member);
    const bool stopped = known != known_.end() && known->second.stopped;
    return stopped || !links_.peers().all().empty() ? std::optional(false) : std::nullopt;
}

void Presence::seen(Address member, Time when) {
    if (context_.roster.find(member) == nullptr) return;
    Time& last_seen = known_[member].last_seen;
    last_seen = std::max(last_seen, when);
}

void Presence::link_changed(Address peer, const LinkState& before, const LinkState& after) {
    if (before.up == after.up) return;
    known_[peer].stopped = after.stopped;
    if (const link::Link* link = links_.find(peer)) seen(peer, link->liveness().last_heard());
}

std::vector<Sighting> Presence::sightings(Time now) const {
    std::vector<Sighting> sightings{{context_.self.address, true, Duration{}, SHOAL_VERSION}};
    for (const auto& [member, known] : known_) {
        if (context_.roster.find(member) == nullptr) continue;
        const Time last_seen = std::max(known.last_seen, sessions_.last_heard(member));
        const auto since = last_seen == long_ago ? std::nullopt : std::optional(now - last_seen);
        sightings.push_back({member, known.online, since, known.version});
    }
    return sightings;
}

}  // namespace shoal::mesh
