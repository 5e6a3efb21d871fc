// A member's own keys and standing.
#include "shoal/trust/roster.hpp"

namespace shoal::trust {

Identity::Identity(const crypto::Key& seed)
    : signing(crypto::derive(seed.bytes, "shoal signing key")), dh(crypto::derive(seed.bytes, "shoal dh key")) {}

std::string_view to_string(Standing standing) {
    switch (standing) {
    case Standing::unknown: break;
    case Standing::invited: return "invited";
    case Standing::member: return "member";
    case Standing::displaced: return "displaced";
    case Standing::revoked: return "revoked";
    case Standing::withdrawn: return "withdrawn";
    case Standing::left: return "left";
    }
    return "unknown";
}

std::string describe(Standing standing) {
    std::string_view what = "this machine's key is not in the roster";
    switch (standing) {
    case Standing::member: return "this machine is a member";
    case Standing::unknown:
    case Standing::invited: break;
    case Standing::displaced:
        return "this machine's name or address belongs to another member; if that one has been removed, bring a "
               "member's records with \"shoal roster import FILE\", or else run \"shoal leave\" and ask for a new "
               "invitation";
    case Standing::revoked:
    case Standing::withdrawn: what = "this machine's membership was revoked"; break;
    case Standing::left: what = "this machine has left the mesh"; break;
    }
    return fmt::format("{}; to join again, run \"shoal leave\" and ask for a new invitation", what);
}

Bytes sign_leave(const Identity& identity, const Member& member, const crypto::VerifyKey& mesh) {
    return sign_record({.kind = Kind::leave, .serial = member.serial}, identity.signing, mesh);
}

Bytes sign_candidacy(const Identity& identity, const Record& nomination, const crypto::VerifyKey& admin_key,
                     const crypto::VerifyKey& mesh) {
    const Statement candidacy{
        .kind = Kind::candidacy, .version = nomination.version, .serial = nomination.serial, .admin_key = admin_key};
    return sign_record(candidacy, identity.signing, mesh);
}

}  // namespace shoal::trust
