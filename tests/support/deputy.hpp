// An admin in memory, with a roster of its own. It can also sign what no command would.
#pragma once

#include "shoal/trust/invitation.hpp"
#include "support/founder.hpp"

namespace shoal::test {

struct Deputy {
    /// Has the founder appoint one of its members.
    Deputy(Founder& founder, std::string_view name, const trust::Identity& member)
        : identity(member), seed(crypto::Key::generate(founder.random)), authority(appoint(founder, name)) {}
    Deputy(Founder& founder, std::string_view name) : Deputy(founder, name, founder.admit(name)) {}

    [[nodiscard]] const trust::Roster& roster() const { return authority.roster(); }
    [[nodiscard]] trust::Serial serial() const { return roster().find(identity.signing.public_key())->serial; }

    [[nodiscard]] Bytes sign(const trust::Statement& statement) const {
        return sign_record(statement, crypto::SigningKey(seed), roster().authority(), authority.appointment());
    }
    /// Signs and keeps a statement. Without a version it gets the next.
    void forge(trust::Statement statement) {
        if (statement.version == 0) statement.version = next_version();
        must(authority.roster().merge(sign(statement)));
    }
    [[nodiscard]] std::uint64_t next_version() const {
        return roster().version_to_follow(trust::Appointment::none, {}) + (1U << trust::random_version_bits);
    }

    trust::Identity identity;
    crypto::Key seed;
    trust::Authority authority;

private:
    trust::Authority appoint(Founder& founder, std::string_view name) const {
        const trust::Serial serial = must(founder.authority.nominate(name));
        must(founder.authority.roster().merge(sign_candidacy(identity, *founder.roster().nomination(serial),
                                                             crypto::SigningKey(seed).public_key(),
                                                             founder.roster().authority())));
        must(founder.authority.appoint(name));
        return must(trust::Authority::resume_as_admin(seed, founder.roster(), founder.random));
    }
};

/// As a neighbour would, so every signature is checked. What is refused is left out.
inline void tell(trust::Roster& to, const trust::Roster& from) {
    for (std::uint64_t before = 0; before != to.generation();) {
        before = to.generation();
        for (const auto& [id, record] : from.records()) std::ignore = to.merge(from.with_issuers(*record));
    }
}

inline trust::Identity new_identity(Random& random) {
    return trust::Identity(crypto::Key::generate(random));
}

/// The inviter's side of a join.
inline trust::Verdict accept(trust::Roster& roster, const trust::Invitation& invitation, const trust::Identity& inviter,
                             const trust::Identity& joiner) {
    const trust::Token token = make_token(invitation, roster, {.dh_key = inviter.dh.public_key()});
    return trust::JoinRequest::open(inviter, must(encode_join_request(token, joiner)))
        .value()
        .judge(invitation, roster, {});
}

inline bool warns(const trust::Roster& roster, std::string_view text) {
    return std::ranges::any_of(roster.warnings(), [&](const std::string& line) { return line.contains(text); });
}

/// The policy's bytes, or "(none)" or "(missing)".
inline std::string policy_of(const trust::Roster& roster) {
    const trust::PolicyState policy = roster.policy();
    if (policy.kind == trust::PolicyState::Kind::held) return std::string(as_text(*policy.bytes));
    return policy.kind == trust::PolicyState::Kind::none ? "(none)" : "(missing)";
}

}  // namespace shoal::test
