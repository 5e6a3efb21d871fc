#include "shoal/trust/authority.hpp"

#include <algorithm>

#include "shoal/base/text.hpp"

namespace shoal::trust {
namespace {

/// What an acceptance takes, as this version signs it.
constexpr std::size_t acceptance_size = 217;
/// What a welcome has room for, beside the settings, a gate key and its own wrapping.
constexpr std::size_t max_welcomed_credential = 592;

std::uint64_t version_after(std::uint64_t latest, WallTime now, Random& random) {
    const auto clock = static_cast<std::uint64_t>(std::max<std::int64_t>(0, now.time_since_epoch().count()));
    const std::uint64_t seconds = std::max((latest >> random_version_bits) + 1, clock);
    return seconds << random_version_bits | random.below(1U << random_version_bits);
}

/// A unique local /48, as RFC 4193 has it.
Prefix random_site(Random& random) {
    Prefix site{{{0xfd}}, 48};
    random.fill(std::span(site.ip.bytes).subspan(1, 5));
    return site;
}

/// For a place that is free now, so that whoever had any of it before has given it up.
Replaces last_holders(const Roster& roster, const Statement& place) {
    Replaces last;
    for (const RecordPointer& earlier : roster.log()) {
        if (earlier->serial == place.serial || earlier->version > place.version || roster.is_void(*earlier)) continue;
        const auto note = [&](std::uint64_t& version) { version = std::max(version, earlier->version); };
        if (earlier->name == place.name) note(last.name);
        if (earlier->address == place.address) note(last.address);
        if (earlier->address.group == place.address.group && earlier->group != place.group) note(last.group);
    }
    return last;
}

std::uint64_t policy_in_force(const Roster& roster, std::uint64_t before) {
    const PolicyState policy = roster.policy();
    return policy.kind == PolicyState::Kind::held && policy.version < before ? policy.version : 0;
}

/// Whom a serial was first issued to stand in for. The authority's word comes before any admin's.
Serial first_predecessor(const Roster& roster, Serial serial) {
    const Record* first = nullptr;
    const auto rank = [](const Record& place) { return std::tuple(place.by_admin(), place.version, place.id); };
    for (const RecordPointer& place : roster.log()) {
        if (place->serial != serial || place->name.empty() || !place->understood || roster.is_void(*place)) continue;
        if (first == nullptr || rank(*place) < rank(*first)) first = place.get();
    }
    return first != nullptr ? first->predecessor : Serial{};
}

void name_inviter(Statement& admission, const Inviter& inviter) {
    admission.inviter = inviter.serial;
    admission.way_in = inviter.way_in;
    admission.dial_until = inviter.dial_until;
}

/// The serials that lie idle because the same machine was admitted under another as well.
std::vector<Serial> spare_serials(const Roster& roster, const Member& member) {
    std::vector<Serial> spare;
    for (const Member& other : roster.members()) {
        const bool same_machine = other.signing_key == member.signing_key && other.serial != member.serial;
        if (same_machine && roster.standing(other.serial) == Standing::displaced) spare.push_back(other.serial);
    }
    return spare;
}

bool is_shut_out(const Roster& roster, const Member& member) {
    return roster.standing(member.serial) == Standing::displaced && roster.find(member.signing_key) == nullptr;
}

/// Whether anyone but its own serial has a place's address, or has given its group another name or number.
bool is_given_away(const Roster& roster, const Record& place) {
    const auto clashes = [&](const auto& other) {
        const bool same_number = other.address.group == place.address.group;
        return other.serial != place.serial &&
               (other.address == place.address || same_number != (other.group == place.group));
    };
    return std::ranges::any_of(roster.members(),
                               [&](const Member& other) { return !other.revoked && clashes(other); }) ||
           std::ranges::any_of(roster.invited(), [&](const RecordPointer& other) { return clashes(*other); });
}

}  // namespace

Authority::Authority(const crypto::SigningKey& key, Roster roster, Random& random, WallTime now)
    : key_(key), roster_(std::move(roster)), random_(&random), now_(now) {}

Result<Authority> Authority::found(const crypto::Key& seed, const Founding& founding, Random& random, WallTime now) {
    const AddressPlan plan{founding.network, random_site(random)};
    if (const auto usable = plan.check(); !usable) return fail(usable);
    const crypto::SigningKey key(seed);
    const std::uint64_t version = version_after(0, now, random);
    const Statement settings{.kind = Kind::settings,
                             .version = version,
                             .network = plan.network,
                             .network6 = plan.network6,
                             .horizon = founding.horizon};
    const Statement gate{.kind = Kind::gate, .version = version, .gate = {1, crypto::Secret<16>::generate(random)}};
    Writer records;
    records.bytes(sign_record(settings, key, key.public_key())).bytes(sign_record(gate, key, key.public_key()));
    auto roster = Roster::create(key.public_key(), records.view());
    if (!roster) return fail(roster);
    return Authority(key, std::move(*roster), random, now);
}

Result<Authority> Authority::resume(const crypto::Key& seed, Roster roster, Random& random, WallTime now) {
    const crypto::SigningKey key(seed);
    if (key.public_key() != roster.authority()) return fail("the authority key is that of another mesh");
    return Authority(key, std::move(roster), random, now);
}

Statement Authority::draft(Kind kind) {
    return {.kind = kind, .version = version_after(roster_.version_to_follow(appointment_, now_), now_, *random_)};
}

Result<> Authority::issue(const Statement& statement) {
    const Bytes record = sign_record(statement, key_, roster_.authority(), appointment_);
    if (statement.kind == Kind::admission) {
        const Record draft{{}, record, 0, {}, appointment_};
        const std::size_t credential = roster_.with_issuers(draft).size() + acceptance_size;
        if (credential > max_welcomed_credential) {
            return fail("the name{} are together {} characters too long{}",
                        statement.way_in.empty() ? " and the group" : ", the group and the address to dial",
                        credential - max_welcomed_credential,
                        appointment_ == Appointment::none ? "" : " for an admin's invitation");
        }
    }
    const auto merged = roster_.merge(record);
    if (!merged) return fail(merged);
    return {};
}

Result<> Authority::issue_ending(Kind kind, Serial serial) {
    Statement ending = draft(kind);
    ending.serial = serial;
    return issue(ending);
}

RecordPointer Authority::invitation_of(std::string_view name) const {
    for (const RecordPointer& admission : roster_.invited()) {
        if (admission->name == name) return admission;
    }
    return nullptr;
}

Result<> Authority::check_name_is_free(const std::string& name) const {
    if (roster_.find(name) != nullptr) {
        return fail("the name {0} is taken; choose another, or free it with \"shoal revoke {0}\"", name);
    }
    if (invitation_of(name)) {
        return fail("the name {0} is taken by an invitation; free it with \"shoal withdraw {0}\"", name);
    }
    return {};
}

Result<> Authority::check_key_is_new(const PublicKeys& keys) const {
    const Standing standing = roster_.standing(keys.signing);
    if (standing == Standing::unknown) return {};
    return fail("that machine's key cannot be used again ({}); there, run \"shoal leave\" and make a new request",
                to_string(standing));
}

Result<Statement> Authority::draft_newcomer(Kind kind, std::string_view name, std::string_view group,
                                            AddressOrder order) {
    const auto label = parse_name(name);
    if (!label) return fail(label);
    const auto group_label = parse_name(group);
    if (!group_label) return fail(group_label);
    if (const auto free = check_name_is_free(*label); !free) return fail(free);
    const auto address = roster_.free_address(*group_label, order, appointment_);
    if (!address) return fail(address);

    Statement statement = draft(kind);
    statement.serial = Serial{statement.version};
    statement.name = *label;
    statement.group = *group_label;
    statement.address = *address;
    statement.replaces = last_holders(roster_, statement);
    statement.policy = policy_in_force(roster_, statement.version);
    return statement;
}

Result<Member> Authority::admit(std::string_view name, std::string_view group, const PublicKeys& keys,
                                AddressOrder order) {
    if (const Member* holder = roster_.find(keys.signing)) {
        if (holder->name == to_lower(name) && holder->group == to_lower(group) && holder->dh_key == keys.dh) {
            return *holder;
        }
        return fail("that machine is already a member, as {} in the group {}", holder->name, holder->group);
    }
    if (const auto unused = check_key_is_new(keys); !unused) return fail(unused);
    auto certificate = draft_newcomer(Kind::certificate, name, group, order);
    if (!certificate) return fail(certificate);
    certificate->keys = keys;
    if (const auto issued = issue(*certificate); !issued) return fail(issued);
    return *roster_.find(certificate->serial);
}

Result<Serial> Authority::invite(std::string_view name, std::string_view group, const crypto::VerifyKey& one_time_key,
                                 const Ticket& ticket, const Inviter& inviter) {
    auto admission = draft_newcomer(Kind::admission, name, group);
    if (!admission) return fail(admission);
    admission->one_time_key = one_time_key;
    admission->ticket = ticket;
    name_inviter(*admission, inviter);
    if (const auto issued = issue(*admission); !issued) return fail(issued);
    return admission->serial;
}

Result<Serial> Authority::issue_successor(std::string_view name, Statement newcomer) {
    const auto label = parse_name(name);
    if (!label) return fail(label);
    const Record* place = roster_.last_place_named(*label);
    if (place == nullptr) return fail("there is nobody to replace: {}", roster_.named(*label).error().message);
    if (is_given_away(roster_, *place)) {
        return fail("the address that {} had, {}, has been given out again; admit it without --replace", *label,
                    to_string(roster_.plan().ip(place->address)));
    }
    if (const Member* member = roster_.find(place->serial)) {
        if (const auto ended = end_membership(Member(*member)); !ended) return fail(ended);
    }
    if (const auto withdrawn = invitation_of(*label) ? withdraw(*label) : Result<>(); !withdrawn)
        return fail(withdrawn);

    newcomer.version = draft(newcomer.kind).version;
    newcomer.serial = Serial{newcomer.version};
    newcomer.predecessor = place->serial;
    newcomer.name = place->name;
    newcomer.group = place->group;
    newcomer.address = place->address;
    newcomer.replaces = last_holders(roster_, newcomer);
    newcomer.policy = policy_in_force(roster_, newcomer.version);
    if (const auto issued = issue(newcomer); !issued) return fail(issued);
    for (const Prefix& prefix : roster_.assigned_to(place->serial)) {
        if (const auto assigned = issue_assignment(newcomer.serial, prefix, true); !assigned) return fail(assigned);
    }
    return newcomer.serial;
}

Result<Member> Authority::admit_in_place_of(std::string_view name, const PublicKeys& keys) {
    if (const auto unused = check_key_is_new(keys); !unused) return fail(unused);
    const auto serial = issue_successor(name, {.kind = Kind::certificate, .keys = keys});
    const auto member = serial ? roster_.named(name) : fail(serial);
    if (!member) return fail(member);
    return **member;
}

Result<Serial> Authority::invite_in_place_of(std::string_view name, const crypto::VerifyKey& one_time_key,
                                             const Ticket& ticket, const Inviter& inviter) {
    Statement admission{.kind = Kind::admission, .one_time_key = one_time_key, .ticket = ticket};
    name_inviter(admission, inviter);
    return issue_successor(name, admission);
}

Result<> Authority::withdraw(std::string_view name) {
    const auto label = parse_name(name);
    if (!label) return fail(label);
    const bool invited = invitation_of(*label) != nullptr;
    // Two copies of the authority may each have invited the name.
    while (const RecordPointer admission = invitation_of(*label)) {
        // Its appointment has come before its certificate, and no admin's withdrawal would end it.
        if (const auto allowed = check_may_change({.name = *label, .serial = admission->serial}); !allowed)
            return allowed;
        if (const auto issued = issue_ending(Kind::withdrawal, admission->serial); !issued) return issued;
    }
    if (invited) return {};
    if (roster_.find(*label) != nullptr) return fail("{0} has already joined; run \"shoal revoke {0}\"", *label);
    return fail("there is no open invitation for {}; \"shoal invitations\" lists them", *label);
}

Result<Member> Authority::member_to_revoke(std::string_view name) const {
    const std::string label = to_lower(name);
    std::optional<Member> departed;
    for (const Member& member : roster_.members()) {
        if (member.name != label) continue;
        if (is_shut_out(roster_, member)) return member;
        if (roster_.standing(member.serial) == Standing::left) departed = member;
    }
    const auto current = roster_.named(name);
    if (current) return **current;
    if (invitation_of(label)) return fail("{0} has not joined yet; run \"shoal withdraw {0}\"", label);
    // A leave is only the member's own word.
    if (departed) return *departed;
    return fail(current);
}

Result<> Authority::end_membership(const Member& member) {
    if (const auto allowed = check_may_change(member); !allowed) return allowed;
    if (const auto removed = roster_.is_admin(member.serial) ? remove_admin(member.serial) : Result<>(); !removed)
        return removed;
    std::vector<Serial> serials = spare_serials(roster_, member);
    serials.insert(serials.begin(), member.serial);
    for (const Serial serial : serials) {
        for (const RecordPointer& admission : roster_.invited()) {
            if (admission->inviter != serial) continue;
            if (const auto issued = issue_ending(Kind::withdrawal, admission->serial); !issued) return issued;
        }
        if (const auto issued = issue_ending(Kind::revocation, serial); !issued) return issued;
    }
    return {};
}

Result<Member> Authority::revoke(std::string_view name) {
    auto member = member_to_revoke(name);
    if (!member) return member;
    if (const auto ended = end_membership(*member); !ended) return fail(ended);
    member->revoked = true;
    return member;
}

Result<Member> Authority::reissue(const Member& wanted) {
    if (const auto allowed = check_may_change(*roster_.find(wanted.serial)); !allowed) return fail(allowed);
    // A later version would lose the name to a member that it now shuts out.
    for (const Member& other : roster_.members()) {
        if (other.name == wanted.name && is_shut_out(roster_, other)) {
            return fail("two members claim the name {0}; first run \"shoal revoke {0}\"", other.name);
        }
    }
    // Of one machine's serials the earliest place holds, so the spare ones must stay later.
    std::vector<Serial> serials = spare_serials(roster_, wanted);
    serials.insert(serials.begin(), wanted.serial);
    for (const Serial serial : serials) {
        Statement certificate = draft(Kind::certificate);
        certificate.serial = serial;
        certificate.name = wanted.name;
        certificate.group = wanted.group;
        certificate.address = wanted.address;
        certificate.keys = {wanted.signing_key, wanted.dh_key};
        // The record that says these may cease to count, or never reach a member that has this one.
        certificate.predecessor = first_predecessor(roster_, serial);
        certificate.policy = std::min(roster_.place(serial)->policy, policy_in_force(roster_, certificate.version));
        if (serial == wanted.serial) certificate.replaces = last_holders(roster_, certificate);
        if (const auto current = check_in_force(certificate.version, roster_.place(serial)->version); !current)
            return fail(current);
        if (const auto issued = issue(certificate); !issued) return fail(issued);
    }
    const auto changed = roster_.named(wanted.name);
    if (!changed) return fail(changed);
    return **changed;
}

Result<Member> Authority::move(std::string_view name, std::string_view group) {
    const auto member = roster_.named(name);
    if (!member) return fail(member);
    const auto group_label = parse_name(group);
    if (!group_label) return fail(group_label);
    if ((*member)->group == *group_label) return **member;
    const auto address = roster_.free_address(*group_label, AddressOrder::ascending, appointment_);
    if (!address) return fail(address);
    Member moved = **member;
    moved.group = *group_label;
    moved.address = *address;
    return reissue(moved);
}

Result<Member> Authority::rename(std::string_view name, std::string_view new_name) {
    const auto member = roster_.named(name);
    if (!member) return fail(member);
    const auto label = parse_name(new_name);
    if (!label) return fail(label);
    if ((*member)->name == *label) return **member;
    if (const auto free = check_name_is_free(*label); !free) return fail(free);
    Member renamed = **member;
    renamed.name = *label;
    return reissue(renamed);
}

Result<> Authority::rotate_gate() {
    if (const auto allowed = check_is_authority("change the gate key"); !allowed) return allowed;
    Statement gate = draft(Kind::gate);
    gate.gate = {static_cast<std::uint8_t>(roster_.gate_keys().front().number + 1),
                 crypto::Secret<16>::generate(*random_)};
    gate.endings = roster_.endings_before(gate.version);
    gate.admin_revocations = roster_.admin_revocations_before(gate.version);
    return issue(gate);
}

}  // namespace shoal::trust
