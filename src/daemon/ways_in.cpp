#include "daemon/ways_in.hpp"

#include <algorithm>

#include "shoal/mesh/node.hpp"

namespace shoal::daemon {

WaysIn ways_in_of(const trust::Roster& roster, const trust::Member* self, bool of_others, trust::WallTime now) {
    // An upstream and a standby. Further servers are found by referral.
    std::size_t room = of_others ? 2 : 0;
    WaysIn ways;
    if (self == nullptr) return ways;
    for (const trust::RecordPointer& admission : roster.dialled_admissions()) {
        const trust::Standing standing = roster.standing(admission->serial);
        const bool own = admission->inviter == self->serial;
        if (standing == trust::Standing::invited && own && now < admission->dial_until) {
            ways.invited.insert(admission->way_in);
            ways.expires = std::min(ways.expires.value_or(trust::WallTime::max()), admission->dial_until);
        } else if (standing != trust::Standing::member || admission->serial == self->serial || (!own && room == 0)) {
            continue;
        }
        if (!own) --room;
        ways.all.push_back(admission->way_in);
    }
    return ways;
}

std::vector<WayIn> peers_to_dial(std::vector<WayIn> configured, std::span<const std::string> from_token,
                                 const WaysIn& from_roster) {
    std::vector<WayIn> peers = std::move(configured);
    const auto add = [&peers](const std::string& text) {
        auto way = WayIn::parse(text, mesh::default_port);
        if (way && std::ranges::count(peers, *way) == 0) peers.push_back(std::move(*way));
    };
    if (peers.empty()) std::ranges::for_each(from_token, add);
    std::ranges::for_each(from_roster.all, add);
    return peers;
}

}  // namespace shoal::daemon
