#include "shoal/trust/record.hpp"

#include <utility>

#include "shoal/base/host_port.hpp"
#include "shoal/base/text.hpp"
#include "shoal/trust/plan.hpp"

namespace shoal::trust {
namespace {

constexpr std::size_t max_label = 63;

enum class RecordField : std::uint8_t {
    version = 1,
    serial = 2,
    place = 3,
    keys = 4,
    one_time_key = 5,
    consent = 6,
    settings = 7,
    gate = 8,
    subnet = 9,
    inviter = 10,
    endings = 11,
    replaces = 12,
    predecessor = 13,
    way_in = 14,
    part = 15,
    policy = 16,
    admin_key = 17,
    removed = 18,
    removal = 19,
    part_of = 20,
    admin_revocations = 21,
};
constexpr unsigned last_record_field = 21;

/// Added to the kind of a record that an admin signs.
constexpr std::uint8_t admin_kinds = 32;

constexpr bool admins_may_sign(Kind kind) {
    return kind == Kind::certificate || kind == Kind::admission || kind == Kind::revocation ||
           kind == Kind::withdrawal || kind == Kind::subnet || kind == Kind::policy;
}

template <typename... Fields>
constexpr unsigned field_set(Fields... fields) {
    return ((1U << std::to_underlying(fields)) | ...);
}

/// These are left out when they are zero.
constexpr unsigned optional_fields =
    field_set(RecordField::inviter, RecordField::endings, RecordField::replaces, RecordField::predecessor,
              RecordField::way_in, RecordField::policy, RecordField::part_of, RecordField::admin_revocations);

struct Layout {
    unsigned fields = 0;
    /// The sizes leave room for later fields, yet any credential fits a handshake and any proof one message.
    std::size_t max_size = max_record;
};

constexpr Layout layout_of(Kind kind) {
    using enum RecordField;
    switch (kind) {
    case Kind::settings: return {field_set(version, settings)};
    case Kind::gate: return {field_set(version, gate, endings, admin_revocations)};
    case Kind::certificate:
        return {field_set(version, serial, place, keys, replaces, predecessor, policy, part_of), 640};
    case Kind::admission:
        return {field_set(version, serial, place, one_time_key, inviter, replaces, predecessor, way_in, policy),
                max_admission};
    case Kind::acceptance: return {field_set(serial, keys, consent), 256};
    case Kind::revocation:
    case Kind::withdrawal: return {field_set(version, serial, part_of), 256};
    case Kind::leave: return {field_set(serial), 256};
    case Kind::subnet: return {field_set(version, serial, subnet, part_of)};
    case Kind::policy: return {field_set(version, part, policy, part_of), 800};
    case Kind::nomination: return {field_set(version, serial, keys), 256};
    case Kind::candidacy:
    case Kind::appointment: return {field_set(version, serial, admin_key), 256};
    case Kind::removal: return {field_set(version, serial, removed, removal), 256};
    case Kind::reinstatement: return {field_set(version, serial, removed, part_of), 256};
    }
    return {};
}

Writer write_record_field(RecordField field, const Statement& from) {
    Writer out;
    switch (field) {
    case RecordField::version: return out.u64(from.version);
    case RecordField::serial: return out.u64(std::to_underlying(from.serial));
    case RecordField::place: return out.address(from.address).blob(as_bytes(from.name)).blob(as_bytes(from.group));
    case RecordField::keys: return out.bytes(from.keys.signing.bytes).bytes(from.keys.dh.bytes);
    case RecordField::one_time_key: return out.bytes(from.one_time_key.bytes).bytes(from.ticket);
    case RecordField::consent: return out.bytes(from.consent);
    case RecordField::settings: return out.prefix(from.network).prefix(from.network6).u8(from.horizon);
    case RecordField::gate: return out.u8(from.gate.number).bytes(from.gate.key.bytes);
    case RecordField::subnet: return out.prefix(from.prefix).u8(from.assigned ? 1 : 0);
    case RecordField::inviter: return from.inviter == Serial{} ? out : out.u64(std::to_underlying(from.inviter));
    case RecordField::endings: return from.endings == 0 ? out : out.u32(from.endings);
    case RecordField::replaces:
        if (from.replaces == Replaces{}) return out;
        return out.u64(from.replaces.name).u64(from.replaces.address).u64(from.replaces.group);
    case RecordField::predecessor:
        return from.predecessor == Serial{} ? out : out.u64(std::to_underlying(from.predecessor));
    case RecordField::way_in:
        if (from.way_in.empty()) return out;
        return out.u64(static_cast<std::uint64_t>(from.dial_until.time_since_epoch().count()))
            .bytes(as_bytes(from.way_in));
    case RecordField::part:
        return out.bytes(from.part.digest).u16(from.part.index).u16(from.part.count).bytes(from.part.data);
    case RecordField::policy: return from.policy == 0 ? out : out.u64(from.policy);
    case RecordField::admin_key: return out.bytes(from.admin_key.bytes);
    case RecordField::removed: return out.u64(std::to_underlying(from.removed));
    case RecordField::removal: return out.u32(from.parts).u64(from.seen_policy);
    case RecordField::part_of: return from.part_of == 0 ? out : out.u64(from.part_of);
    case RecordField::admin_revocations: return from.admin_revocations == 0 ? out : out.u32(from.admin_revocations);
    }
    return out;
}

std::string read_label(Reader& in) {
    std::string label(as_text(in.blob()));
    const auto name = parse_name(label);
    if (!name || *name != label) in.reject();
    return label;
}

bool read_record_field(RecordField field, Reader in, Statement& to) {
    switch (field) {
    case RecordField::version: to.version = in.u64(); break;
    case RecordField::serial: to.serial = Serial{in.u64()}; break;
    case RecordField::place:
        to.address = in.address();
        to.name = read_label(in);
        to.group = read_label(in);
        if (to.address.group == Group{0} || to.address.host == 0) return false;
        break;
    case RecordField::keys: to.keys = {{in.array<32>()}, {in.array<32>()}}; break;
    case RecordField::one_time_key:
        to.one_time_key = {in.array<32>()};
        to.ticket = in.array<16>();
        break;
    case RecordField::consent: to.consent = in.array<64>(); break;
    case RecordField::settings:
        to.network = in.prefix();
        to.network6 = in.prefix();
        to.horizon = in.u8();
        if (!AddressPlan{to.network, to.network6}.check()) return false;
        break;
    case RecordField::gate:
        to.gate.number = in.u8();
        to.gate.key.bytes = in.array<16>();
        break;
    case RecordField::subnet:
        to.prefix = in.prefix().network();
        to.assigned = in.u8() != 0;
        break;
    case RecordField::inviter: to.inviter = Serial{in.u64()}; break;
    case RecordField::endings: to.endings = in.u32(); break;
    case RecordField::replaces: to.replaces = {in.u64(), in.u64(), in.u64()}; break;
    case RecordField::predecessor: to.predecessor = Serial{in.u64()}; break;
    case RecordField::way_in:
        to.dial_until = WallTime(std::chrono::seconds(std::min<std::uint64_t>(in.u64(), UINT32_MAX)));
        to.way_in = as_text(in.rest());
        if (!HostPort::parse(to.way_in, 1)) return false;
        break;
    case RecordField::part:
        to.part = {in.array<16>(), in.u16(), in.u16(), to_bytes(in.rest())};
        if (to.part.index >= to.part.count || to.part.data.size() > max_policy_part) return false;
        if (to.part.index * max_policy_part + to.part.data.size() > max_policy) return false;
        break;
    case RecordField::policy: to.policy = in.u64(); break;
    case RecordField::admin_key: to.admin_key = {in.array<32>()}; break;
    case RecordField::removed: to.removed = Appointment{in.u64()}; break;
    case RecordField::removal:
        to.parts = in.u32();
        to.seen_policy = in.u64();
        break;
    case RecordField::part_of: to.part_of = in.u64(); break;
    case RecordField::admin_revocations: to.admin_revocations = in.u32(); break;
    }
    return in.ok() && in.empty();
}

bool read_record_fields(Reader in, Record& record) {
    const unsigned wanted = layout_of(record.kind).fields;
    record.understood = wanted != 0;
    unsigned seen = 0;
    while (const auto field = in.field()) {
        const unsigned bit = field->type <= last_record_field ? wanted & 1U << field->type : 0;
        if (bit == 0) {
            if (field->essential()) record.understood = false;
        } else if ((seen & bit) != 0 || !read_record_field(RecordField{field->type}, Reader(field->value), record)) {
            return false;
        }
        seen |= bit;
    }
    // Else a member could sign a leave that has no effect, and so keep its real one out of a roster.
    if (!record.understood) return in.ok() && !is_signed_by_member(record.kind);
    return in.ok() && (seen | optional_fields) == (wanted | optional_fields);
}

/// The mesh is part of it, so that no record of one mesh holds in another.
Bytes signed_message(const crypto::VerifyKey& mesh, Kind kind, ByteView issuer_and_fields) {
    Writer message;
    message.bytes(as_bytes("shoal record 1")).bytes(mesh.bytes).u8(std::to_underlying(kind));
    return message.bytes(issuer_and_fields).take();
}

/// A member could sign any number of variants of one statement, so its id covers only what it means. So could a
/// removed admin of its revocations, which are the only records of its own that are still taken.
RecordId identify(const Record& record) {
    Writer meaning;
    meaning.u8(std::to_underlying(record.kind)).u64(std::to_underlying(record.serial));
    if (record.kind == Kind::acceptance) meaning.bytes(record.keys.signing.bytes).bytes(record.keys.dh.bytes);
    if (record.kind == Kind::candidacy) meaning.u64(record.version);
    if (record.by_admin()) meaning.bytes(record.issuer);
    // One that has no effect must not share the id of one that has.
    const bool admin_revokes = record.by_admin() && record.kind == Kind::revocation && record.understood;
    const bool by_meaning = is_signed_by_member(record.kind) || admin_revokes;
    return load_be<RecordId>(crypto::hash({by_meaning ? meaning.view() : record.bytes}).data());
}

Bytes sign_as(Kind kind, const Issuer& issuer, ByteView fields, const crypto::SigningKey& key,
              const crypto::VerifyKey& mesh) {
    Writer value;
    value.bytes(issuer).bytes(fields);
    value.bytes(key.sign(signed_message(mesh, kind, value.view())));
    return Writer().field(std::to_underlying(kind), value).take();
}

}  // namespace

std::optional<Record> Record::read(Reader& reader) {
    const auto field = reader.field();
    if (!field) return std::nullopt;
    constexpr std::size_t frame = sizeof(Issuer) + sizeof(crypto::Signature);
    if (field->value.size() >= frame && field->value.size() <= max_record) {
        Record record;
        record.kind = Kind{field->type};
        record.bytes = Writer().field(field->type, field->value).take();
        Reader in(field->value);
        record.issuer = in.array<sizeof(Issuer)>();
        if (const Kind plain{static_cast<std::uint8_t>(field->type - admin_kinds)}; admins_may_sign(plain)) {
            record.kind = plain;
            record.admin = Appointment{load_be<std::uint64_t>(record.issuer.data())};
        }
        const bool names_signer = record.kind == Kind{field->type} || record.by_admin();
        const Reader fields(in.bytes(field->value.size() - frame));
        if (names_signer && record.bytes.size() <= layout_of(record.kind).max_size &&
            read_record_fields(fields, record)) {
            record.id = identify(record);
            return record;
        }
    }
    reader.reject();
    return std::nullopt;
}

bool Record::signed_by(const crypto::VerifyKey& key, const crypto::VerifyKey& mesh) const {
    Reader in(Reader(bytes).field()->value);
    const ByteView issuer_and_fields = in.bytes(in.remaining() - sizeof(crypto::Signature));
    return key.verify(signed_message(mesh, Kind{bytes.front()}, issuer_and_fields),
                      in.array<sizeof(crypto::Signature)>());
}

Issuer issuer_of(const crypto::VerifyKey& key) {
    return Reader(key.bytes).array<sizeof(Issuer)>();
}

Bytes encode_fields(const Statement& statement) {
    Writer fields;
    for (std::uint8_t type = 1; type <= last_record_field; ++type) {
        const bool used = (layout_of(statement.kind).fields & 1U << type) != 0;
        const Writer value = used ? write_record_field(RecordField{type}, statement) : Writer();
        if (value.size() > 0) fields.field(type, value);
    }
    return fields.take();
}

Bytes sign_record(Kind kind, ByteView fields, const crypto::SigningKey& key, const crypto::VerifyKey& mesh) {
    return sign_as(kind, issuer_of(key.public_key()), fields, key, mesh);
}

Bytes sign_record(const Statement& statement, const crypto::SigningKey& key, const crypto::VerifyKey& mesh,
                  Appointment admin) {
    if (admin == Appointment::none) return sign_record(statement.kind, encode_fields(statement), key, mesh);
    Issuer issuer{};
    store_be(issuer.data(), std::to_underlying(admin));
    const Kind kind{static_cast<std::uint8_t>(std::to_underlying(statement.kind) + admin_kinds)};
    return sign_as(kind, issuer, encode_fields(statement), key, mesh);
}

Bytes consent_message(const Ticket& ticket, const PublicKeys& keys) {
    return Writer().bytes(as_bytes("shoal consent 1")).bytes(ticket).bytes(keys.dh.bytes).take();
}

Result<std::string> parse_name(std::string_view text) {
    std::string name = to_lower(text);
    const bool plain = name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-") == std::string::npos;
    if (plain && !name.empty() && name.size() <= max_label && name.front() != '-' && name.back() != '-') return name;
    return fail(
        "\"{}\" cannot be a name: a name is a DNS label, 1 to {} letters (a-z), digits and hyphens, with no "
        "hyphen at either end",
        printable(text, 80), max_label);
}

}  // namespace shoal::trust
