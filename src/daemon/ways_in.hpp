// The servers that were invited with --at, which a member dials as if they were among its peers.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "shoal/base/way_in.hpp"
#include "shoal/trust/authority.hpp"

namespace shoal::daemon {

struct WaysIn {
    std::vector<std::string> all;            ///< "HOST:PORT"
    std::set<std::string> invited;           ///< Those that have yet to join.
    std::optional<trust::WallTime> expires;  ///< When the first of those stops waiting.

    friend bool operator==(const WaysIn&, const WaysIn&) = default;
};

/// Those that this member invited, and with `of_others` the oldest two of the rest.
WaysIn ways_in_of(const trust::Roster& roster, const trust::Member* self, bool of_others, trust::WallTime now);

/// The configured peers, or without any the ways in from this member's token, and then the roster's.
std::vector<WayIn> peers_to_dial(std::vector<WayIn> configured, std::span<const std::string> from_token,
                                 const WaysIn& from_roster);

}  // namespace shoal::daemon
