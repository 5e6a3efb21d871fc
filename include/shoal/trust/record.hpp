// Signed records: every statement about who is a member, and their encoding.
#pragma once

#include <chrono>
#include <memory>
#include <string>

#include "shoal/base/error.hpp"
#include "shoal/base/wire.hpp"
#include "shoal/crypto/keys.hpp"

namespace shoal::trust {

/// Names one admission for good, whatever becomes of its name and address.
enum class Serial : std::uint64_t {};

/// Wall-clock time. Only an invitation's expiry depends on it being right.
using WallTime = std::chrono::sys_seconds;

/// Ties a joiner's consent to one invitation.
using Ticket = crypto::Mac;

/// Shared by all members. It guards resources, never secrecy or membership.
struct GateKey {
    std::uint8_t number = 0;
    crypto::Secret<16> key;
};

struct PublicKeys {
    crypto::VerifyKey signing;
    crypto::DhPublic dh;

    friend bool operator==(const PublicKeys&, const PublicKeys&) = default;
};

enum class Kind : std::uint8_t {
    settings = 1,
    gate = 2,
    certificate = 3,  ///< Binds keys to a name, a group and an address. A later version moves or renames it.
    admission = 4,    ///< Lets a one-time key choose the keys for a name, a group and an address.
    acceptance = 5,   ///< That choice, signed by the one-time key.
    revocation = 6,
    withdrawal = 7,
    leave = 8,  ///< Signed by the member itself.
    subnet = 9,
    policy = 10,      ///< One part of the access policy.
    nomination = 11,  ///< Asks a member for the key with which it would sign as an admin.
    candidacy = 12,   ///< That key, signed by the member.
    appointment = 13,
    removal = 14,        ///< Of an admin. It counts the records that sign anew what is to stand.
    reinstatement = 15,  ///< The authority knows that a removal has undone this member's revocation.
};

/// Names one appointment of an admin for good: it is the version of its record.
enum class Appointment : std::uint64_t { none };

/// A version is a count of seconds and then random bits, so two signers all but never repeat one.
inline constexpr unsigned random_version_bits = 24;

/// A policy is cut into parts, which all carry its version and its digest.
struct PolicyPart {
    std::array<std::uint8_t, 16> digest{};
    std::uint16_t index = 0;
    std::uint16_t count = 0;
    Bytes data;
};

inline constexpr std::size_t max_policy = std::size_t{256} * 1024;
/// With this, a part still fits one message together with the appointment of the admin that signed it.
inline constexpr std::size_t max_policy_part = 640;

/// For each part of a member's place, the version of the last record that gave it to someone else, or 0. Without
/// this, a roster that has yet to hear how that ended would shut out the very member that could tell it.
struct Replaces {
    std::uint64_t name = 0;
    std::uint64_t address = 0;
    std::uint64_t group = 0;  ///< The group's number, under another name.
    friend bool operator==(const Replaces&, const Replaces&) = default;
};

/// What a record says. Each kind uses a few of the fields.
struct Statement {
    Kind kind{};
    std::uint64_t version = 0;  ///< Of two records about one subject, the greater holds.
    Serial serial{};
    std::string name;
    std::string group;
    Address address;
    Replaces replaces;
    PublicKeys keys;
    crypto::VerifyKey one_time_key;
    Ticket ticket{};
    crypto::Signature consent{};  ///< The joiner's, so that no inviter can enrol another member's key.
    Serial inviter{};             ///< The member that holds the one-time key.
    Serial predecessor{};         ///< The member whose reinstalled machine this is, and which it stands in for.
    std::string way_in;           ///< "HOST:PORT", of a machine that is dialled because it cannot dial its inviter.
    WallTime dial_until{};        ///< For the inviter, while that machine has yet to join.
    Prefix network;
    Prefix network6;
    std::uint8_t horizon = 0;
    GateKey gate;
    std::uint32_t endings = 0;  ///< The revocations and withdrawals that came before this gate key.
    Prefix prefix;
    bool assigned = false;
    PolicyPart part;
    std::uint64_t policy = 0;  ///< In a newcomer's place, or in a policy: the version of the policy then in force.
    crypto::VerifyKey admin_key;
    Appointment removed{};                ///< The admin that a removal or a reinstatement is about.
    std::uint32_t parts = 0;              ///< How many records are part of this removal.
    std::uint64_t seen_policy = 0;        ///< The newest policy of the removed admin that the authority knew of.
    std::uint64_t part_of = 0;            ///< The version of the removal that this record belongs to.
    std::uint32_t admin_revocations = 0;  ///< The admins' revocations that came before this gate key.
};

/// The first bytes of the key that signed a record, or an admin's appointment.
using Issuer = std::array<std::uint8_t, 8>;
/// Two records with one id are the same record to a roster.
using RecordId = std::uint64_t;

/// A record goes whole into one message between neighbours.
inline constexpr std::size_t max_record = 900;
/// An admission and its acceptance go together into a handshake.
inline constexpr std::size_t max_admission = 384;

struct Record : Statement {
    Bytes bytes;  ///< As signed, unknown fields and all.
    RecordId id = 0;
    Issuer issuer{};
    Appointment admin{};  ///< The admin that signed it, if one did.
    /// False if the authority used a later version's kind or essential field. It is passed on, but has no effect.
    bool understood = true;

    /// Takes the next record, without checking its signature. A malformed one fails the reader.
    static std::optional<Record> read(Reader& reader);

    [[nodiscard]] bool signed_by(const crypto::VerifyKey& key, const crypto::VerifyKey& mesh) const;
    [[nodiscard]] bool by_admin() const { return admin != Appointment::none; }
    /// Orders the records about one subject.
    [[nodiscard]] bool supersedes(const Record& other) const {
        return std::pair(version, id) > std::pair(other.version, other.id);
    }
};

using RecordPointer = std::shared_ptr<const Record>;

/// All other kinds are the authority's or an admin's.
constexpr bool is_signed_by_member(Kind kind) {
    return kind == Kind::acceptance || kind == Kind::leave || kind == Kind::candidacy;
}

Issuer issuer_of(const crypto::VerifyKey& key);
/// The fields of its kind.
Bytes encode_fields(const Statement& statement);
Bytes sign_record(Kind kind, ByteView fields, const crypto::SigningKey& key, const crypto::VerifyKey& mesh);
/// An admin's record has a kind of its own on the wire, so that Shoal 0.1.0 can never take it for the authority's.
Bytes sign_record(const Statement& statement, const crypto::SigningKey& key, const crypto::VerifyKey& mesh,
                  Appointment admin = Appointment::none);
/// What a joiner signs as its `consent`.
Bytes consent_message(const Ticket& ticket, const PublicKeys& keys);

/// The name of a member, a group or a mesh: a DNS label, lowered. The error gives the rule.
Result<std::string> parse_name(std::string_view text);

}  // namespace shoal::trust
