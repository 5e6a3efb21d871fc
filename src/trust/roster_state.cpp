// What each record does to a roster.
#include "trust/roster_state.hpp"

#include <algorithm>

namespace shoal::trust {

bool Roster::State::wants(const Record& record) const {
    if (records.contains(record.id)) return false;
    if (record.kind == Kind::acceptance && used_twice.contains({record.serial, record.issuer})) return false;
    // What hangs on a void record is as void, and those who have yet to hear of the removal still send it.
    if (is_signed_by_member(record.kind)) return admins.removals().empty() || issuer_record(record) != nullptr;
    if (!admins.is_removed(record.admin)) return true;
    // A removed admin cannot grow the roster, beyond one revocation for each member. Those only raise a warning.
    const Directory::Entry* entry = directory.entry(record.serial);
    return record.kind == Kind::revocation && record.understood && entry != nullptr && entry->place() != nullptr;
}

void Roster::State::add(const RecordPointer& record) {
    if (!wants(*record)) return;
    log.push_back(record);
    apply(record);
    if (!record->understood || record->by_admin()) return;
    const Appointments::Effect effect = admins.add(record);
    if (effect == Appointments::Effect::protects) stale = true;
    if (effect == Appointments::Effect::voids) rebuild();
}

void Roster::State::settle() {
    if (stale) rebuild();
    directory.settle();
}

void Roster::State::apply(const RecordPointer& record) {
    records.emplace(record->id, record);
    digest ^= record->id;
    if (admins.is_removed(record->admin)) {
        void_revocations.emplace(record->admin, record->serial);
        return;
    }
    if (record->by_admin()) {
        admin_versions[record->admin].insert(record->version);
    } else {
        latest_version = std::max(latest_version, record->version);
    }
    if (!record->understood) {
        ++not_understood;
        return;
    }
    policies.hear_of(record->policy);
    switch (record->kind) {
    case Kind::settings:
        if (!settings || record->supersedes(*settings)) settings = record;
        plan = {settings->network, settings->network6};
        break;
    case Kind::gate: add_gate(record); break;
    case Kind::policy: policies.add(record); break;
    case Kind::subnet: {
        RecordPointer& held = assignments[{record->prefix, record->serial}];
        if (!held || record->supersedes(*held)) held = record;
        break;
    }
    case Kind::certificate:
    case Kind::admission:
    case Kind::leave: directory.add(record); break;
    case Kind::acceptance: {
        directory.add(record);
        const auto is_earlier = [&](const RecordPointer& other) {
            return other != record && other->kind == Kind::acceptance && other->issuer == record->issuer;
        };
        if (std::ranges::any_of(directory.entry(record->serial)->all, is_earlier))
            used_twice.emplace(record->serial, record->issuer);
        break;
    }
    case Kind::revocation:
    case Kind::withdrawal:
        directory.add(record);
        if (!record->by_admin()) ending_versions.push_back(record->version);
        if (record->by_admin() && record->kind == Kind::revocation)
            admin_revocation_versions.push_back(record->version);
        break;
    case Kind::nomination:
    case Kind::candidacy:
    case Kind::appointment:
    case Kind::removal:
    case Kind::reinstatement: break;
    }
}

void Roster::State::rebuild() {
    Protected shielded;
    for (const auto& [admin, appointment] : admins.all()) {
        if (!admins.is_removed(admin)) shielded.serials.insert(appointment->serial);
    }
    for (const RecordPointer& record : log) {
        const bool certifies = record->kind == Kind::certificate && record->understood && !record->by_admin();
        if (certifies && shielded.serials.contains(record->serial)) shielded.keys.insert(record->keys.signing);
    }
    const Policies former = std::move(policies);
    static_cast<RosterView&>(*this) = {.directory = Directory(std::move(shielded))};

    // A record may now hang on one that was signed anew, and so came after it.
    for (const bool dependent : {false, true}) {
        for (const RecordPointer& record : log) {
            const bool hangs = is_signed_by_member(record->kind) || admins.is_removed(record->admin);
            if (hangs == dependent && wants(*record)) apply(record);
        }
    }
    policies.reuse(former);
    note_voided_policies();
    stale = false;
}

void Roster::State::note_voided_policies() {
    std::map<Appointment, Policies> lost;
    for (const RecordPointer& record : log) {
        if (record->kind == Kind::policy && record->understood && admins.is_removed(record->admin))
            lost[record->admin].add(record);
    }
    for (const auto& [admin, its] : lost) {
        const Record& removal = *admins.removals().at(admin);
        if (its.state().version > removal.seen_policy) policies.voided(its.state().version, removal.version);
    }
}

void Roster::State::add_gate(const RecordPointer& record) {
    gates.insert(std::ranges::find_if(gates, [&](const auto& gate) { return record->supersedes(*gate); }), record);
    if (gates.size() > 2) gates.pop_back();
    gate_keys.clear();
    for (const RecordPointer& gate : gates) gate_keys.push_back(gate->gate);
}

RecordPointer Roster::State::issuer_record(const Record& record) const {
    if (record.by_admin()) return admins.find(record.admin);
    if (record.kind == Kind::candidacy) {
        const Appointments::Nomination* nomination = admins.nomination(record.serial, record.version);
        return nomination != nullptr ? nomination->record : nullptr;
    }
    const Directory::Entry* entry = directory.entry(record.serial);
    return entry != nullptr && is_signed_by_member(record.kind) ? entry->signer_of(record) : nullptr;
}

const crypto::VerifyKey* Roster::State::signer_of(const Record& record) const {
    if (!is_signed_by_member(record.kind) && !record.by_admin()) return &authority;
    const RecordPointer issuer = issuer_record(record);
    if (!issuer) return nullptr;
    if (record.by_admin()) return &issuer->admin_key;
    return record.kind == Kind::acceptance ? &issuer->one_time_key : &issuer->keys.signing;
}

bool Roster::State::verify(const Record& record, const crypto::VerifyKey& signer) const {
    if (!record.signed_by(signer, authority)) return false;
    if (record.kind != Kind::acceptance) return true;
    return record.keys.signing.verify(consent_message(issuer_record(record)->ticket, record.keys), record.consent);
}

bool Roster::State::has_effect(const Record& assignment) const {
    return !assignment.by_admin() ||
           (!plan.network.contains(assignment.prefix) && !plan.network6.contains(assignment.prefix));
}

std::vector<const Record*> Roster::State::live_assignments() const {
    std::vector<const Record*> live;
    for (const auto& [subject, assignment] : assignments) {
        const Directory::Entry* owner = directory.entry(assignment->serial);
        if (!has_effect(*assignment)) continue;
        if (assignment->assigned && owner != nullptr && owner->standing == Standing::member)
            live.push_back(assignment.get());
    }
    std::ranges::sort(live, {}, [](const Record* assignment) {
        return std::tie(assignment->prefix, assignment->version, assignment->id);
    });
    return live;
}

}  // namespace shoal::trust
