// Appointing and removing admins, and what an admin may not do.
#include <algorithm>
#include <set>
#include <utility>

#include "shoal/base/text.hpp"
#include "shoal/trust/authority.hpp"
#include "trust/policies.hpp"

namespace shoal::trust {
namespace {

/// A serial's keys change when the admin that gave them is removed, and the former keys must not answer for it.
bool is_nominated(const Roster& roster, const Member& member) {
    const Record* nomination = roster.nomination(member.serial);
    return nomination != nullptr && nomination->keys == PublicKeys{member.signing_key, member.dh_key};
}

/// The serials that this admin alone has brought into being.
std::set<Serial> serials_made_by(const Roster& roster, Appointment admin) {
    std::set<Serial> made;
    for (const RecordPointer& record : roster.log()) {
        const bool founds = !record->name.empty() && Serial{record->version} == record->serial;
        if (founds && record->admin == admin) made.insert(record->serial);
    }
    for (const RecordPointer& record : roster.log()) {
        if (record->name.empty() || record->admin == admin || roster.is_void(*record)) continue;
        if (!record->by_admin() || Serial{record->version} == record->serial) made.erase(record->serial);
    }
    return made;
}

/// One of which parts are missing can be neither read nor signed anew, so it counts as unseen.
std::uint64_t newest_whole_policy(const Roster& roster, Appointment admin) {
    Policies policies;
    for (const RecordPointer& record : roster.log()) {
        if (record->admin == admin && record->kind == Kind::policy && record->understood) policies.add(record);
    }
    return policies.state().version;
}

/// The records that make `kept` out of `all`, once the admin's own are void.
std::vector<Statement> removal_parts(const Roster& all, const Roster& kept, Appointment admin, std::uint64_t version) {
    std::vector<Statement> parts = kept.restate(admin);
    std::set<Serial> to_withdraw = serials_made_by(all, admin);
    std::set<Serial> revoked;
    for (Statement& part : parts) {
        if (part.kind != Kind::subnet) to_withdraw.erase(part.serial);
        if (part.kind == Kind::revocation) revoked.insert(part.serial);
        // A gate key counts the endings before it, so none is put there afterwards.
        if (part.kind == Kind::revocation || part.kind == Kind::withdrawal) part.version = version;
    }
    for (const Serial serial : to_withdraw) {
        parts.push_back({.kind = Kind::withdrawal, .version = version, .serial = serial});
    }
    for (const RecordPointer& record : all.log()) {
        if (record->admin != admin || record->kind != Kind::revocation) continue;
        // A part that was counted twice would keep the removal from ever being complete.
        if (!revoked.insert(record->serial).second) continue;
        parts.push_back({.kind = Kind::reinstatement, .version = version, .serial = record->serial, .removed = admin});
    }
    // Newcomers may have been told of a policy that is cut off, and wait for one at least as new.
    const PolicyState policy = kept.policy();
    const bool policy_is_cut = policy.version != all.policy().version;
    if (policy_is_cut && policy.kind != PolicyState::Kind::missing) {
        std::erase_if(parts, [&](const Statement& part) { return part.kind == Kind::policy; });
        const std::uint64_t follows = policy.version < version ? policy.version : 0;
        for (PolicyPart& part : split_policy(policy.bytes ? *policy.bytes : Bytes())) {
            parts.push_back({.kind = Kind::policy, .version = version, .part = std::move(part), .policy = follows});
        }
    }
    return parts;
}

}  // namespace

Result<Authority> Authority::resume_as_admin(const crypto::Key& seed, Roster roster, Random& random, WallTime now) {
    const crypto::SigningKey key(seed);
    for (const Admin& admin : roster.admins()) {
        if (admin.removed || admin.key != key.public_key() || roster.find(admin.serial) == nullptr) continue;
        Authority signer(key, std::move(roster), random, now);
        signer.appointment_ = admin.appointment;
        return signer;
    }
    return fail("the authority has not appointed this machine's admin key");
}

Result<> Authority::check_is_authority(std::string_view action) const {
    if (appointment_ == Appointment::none) return {};
    return fail("an admin cannot {}; that needs the mesh's authority key", action);
}

Result<> Authority::check_may_change(const Member& member) const {
    if (appointment_ == Appointment::none || !roster_.is_admin(member.serial)) return {};
    return fail("{} is an admin, so only the authority key can revoke, replace, rename or move it", member.name);
}

Result<> Authority::check_in_force(std::uint64_t signed_version, std::uint64_t in_force) const {
    if (signed_version > in_force) return {};
    const auto log = roster_.log();
    const auto rival = std::ranges::find_if(
        log, [&](const RecordPointer& record) { return record->version == in_force && !roster_.is_void(*record); });
    const std::vector<Admin> admins = roster_.admins();
    const auto admin =
        rival == log.end() ? admins.end() : std::ranges::find(admins, (*rival)->admin, &Admin::appointment);
    return fail(
        R"(this would have no effect, as {0} has signed a record about it that is dated over a year ahead; check this machine's clock, or have the authority run "shoal admin remove {0}")",
        admin != admins.end() ? roster_.name_of(admin->serial) : "an admin");
}

Result<Serial> Authority::nominate(std::string_view name) {
    if (const auto allowed = check_is_authority("appoint admins"); !allowed) return fail(allowed);
    const auto found = roster_.named(name);
    if (!found) return fail(found);
    const Member member = **found;
    if (roster_.is_admin(member.serial) || is_nominated(roster_, member)) return member.serial;
    Statement nomination = draft(Kind::nomination);
    nomination.serial = member.serial;
    nomination.keys = {member.signing_key, member.dh_key};
    if (const auto issued = issue(nomination); !issued) return fail(issued);
    return member.serial;
}

Result<Member> Authority::appoint(std::string_view name) {
    if (const auto allowed = check_is_authority("appoint admins"); !allowed) return fail(allowed);
    const auto found = roster_.named(name);
    if (!found) return fail(found);
    Member member = **found;
    if (roster_.is_admin(member.serial)) return member;
    const Record* candidacy = roster_.candidacy(member.serial);
    if (candidacy == nullptr || !is_nominated(roster_, member))
        return fail("{} has not sent its admin key yet", member.name);
    // Only the authority's own word counts about an admin.
    if (const Record* place = roster_.place(member.serial); place->by_admin() || place->kind != Kind::certificate) {
        if (const auto certified = reissue(member); !certified) return certified;
    }
    Statement appointment = draft(Kind::appointment);
    appointment.serial = member.serial;
    appointment.admin_key = candidacy->admin_key;
    if (const auto issued = issue(appointment); !issued) return fail(issued);
    return member;
}

Result<Serial> Authority::admin_named(std::string_view name) const {
    const auto label = parse_name(name);
    if (!label) return fail(label);
    std::optional<Admin> best;
    for (const Admin& admin : roster_.admins()) {
        if (roster_.name_of(admin.serial) == *label && (!best || best->removed)) best = admin;
    }
    if (best) return best->serial;
    if (const auto member = roster_.named(name); !member) return fail(member);
    return fail("{} is not an admin; \"shoal admin list\" shows who is", *label);
}

Result<> Authority::remove_admin(Serial serial, const Keep& keep) {
    if (const auto allowed = check_is_authority("remove admins"); !allowed) return allowed;
    const bool again = !roster_.is_admin(serial);
    for (const Admin& admin : roster_.admins()) {
        if (admin.serial != serial) continue;
        if (const auto issued = admin.removed ? Result<>() : issue_admin_removal(admin, keep); !issued) return issued;
        for (const Serial member : again ? roster_.undone_revocations(admin.appointment) : std::vector<Serial>()) {
            Statement reinstatement = draft(Kind::reinstatement);
            reinstatement.serial = member;
            reinstatement.removed = admin.appointment;
            if (const auto issued = issue(reinstatement); !issued) return issued;
        }
    }
    return {};
}

Result<> Authority::issue_admin_removal(const Admin& admin, const Keep& keep) {
    const std::uint64_t plausible = roster_.plausible_version(now_);
    const Roster kept = roster_.without([&](const Record& record) {
        return record.admin == admin.appointment && (record.version > plausible || (keep && !keep(record)));
    });
    Statement removal = draft(Kind::removal);
    removal.serial = admin.serial;
    removal.removed = admin.appointment;
    removal.seen_policy = newest_whole_policy(roster_, admin.appointment);
    Writer records;
    for (Statement& part : removal_parts(roster_, kept, admin.appointment, removal.version)) {
        part.part_of = removal.version;
        records.bytes(sign_record(part, key_, roster_.authority()));
        ++removal.parts;
    }
    const auto merged = roster_.merge(records.bytes(sign_record(removal, key_, roster_.authority())).view());
    if (!merged) return fail(merged);
    return {};
}

}  // namespace shoal::trust
