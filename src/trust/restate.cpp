// What of an admin's work outlasts it. Only what counts is signed anew, since the authority's word would give force to
// a record that has none as an admin's. Each keeps its version, so that it wins and loses against the same records.
#include <algorithm>

#include "trust/roster_state.hpp"

namespace shoal::trust {
namespace {

/// Also one that another admin has superseded, as that admin may be removed next.
std::optional<Statement> restate_place(const Directory::Entry& entry, Appointment admin) {
    if (!entry.member || entry.of_admin) return std::nullopt;
    const PublicKeys keys = entry.keys()->keys;
    const auto rank = [](const Record& place) {
        return std::tuple(place.kind == Kind::certificate, place.version, place.id);
    };
    const Record* newest = nullptr;
    Serial predecessor{};
    for (const RecordPointer& claim : entry.all) {
        const bool counts = claim->kind == Kind::certificate ? claim->keys == keys : claim == entry.admission;
        if (!counts || (claim->by_admin() && claim->admin != admin)) continue;
        predecessor = std::max(predecessor, claim->predecessor);
        if (newest == nullptr || rank(*claim) > rank(*newest)) newest = claim.get();
    }
    if (newest == nullptr || newest->admin != admin) return std::nullopt;

    Statement certificate = static_cast<const Statement&>(*newest);
    certificate.kind = Kind::certificate;
    certificate.keys = keys;
    certificate.predecessor = predecessor;
    // In the authority's name, this claim could displace an admin.
    const bool holds = newest == entry.place() && entry.standing == Standing::member;
    for (std::uint64_t* last :
         {&certificate.replaces.name, &certificate.replaces.address, &certificate.replaces.group}) {
        if (!holds || *last >= certificate.version) *last = 0;
    }
    if (certificate.policy > certificate.version) certificate.policy = 0;
    return certificate;
}

std::optional<Statement> restate_ending(const Directory::Entry& entry, Appointment admin) {
    const Record* strongest = nullptr;
    for (const RecordPointer& claim : entry.all) {
        const bool ends = claim->kind == Kind::revocation || claim->kind == Kind::withdrawal;
        if (ends && claim->admin == admin && (strongest == nullptr || claim->kind < strongest->kind))
            strongest = claim.get();
    }
    if (strongest == nullptr || entry.of_admin) return std::nullopt;
    return Statement{.kind = strongest->kind, .version = strongest->version, .serial = strongest->serial};
}

}  // namespace

std::vector<Statement> Roster::restate(Appointment admin) const {
    std::vector<Statement> statements;
    for (const auto& [serial, entry] : state_->directory.entries()) {
        if (auto place = restate_place(entry, admin)) statements.push_back(std::move(*place));
        if (auto ending = restate_ending(entry, admin)) statements.push_back(std::move(*ending));
    }

    std::map<std::pair<Prefix, Serial>, const Record*> assignments;
    Policies policies;
    for (const RecordPointer& record : log()) {
        if (!record->understood || (record->by_admin() && record->admin != admin)) continue;
        if (record->kind == Kind::policy) policies.add(record);
        if (record->kind != Kind::subnet) continue;
        const Record*& held = assignments[{record->prefix, record->serial}];
        if (held == nullptr || record->supersedes(*held)) held = record.get();
    }
    for (const auto& [subject, assignment] : assignments) {
        if (assignment->admin == admin && state_->has_effect(*assignment))
            statements.push_back(static_cast<const Statement&>(*assignment));
    }
    if (Appointment{load_be<std::uint64_t>(policies.signer().data())} == admin) {
        const PolicyState policy = policies.state();
        for (PolicyPart& part : split_policy(policy.bytes ? *policy.bytes : Bytes())) {
            statements.push_back({.kind = Kind::policy, .version = policy.version, .part = std::move(part)});
        }
    }
    return statements;
}

}  // namespace shoal::trust
