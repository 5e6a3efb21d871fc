// The set of all signed records of one mesh, and the look-ups that they answer.
#pragma once

#include <expected>
#include <functional>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "shoal/base/address.hpp"
#include "shoal/base/error.hpp"
#include "shoal/base/ip.hpp"
#include "shoal/crypto/keys.hpp"
#include "shoal/trust/plan.hpp"
#include "shoal/trust/record.hpp"

namespace shoal::trust {

/// The most that a credential holds, whatever the names in it: a handshake must cross the narrowest path.
inline constexpr std::size_t max_credential = 640;

/// A member's private keys.
struct Identity {
    explicit Identity(const crypto::Key& seed);

    [[nodiscard]] PublicKeys public_keys() const { return {signing.public_key(), dh.public_key()}; }

    crypto::SigningKey signing;
    crypto::DhKey dh;
};

enum class Standing : std::uint8_t {
    unknown,
    invited,
    member,
    displaced,  ///< An earlier record gives its name, address or key to another.
    revoked,
    withdrawn,
    left,
};

/// One word.
std::string_view to_string(Standing standing);
/// What it means for this machine, with the next step.
std::string describe(Standing standing);

struct Member {
    std::string name;
    std::string group;
    Address address;
    crypto::VerifyKey signing_key;
    crypto::DhPublic dh_key;
    bool revoked = false;  ///< Not in good standing, for whatever reason.
    Serial serial{};
};

struct Subnet {
    Prefix prefix;
    Address owner;
};

/// The end of a group from which its host numbers are given out.
enum class AddressOrder : std::uint8_t { ascending, descending };

struct Refusal {
    std::string reason;
    /// If the bearer was revoked, moved or displaced: the records that prove it, for `Roster::merge`; at most 960
    /// bytes.
    Bytes proof;
};

struct Admin {
    Appointment appointment{};
    Serial serial{};
    crypto::VerifyKey key;  ///< What it signs records with, which is not its key as a member.
    bool removed = false;
};

/// The mesh's access policy, as far as a roster has it. The bytes mean nothing here.
///
/// A welcome has no room for a policy. A member that was admitted while one was in force has that fact in its
/// credential, so its policy is `missing` from the start. One may also have been signed since, or the roster may have
/// been lost. So `none` means "allow everything" only once `Reconciler::has_reconciled` is true.
struct PolicyState {
    enum class Kind : std::uint8_t {
        none,     ///< There never was one, or it was cleared.
        held,     ///< The newest one that is complete.
        missing,  ///< One is known of but none is held, or an admin's removal has voided the one in force.
    };

    Kind kind = Kind::none;
    std::shared_ptr<const Bytes> bytes;  ///< Only if it is held. The pointer stays the same while the policy does.
    std::uint64_t version = 0;           ///< Of the policy that is held, or of the record that cleared it.
    bool newer_incomplete = false;       ///< A later one is known of, but has not arrived whole.
    bool clashes =
        false;  ///< Its signer did not know of the different one that it replaced. Signing it again ends that.
};

/// Records are only ever added, and what they mean does not depend on their order. Those of a removed admin are void:
/// they stay in the log, but are not passed on, and no further ones are taken, except for its revocations. A copy costs
/// nothing until either roster changes, and they share the records for good. Each copy may be used by another thread.
class Roster {
public:
    /// From a run of records that holds at least the mesh's settings and a gate key.
    static Result<Roster> create(const crypto::VerifyKey& authority, ByteView records);
    /// The same without checking signatures, for records that this machine has checked before.
    static Result<Roster> restore(const crypto::VerifyKey& authority, ByteView records);

    /// The founding authority's key, which is also the mesh's identity.
    [[nodiscard]] const crypto::VerifyKey& authority() const;
    [[nodiscard]] const AddressPlan& plan() const;
    [[nodiscard]] std::uint8_t horizon() const;
    /// The newest, then the one before it if there is one.
    [[nodiscard]] std::span<const GateKey> gate_keys() const;

    /// Members in good standing only. A pointer lasts until the roster changes.
    [[nodiscard]] const Member* find(Address address) const;
    [[nodiscard]] const Member* find(std::string_view name) const;
    [[nodiscard]] const Member* find(const crypto::VerifyKey& key) const;
    [[nodiscard]] const Member* find(Serial serial) const;
    /// The member's name, or its bare IPv4 address: routing may know of a member before the roster does.
    [[nodiscard]] std::string name_at(Address address) const;
    /// Those in good standing.
    [[nodiscard]] std::size_t member_count() const;
    /// This one walks all members.
    [[nodiscard]] std::size_t member_count(Group group) const;
    /// By a name that a person typed. The error says what became of it, or suggests another.
    [[nodiscard]] Result<const Member*> named(std::string_view name) const;
    [[nodiscard]] Standing standing(const crypto::VerifyKey& key) const;
    [[nodiscard]] Standing standing(Serial serial) const;
    /// Everyone, the revoked included, in the order of their admission.
    [[nodiscard]] std::vector<Member> members() const;
    /// The admissions that are neither used nor withdrawn.
    [[nodiscard]] std::vector<RecordPointer> invited() const;
    /// The admissions that name a way in, the oldest first, whatever has become of them.
    [[nodiscard]] std::vector<RecordPointer> dialled_admissions() const;
    /// The assignments in force, by prefix. Of several for one prefix, the oldest comes first.
    [[nodiscard]] std::vector<Subnet> subnets() const;
    /// Clashing records, in words.
    [[nodiscard]] std::vector<std::string> warnings() const;
    /// The next address to give out in a group, which may be new. One that was used before comes last. Each admin
    /// starts elsewhere in the group.
    [[nodiscard]] Result<Address> free_address(std::string_view group, AddressOrder order = AddressOrder::ascending,
                                               Appointment signer = Appointment::none) const;
    /// The record that gives a serial its name, group and address, whatever its standing. Null if there is none.
    [[nodiscard]] const Record* place(Serial serial) const;
    /// The revocation, withdrawal or leave that has ended a serial. Null if there is none.
    [[nodiscard]] const Record* ending(Serial serial) const;
    /// The place of the member with this name, or else of the last that had it when it ended. An invitation counts only
    /// if it replaces a member.
    [[nodiscard]] const Record* last_place_named(std::string_view name) const;
    /// The serial that has replaced this one, however many times over, or else this one.
    [[nodiscard]] Serial successor(Serial serial) const;
    /// The prefixes assigned to a serial, also while they are not in force.
    [[nodiscard]] std::vector<Prefix> assigned_to(Serial serial) const;
    /// The open invitations that belong to the same token as this serial's, itself included.
    [[nodiscard]] std::vector<RecordPointer> open_uses(Serial serial) const;
    /// Takes constant time.
    [[nodiscard]] PolicyState policy() const;
    /// Whether the mesh has a policy or an admin, of which Shoal 0.1.0 would take no notice.
    [[nodiscard]] bool needs_current_members() const;
    /// The greatest version in any of the authority's records.
    [[nodiscard]] std::uint64_t latest_version() const;
    /// The greatest version that an admin can plausibly have signed by now.
    [[nodiscard]] std::uint64_t plausible_version(WallTime now) const;
    /// What a signer's next version must exceed: the authority's, its own, and the other admins' that are plausible.
    [[nodiscard]] std::uint64_t version_to_follow(Appointment signer, WallTime now) const;

    /// Every appointment, the oldest first. One lasts until it is removed, even if its member has left.
    [[nodiscard]] std::vector<Admin> admins() const;
    [[nodiscard]] bool is_admin(Serial serial) const;
    /// The record that makes this serial an admin. Empty if it is none.
    [[nodiscard]] ByteView appointment_of(Serial serial) const;
    /// The name that a serial has or last had.
    [[nodiscard]] std::string name_of(Serial serial) const;
    /// The newest nomination of this serial that has not led to an appointment, or null.
    [[nodiscard]] const Record* nomination(Serial serial) const;
    /// The member's answer to that, or null.
    [[nodiscard]] const Record* candidacy(Serial serial) const;
    /// Those that have no answer yet.
    [[nodiscard]] std::vector<RecordPointer> unanswered_nominations() const;
    /// Whether a removed admin signed it.
    [[nodiscard]] bool is_void(const Record& record) const;
    /// Whether a key that is no member's now would be one again if an admin were removed.
    [[nodiscard]] bool awaits_removal(const crypto::VerifyKey& key) const;
    /// All the records of an admin's removal; none unless it has taken effect.
    [[nodiscard]] std::vector<RecordPointer> removal_of(Appointment admin) const;
    /// The members that this removed admin had revoked, unknown to the authority.
    [[nodiscard]] std::vector<Serial> undone_revocations(Appointment admin) const;
    /// What the authority must sign for all that this admin has rightly done to outlast it.
    [[nodiscard]] std::vector<Statement> restate(Appointment admin) const;
    /// The roster as it would be if the records for which `drop` is true had never come, nor those that hang on them.
    [[nodiscard]] Roster without(const std::function<bool(const Record&)>& drop) const;

    /// The records that prove this member's membership to anyone who knows the authority.
    [[nodiscard]] Bytes credential(const Member& member) const;
    /// All that a new member needs for `create`: the settings, the newest gate key and its credential.
    [[nodiscard]] Bytes welcome(const Member& member) const;
    /// Adds a credential's records, and gives the member that they prove.
    std::expected<const Member*, Refusal> admit(ByteView credential);
    /// Adds a run of records, and gives the number that were new. When it fails, it may have added some.
    Result<std::size_t> merge(ByteView records);
    /// Adds all of another roster of this mesh, without checking signatures again.
    void absorb(const Roster& other);
    /// Adds each whole and validly signed record that lies anywhere in damaged data.
    void salvage(ByteView damaged);
    /// Grows with each change: it is the number of records.
    [[nodiscard]] std::uint64_t generation() const;

    /// The records in the order of their arrival, in which each follows those that it depends on. Void ones too.
    [[nodiscard]] std::span<const RecordPointer> log() const;
    /// The log as one run of records.
    [[nodiscard]] Bytes encode() const;
    /// Those that are passed on.
    [[nodiscard]] const std::map<RecordId, RecordPointer>& records() const;
    /// The exclusive or of all ids.
    [[nodiscard]] std::uint64_t digest() const;
    /// The authority's revocations and withdrawals that are older than this version.
    [[nodiscard]] std::uint32_t endings_before(std::uint64_t version) const;
    /// The same for the admins' revocations.
    [[nodiscard]] std::uint32_t admin_revocations_before(std::uint64_t version) const;
    /// False for a gate key while a revocation before it is missing, since the neighbour may be the one revoked.
    /// False too for a record of the log that is no longer passed on.
    [[nodiscard]] bool may_share(const Record& record) const;
    [[nodiscard]] bool withholds_gate() const;
    /// A record, after those that are needed to check it.
    [[nodiscard]] Bytes with_issuers(const Record& record) const;

private:
    enum class Check : std::uint8_t { signatures, nothing };
    struct State;

    explicit Roster(const crypto::VerifyKey& authority);
    static Result<Roster> build(const crypto::VerifyKey& authority, ByteView records, Check check);
    Result<std::size_t> add_run(ByteView records, Check check);
    Result<> add_checked(Record record, bool& forged);
    State& own_state();

    std::shared_ptr<State> state_;
};

/// The record by which a member ends its own membership.
Bytes sign_leave(const Identity& identity, const Member& member, const crypto::VerifyKey& mesh);
/// The record by which a member answers its nomination.
Bytes sign_candidacy(const Identity& identity, const Record& nomination, const crypto::VerifyKey& admin_key,
                     const crypto::VerifyKey& mesh);

}  // namespace shoal::trust
