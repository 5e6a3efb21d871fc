// The joiner's side of the network: it sends join requests ("knocks" on the wire) until the inviter answers.
#pragma once

#include "shoal/base/http_proxy.hpp"
#include "shoal/trust/invitation.hpp"

namespace shoal::cli {

struct Admitted {
    trust::Roster roster;
    std::vector<std::string> ways_in;  ///< Those worth keeping.
    bool by_proxy = false;             ///< The answer came through it.
};

/// Tries each LAN, and the token's ways in by every transport.
Result<Admitted> knock(const trust::Token& token, const trust::Identity& identity,
                       const std::optional<HttpProxy>& proxy, std::chrono::seconds timeout);

}  // namespace shoal::cli
