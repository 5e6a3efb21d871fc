// The holder of a mesh's authority key, or of an admin's key: those who can change its membership.
#pragma once

#include <chrono>
#include <functional>

#include "shoal/trust/roster.hpp"

namespace shoal::trust {

struct Founding {
    Prefix network;
    std::uint8_t horizon = 3;  ///< In hops; 0 is unlimited.
};

/// The member whose daemon answers a join.
struct Inviter {
    Serial serial{};
    std::string way_in;  ///< If set, it dials the joiner there, until then.
    WallTime dial_until{};
};

/// Each change is a new record in `roster`, and a failed one changes nothing. Names are as people type them.
class Authority {
public:
    /// Versions grow by themselves. `now` only helps an authority that was restored from a backup to sort after the
    /// records that it has not seen.
    static Result<Authority> found(const crypto::Key& seed, const Founding& founding, Random& random,
                                   WallTime now = {});
    /// Fails if the roster is another mesh's.
    static Result<Authority> resume(const crypto::Key& seed, Roster roster, Random& random, WallTime now = {});
    /// With an admin's key. Fails unless that is appointed, and its member is in good standing.
    static Result<Authority> resume_as_admin(const crypto::Key& seed, Roster roster, Random& random, WallTime now = {});

    /// `none` for the authority itself.
    [[nodiscard]] Appointment appointment() const { return appointment_; }
    [[nodiscard]] const Roster& roster() const { return roster_; }
    /// For adding the records that others have signed.
    [[nodiscard]] Roster& roster() { return roster_; }

    /// Admitting the same keys under the same name and group again changes nothing.
    Result<Member> admit(std::string_view name, std::string_view group, const PublicKeys& keys,
                         AddressOrder order = AddressOrder::ascending);
    /// Reserves a name and an address for whichever keys the one-time key accepts.
    Result<Serial> invite(std::string_view name, std::string_view group, const crypto::VerifyKey& one_time_key,
                          const Ticket& ticket, const Inviter& inviter = {});
    /// For a reinstalled machine. These two end whoever has or last had the name, and give that member's group, address
    /// and subnets to a new serial.
    Result<Member> admit_in_place_of(std::string_view name, const PublicKeys& keys);
    Result<Serial> invite_in_place_of(std::string_view name, const crypto::VerifyKey& one_time_key,
                                      const Ticket& ticket, const Inviter& inviter = {});
    Result<> withdraw(std::string_view name);
    /// Also withdraws the open invitations that the member made, as it holds their keys. Where two members claim the
    /// name, this revokes the one that is shut out; where none does, the last one that left.
    Result<Member> revoke(std::string_view name);
    /// Gives the member a new address, in another group.
    Result<Member> move(std::string_view name, std::string_view group);
    /// The member keeps its serial, and so its address, keys and subnets.
    Result<Member> rename(std::string_view name, std::string_view new_name);
    Result<> add_subnet(std::string_view name, const Prefix& prefix);
    Result<> remove_subnet(std::string_view name, const Prefix& prefix);
    /// Members accept the new gate key and the one before it. No admin can do this, as it could then shut out the
    /// records that remove it.
    Result<> rotate_gate();
    /// Replaces the access policy, of at most `max_policy` bytes. No bytes clear it, which signs nothing in a mesh that
    /// has none.
    Result<> set_policy(ByteView policy);

    // Only the authority itself can do the rest.

    /// Asks the member for its key as an admin, unless it has been asked already.
    Result<Serial> nominate(std::string_view name);
    /// Needs the member's candidacy.
    Result<Member> appoint(std::string_view name);
    /// Voids all of an admin's records, and signs anew what those that it keeps have brought about. One with an
    /// implausible version is never kept. For an admin that is removed already, this accepts the revocations that the
    /// removal undid.
    using Keep = std::function<bool(const Record&)>;
    Result<> remove_admin(Serial serial, const Keep& keep = {});
    /// The serial of the admin with this name, or else of the last one that had it and was removed.
    [[nodiscard]] Result<Serial> admin_named(std::string_view name) const;

private:
    Authority(const crypto::SigningKey& key, Roster roster, Random& random, WallTime now);

    /// A statement of this kind with a fresh version.
    Statement draft(Kind kind);
    /// A draft with a new serial, and with a name and an address that are free.
    Result<Statement> draft_newcomer(Kind kind, std::string_view name, std::string_view group,
                                     AddressOrder order = AddressOrder::ascending);
    /// Gives `newcomer`, which has only its kind and its keys, the place and the subnets that go with a name.
    Result<Serial> issue_successor(std::string_view name, Statement newcomer);
    /// A later certificate, for a member whose name, group or address is changed in `wanted`.
    Result<Member> reissue(const Member& wanted);
    /// Revokes a member under each of its serials, and withdraws its invitations.
    Result<> end_membership(const Member& member);
    [[nodiscard]] Result<> check_name_is_free(const std::string& name) const;
    [[nodiscard]] Result<> check_key_is_new(const PublicKeys& keys) const;
    [[nodiscard]] Result<> check_is_authority(std::string_view action) const;
    /// No admin can end or move an admin.
    [[nodiscard]] Result<> check_may_change(const Member& member) const;
    /// Fails if a record that was just signed has lost to `in_force`, which only an implausible version can cause.
    [[nodiscard]] Result<> check_in_force(std::uint64_t signed_version, std::uint64_t in_force) const;
    Result<> issue_admin_removal(const Admin& admin, const Keep& keep);
    Result<> issue(const Statement& statement);
    Result<> issue_ending(Kind kind, Serial serial);
    Result<> issue_assignment(Serial owner, const Prefix& prefix, bool assigned);
    [[nodiscard]] Result<Member> member_to_revoke(std::string_view name) const;
    [[nodiscard]] RecordPointer invitation_of(std::string_view name) const;

    crypto::SigningKey key_;
    Roster roster_;
    Random* random_;
    WallTime now_;
    Appointment appointment_ = Appointment::none;
};

}  // namespace shoal::trust
