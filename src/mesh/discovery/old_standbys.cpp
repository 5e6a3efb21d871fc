#include "mesh/discovery/old_standbys.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace shoal::mesh {
namespace {

/// A record is dropped after 3 minutes outside the scope. The neighbour may need a keepalive to see the link gone.
constexpr Duration suspension_time = 3min + 40s;
constexpr Duration test_interval = 2s;
/// If the link has flapped, it lingers at the neighbour for 5 s, and no answer comes by another way until then.
constexpr Duration answer_timeout = 7s;

}  // namespace

void OldStandbys::link_changed(Address peer, const LinkState& before, const LinkState& after) {
    if (!after.routing || before.routing) return;
    if (links_.find(peer)->keyring().features()->bits != 0) {
        history_.erase(peer);
    } else if (History& history = history_[peer]; !router_.is_standby(peer)) {
        history = History::listed;
    }
}

void OldStandbys::handle_timeout(Time now) {
    if (profile_.holds_back()) suspend_stale(now);
    deadline_ = never;
    for (auto at = suspended_.begin(); at != suspended_.end();)
        at = maintain(now, at->first, at->second) ? std::next(at) : suspended_.erase(at);
}

void OldStandbys::suspend_stale(Time now) {
    for (auto& [peer, history] : history_) {
        const link::Link* link = links_.find_up(peer);
        if (link == nullptr || link->role() != link::Role::routing) continue;
        if (!router_.is_standby(peer)) history = History::listed;
        const bool stale =
            history == History::listed || (history == History::never_listed && router_.has_met_earlier_run());
        if (!stale || !router_.is_standby(peer) || !router_.has_other_way(peer) || reach_.route_loses_data(peer))
            continue;
        context_.log(
            now, Severity::info,
            fmt::format("{} runs Shoal 0.1.0, so its link is closed for a few minutes before it can be a standby",
                        context_.roster.name_at(peer)));
        suspended_[peer] = {now};
        links_.suspend(now, peer, true);
    }
}

bool OldStandbys::maintain(Time now, Address peer, Suspension& suspension) {
    const Time ends = suspension.began + suspension_time;
    const bool test_due = now >= suspension.asked + test_interval;
    const bool silent = now >= suspension.began + answer_timeout && !reach_.answered_since(peer, now - answer_timeout);
    const bool needed = !profile_.holds_back() || links_.routing_links() == 0 ||
                        (test_due && (silent || reach_.route_loses_data(peer)));
    if (needed || now >= ends) {
        if (!needed) history_[peer] = History::forgotten;
        links_.suspend(now, peer, false);
        if (const auto contact = contacts_.all().find(peer); contact != contacts_.all().end())
            dialler_.dial(now, contact->second.paths, peer);
        return false;
    }
    if (test_due) {
        suspension.asked = now;
        reach_.ask(now, peer);
    }
    deadline_ = std::min({deadline_, suspension.asked + test_interval, ends});
    return true;
}

}  // namespace shoal::mesh
