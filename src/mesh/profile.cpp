#include "mesh/profile.hpp"

#include <fmt/format.h>

namespace shoal::mesh {
namespace {

/// A server, and two with which the members behind NATs form a ring.
constexpr std::size_t laptop_budget = 3;
/// An upstream and a standby.
constexpr std::size_t held_back_budget = 2;

/// The first is under the 30 s for which most NATs keep a mapping. The others are for one that is caught forgetting.
constexpr std::array<Duration, 3> keepalives{25s, 10s, 5s};

/// Longer than NATs remember whom a member has sent to.
constexpr Duration contacted_memory = 6min;

}  // namespace

void Profile::contacted(Time now, const Ip& remote) {
    if (now - contacted_pruned_ > contacted_memory) {
        contacted_pruned_ = now;
        std::erase_if(contacted_, [now](const auto& item) { return now - item.second > contacted_memory; });
    }
    contacted_[remote] = now;
}

void Profile::dialled_by(const Path& path) {
    if (!path.is_stream() && !contacted_.contains(path.remote.ip) && !underlay_.on_lan(path)) dialled_at_ = path.local;
}

bool Profile::shorten_keepalive(Time now) {
    if (keepalive_step_ + 1 == keepalives.size()) return false;
    ++keepalive_step_;
    context_.log(now, Severity::info,
                 fmt::format("a NAT or firewall here forgets idle links, so keepalives now go every {} s",
                             to_seconds(keepalive())));
    return true;
}

void Profile::network_changed() {
    keepalive_step_ = 0;
    if (dialled_at_ && !underlay_.is_own({*dialled_at_, context_.settings.port})) dialled_at_.reset();
}

std::optional<std::size_t> Profile::budget() const {
    if (holds_back()) return held_back_budget;
    return open() ? std::nullopt : std::optional(laptop_budget);
}

Duration Profile::keepalive() const {
    return keepalives.at(keepalive_step_);
}

bool Profile::beacons_on(const Interface& interface) const {
    return uses_lan() && interface.broadcast && !interface.tunnel;
}

}  // namespace shoal::mesh
