// Who changed what in a mesh, read from its signed records.
#pragma once

#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "shoal/trust/roster.hpp"

namespace shoal::trust {

struct Change {
    RecordPointer record;          ///< Of a policy, one of its parts.
    std::optional<WallTime> time;  ///< By the signer's clock. A member's own records have none.
    std::string by;                ///< "authority", or the name of the admin or the member that signed it.
    std::string_view action;       ///< One word, for scripts.
    std::string member;            ///< The name that it is about, if any.
    std::string text;
    bool is_void = false;
    bool whole = true;  ///< False for a policy whose parts are missing, or do not match its digest.
};

/// The same for all the records of one change, and for no others: the parts of a policy are one change.
using ChangeId = std::tuple<RecordId, std::uint64_t, decltype(PolicyPart::digest), std::uint16_t, Issuer>;
ChangeId change_id(const Record& record);

/// In the order of the records' versions, which is the same on every member. An acceptance follows its invitation, and
/// a leave the last place of its member.
std::vector<Change> history(const Roster& roster);

/// Whether signing the policy in force again would change nothing on any member. Since an admin's removal, some may
/// be waiting for that, as they held a policy of the admin's which never reached this roster.
bool policy_is_uniform(const Roster& roster);

}  // namespace shoal::trust
