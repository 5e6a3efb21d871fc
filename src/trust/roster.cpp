// What a roster takes in, and what it hands on.
#include "shoal/trust/roster.hpp"

#include <algorithm>
#include <atomic>
#include <ranges>
#include <utility>

#include "trust/roster_state.hpp"

namespace shoal::trust {
namespace {

constexpr std::size_t max_proof = 960;

/// Adds the appointments of the admins that have signed anything about these serials, since the bearer may hold the
/// removal of one. They come before the rest of the proof, which a thief can make too large to send.
Bytes with_admins(ByteView proof, const Appointments& admins, std::initializer_list<const Directory::Entry*> entries) {
    std::set<Appointment> signers;
    for (const Directory::Entry* entry : entries) {
        if (entry == nullptr) continue;
        for (const RecordPointer& claim : entry->all) signers.insert(claim->admin);
    }
    Writer run;
    for (const Appointment signer : signers) {
        const RecordPointer appointment = admins.find(signer);
        if (appointment && run.size() + appointment->bytes.size() <= max_proof) run.bytes(appointment->bytes);
    }
    if (run.size() + proof.size() <= max_proof) run.bytes(proof);
    return run.take();
}

}  // namespace

Roster::Roster(const crypto::VerifyKey& authority) : state_(std::make_shared<State>()) {
    state_->authority = authority;
}

Roster::State& Roster::own_state() {
    if (state_.use_count() > 1) state_ = std::make_shared<State>(*state_);
    // Another thread may just have dropped the last other copy. This orders its reads before our writes.
    std::atomic_thread_fence(std::memory_order_acquire);
    return *state_;
}

Result<Roster> Roster::build(const crypto::VerifyKey& authority, ByteView records, Check check) {
    Roster roster(authority);
    if (const auto added = roster.add_run(records, check); !added) return fail(added);
    if (!roster.state_->settings || roster.state_->gates.empty()) return fail("the mesh's settings are missing");
    return roster;
}

Result<Roster> Roster::create(const crypto::VerifyKey& authority, ByteView records) {
    return build(authority, records, Check::signatures);
}

Result<Roster> Roster::restore(const crypto::VerifyKey& authority, ByteView records) {
    return build(authority, records, Check::nothing);
}

Result<> Roster::add_checked(Record record, bool& forged) {
    if (!state_->wants(record)) return {};
    const crypto::VerifyKey* signer = state_->signer_of(record);
    if (signer == nullptr) return fail("a record came without the one that names its signer");
    if (!record.by_admin() && record.issuer != issuer_of(*signer))
        return fail("a record was not issued by this mesh's authority");
    if (record.by_admin() && record.understood && record.version <= std::to_underlying(record.admin))
        return fail("an admin's record is older than its appointment");
    forged = !state_->verify(record, *signer);
    if (forged) return fail("a record has a bad signature");
    own_state().add(std::make_shared<const Record>(std::move(record)));
    return {};
}

Result<std::size_t> Roster::add_run(ByteView records, Check check) {
    const std::uint64_t before = generation();
    Reader reader(records);
    Result<> outcome;
    // A bad signature ends the run, so that a message can waste only one check.
    bool forged = false;
    while (!forged) {
        auto record = Record::read(reader);
        if (!record) break;
        if (check == Check::nothing) {
            own_state().add(std::make_shared<const Record>(std::move(*record)));
        } else if (auto added = add_checked(std::move(*record), forged); !added && outcome) {
            outcome = std::move(added);
        }
    }
    if (generation() != before) own_state().settle();
    if (!reader.ok()) return fail("a record is malformed");
    if (!outcome) return fail(outcome);
    return generation() - before;
}

Result<std::size_t> Roster::merge(ByteView records) {
    return add_run(records, Check::signatures);
}

void Roster::absorb(const Roster& other) {
    if (other.authority() != authority()) return;
    const std::uint64_t before = generation();
    for (const RecordPointer& record : other.log()) {
        if (state_->wants(*record)) own_state().add(record);
    }
    if (generation() != before) own_state().settle();
}

void Roster::salvage(ByteView damaged) {
    while (!damaged.empty()) {
        Reader reader(damaged);
        auto record = Record::read(reader);
        bool forged = false;
        const bool whole = record && add_checked(std::move(*record), forged);
        damaged = whole ? reader.rest() : damaged.subspan(1);
    }
    own_state().settle();
}

std::expected<const Member*, Refusal> Roster::admit(ByteView credential) {
    const auto refuse = [](std::string reason, Bytes proof = {}) {
        if (proof.size() > max_proof) proof.clear();
        return std::unexpected(Refusal{std::move(reason), std::move(proof)});
    };
    std::optional<Record> claim;
    bool voided = false;
    Reader reader(credential);
    while (auto record = Record::read(reader)) {
        voided = voided || is_void(*record);
        if (record->kind == Kind::certificate || record->kind == Kind::acceptance) claim = std::move(record);
    }
    if (!claim || credential.size() > max_credential) return refuse("it shows no certificate");
    const auto merged = merge(credential);
    const Directory::Entry* entry = state_->directory.entry(claim->serial);
    if (!merged) return refuse(merged.error().message, with_admins({}, state_->admins, {entry}));
    if (voided && (entry == nullptr || !entry->member)) {
        return refuse("it was admitted by an admin that has been removed",
                      entry != nullptr && entry->ending ? with_issuers(*entry->ending) : Bytes());
    }
    if (entry != nullptr && entry->contested)
        return refuse("admins have given its place to different keys", with_admins({}, state_->admins, {entry}));
    const bool has_place = entry != nullptr && entry->member;
    if (!has_place && claim->by_admin() && is_admin(claim->serial)) {
        // The bearer answers with its removal, if there has been one.
        return refuse("it is an admin, and shows another admin's certificate", to_bytes(appointment_of(claim->serial)));
    }
    if (!claim->understood || !has_place) {
        return refuse("its certificate needs a later version of Shoal");
    }

    const Member& member = *entry->member;
    if (entry->ending) {
        const std::string_view what = entry->standing == Standing::left ? "has left" : "was revoked";
        return refuse(fmt::format("{} {}", member.name, what), with_issuers(*entry->ending));
    }
    if (claim->keys != PublicKeys{member.signing_key, member.dh_key}) {
        return refuse(fmt::format("the invitation of {} was used for a second key", member.name));
    }
    // One that shows a void credential needs the whole removal, which only a link can bring.
    if (entry->certificate && entry->certificate->id != claim->id && !voided) {
        // An admin's later certificate gives way only to the bearer's own appointment.
        return refuse(
            fmt::format("its certificate is outdated: it is now {} in the group {}", member.name, member.group),
            Writer().bytes(with_issuers(*entry->certificate)).bytes(appointment_of(member.serial)).take());
    }
    if (!member.revoked) return &member;
    // With the rival's records the bearer sees why. If the rival is its own other admission, it takes that up.
    Writer proof;
    const Directory::Entry* rival = nullptr;
    if (const auto obstacle = state_->directory.obstacle(member)) {
        rival = state_->directory.entry(obstacle->holder->serial);
        proof.bytes(this->credential(*obstacle->holder)).bytes(appointment_of(obstacle->holder->serial));
        if (rival->ending) proof.bytes(with_issuers(*rival->ending));
    }
    return refuse(fmt::format("the certificate of {} clashes with an earlier one", member.name),
                  with_admins(proof.view(), state_->admins, {entry, rival}));
}

Bytes Roster::credential(const Member& member) const {
    const Directory::Entry* entry = state_->directory.entry(member.serial);
    if (entry == nullptr || !entry->member) return {};
    return with_issuers(*entry->keys());
}

Bytes Roster::welcome(const Member& member) const {
    return Writer().bytes(state_->settings->bytes).bytes(state_->gates.front()->bytes).bytes(credential(member)).take();
}

Bytes Roster::with_issuers(const Record& record) const {
    std::vector<RecordPointer> chain;
    for (auto issuer = state_->issuer_record(record); issuer; issuer = state_->issuer_record(*issuer)) {
        chain.push_back(issuer);
    }
    Writer run;
    // A void revocation is taken only after its member's place.
    const Record* revoked = record.kind == Kind::revocation && is_void(record) ? place(record.serial) : nullptr;
    if (revoked != nullptr) run.bytes(with_issuers(*revoked));
    for (const RecordPointer& issuer : chain | std::views::reverse) run.bytes(issuer->bytes);
    if (record.kind == Kind::acceptance && !chain.empty()) {
        // Whoever learns of both from us takes the same one for the first.
        const RecordPointer first = state_->directory.entry(record.serial)->acceptance_of(*chain.front());
        if (first && first->id != record.id) run.bytes(first->bytes);
    }
    return run.bytes(record.bytes).take();
}

Roster Roster::without(const std::function<bool(const Record&)>& drop) const {
    Roster rest(authority());
    for (const RecordPointer& record : log()) {
        if (!drop(*record) && rest.state_->signer_of(*record) != nullptr) rest.state_->add(record);
    }
    rest.state_->settle();
    return rest;
}

std::uint32_t Roster::endings_before(std::uint64_t version) const {
    const auto earlier = [&](std::uint64_t each) { return each < version; };
    return static_cast<std::uint32_t>(std::ranges::count_if(state_->ending_versions, earlier));
}

std::uint32_t Roster::admin_revocations_before(std::uint64_t version) const {
    const auto earlier = [&](std::uint64_t each) { return each < version; };
    return static_cast<std::uint32_t>(std::ranges::count_if(state_->admin_revocation_versions, earlier));
}

bool Roster::may_share(const Record& record) const {
    const auto& removed = state_->admins.removals();
    if (!removed.empty() && !state_->records.contains(record.id)) return false;
    if (record.endings > 0 && endings_before(record.version) < record.endings) return false;
    // A later removal of an admin has voided some of the revocations that were counted.
    const auto is_later = [&](const auto& item) { return item.second->version > record.version; };
    return record.admin_revocations == 0 || admin_revocations_before(record.version) >= record.admin_revocations ||
           std::ranges::any_of(removed, is_later);
}

bool Roster::withholds_gate() const {
    return !may_share(*state_->gates.front());
}

Bytes Roster::encode() const {
    Writer run;
    for (const RecordPointer& record : state_->log) run.bytes(record->bytes);
    return run.take();
}

}  // namespace shoal::trust
