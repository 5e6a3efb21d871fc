#include "shoal/trust/roster.hpp"

#include <algorithm>

#include "directory.hpp"
#include "shoal/base/text.hpp"

namespace shoal::trust {

struct Roster::State {
    crypto::VerifyKey authority;
    std::vector<RecordPointer> log;
    std::map<RecordId, RecordPointer> records;
    std::uint64_t digest = 0;
    std::uint64_t latest_version = 0;

    RecordPointer settings;
    AddressPlan plan;
    std::vector<RecordPointer> gates;  ///< The newest first.
    std::vector<GateKey> gate_keys;
    std::map<std::pair<Prefix, Serial>, RecordPointer> grants;
    Directory directory;
    std::size_t not_understood = 0;
    /// Admissions under which a second acceptance has been seen.
    std::set<Serial> used_twice;

    void add(const RecordPointer& record);
    void add_gate(const RecordPointer& record);
    /// The key that must have signed a record, or nothing if the record that would give it is missing.
    [[nodiscard]] const crypto::VerifyKey* signer_of(const Record& record) const;
    [[nodiscard]] bool verify(const Record& record, const crypto::VerifyKey& signer) const;
    /// The grants of members in good standing, by prefix and then oldest first.
    [[nodiscard]] std::vector<const Record*> live_grants() const;
};

namespace {

/// Any number of members may be exits. Any other prefix has one owner.
bool same_exclusive_prefix(const Record* a, const Record* b) {
    return a->prefix == b->prefix && a->prefix.length != 0;
}

}  // namespace

void Roster::State::add(const RecordPointer& record) {
    if (!records.emplace(record->id, record).second) return;
    log.push_back(record);
    digest ^= record->id;
    latest_version = std::max(latest_version, record->version);
    if (!record->understood) {
        ++not_understood;
    } else if (record->kind == Kind::settings) {
        if (!settings || record->supersedes(*settings)) settings = record;
        plan = {settings->network, settings->network6};
    } else if (record->kind == Kind::gate) {
        add_gate(record);
    } else if (record->kind == Kind::subnet) {
        RecordPointer& held = grants[{record->prefix, record->serial}];
        if (!held || record->supersedes(*held)) held = record;
    } else {
        directory.add(record);
    }
}

void Roster::State::add_gate(const RecordPointer& record) {
    gates.insert(std::ranges::find_if(gates, [&](const auto& gate) { return record->supersedes(*gate); }), record);
    if (gates.size() > 2) gates.pop_back();
    gate_keys.clear();
    for (const RecordPointer& gate : gates) gate_keys.push_back(gate->gate);
}

const crypto::VerifyKey* Roster::State::signer_of(const Record& record) const {
    if (record.kind != Kind::acceptance && record.kind != Kind::leave) return &authority;
    const Directory::Entry* entry = directory.entry(record.serial);
    if (entry == nullptr) return nullptr;
    if (record.kind == Kind::acceptance) return entry->admission ? &entry->admission->one_time_key : nullptr;
    return entry->member ? &entry->member->signing_key : nullptr;
}

bool Roster::State::verify(const Record& record, const crypto::VerifyKey& signer) const {
    if (!record.signed_by(signer, authority)) return false;
    if (record.kind != Kind::acceptance) return true;
    const Ticket& ticket = directory.entry(record.serial)->admission->ticket;
    return record.keys.signing.verify(consent_message(ticket, record.keys), record.consent);
}

std::vector<const Record*> Roster::State::live_grants() const {
    std::vector<const Record*> live;
    for (const auto& [subject, grant] : grants) {
        const Directory::Entry* owner = directory.entry(grant->serial);
        if (grant->granted && owner != nullptr && owner->standing == Standing::member) live.push_back(grant.get());
    }
    std::ranges::sort(live, {}, [](const Record* grant) { return std::tie(grant->prefix, grant->version, grant->id); });
    return live;
}

Roster::Roster(const crypto::VerifyKey& authority) : state_(std::make_shared<State>()) {
    state_->authority = authority;
}

Roster::State& Roster::own_state() {
    if (state_.use_count() > 1) state_ = std::make_shared<State>(*state_);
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
    const auto held = state_->records.find(record.id);
    const bool known = held != state_->records.end();
    if (known && (record.kind != Kind::acceptance || record.keys == held->second->keys)) return {};

    const crypto::VerifyKey* signer = state_->signer_of(record);
    if (signer == nullptr) return fail("a record came without the one that names its signer");
    if (record.issuer != issuer_of(*signer)) return fail("a record was not issued by this mesh's authority");
    if (!known || !state_->used_twice.contains(record.serial)) {
        forged = !state_->verify(record, *signer);
        if (forged) return fail("a record has a bad signature");
        if (known) own_state().used_twice.insert(record.serial);
    }
    if (known) return fail("an invitation was used for a second key");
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
    if (generation() != before) own_state().directory.settle();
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
        if (!state_->records.contains(record->id)) own_state().add(record);
    }
    if (generation() != before) own_state().directory.settle();
}

void Roster::salvage(ByteView damaged) {
    while (!damaged.empty()) {
        Reader reader(damaged);
        auto record = Record::read(reader);
        bool forged = false;
        const bool whole = record && add_checked(std::move(*record), forged);
        damaged = whole ? reader.rest() : damaged.subspan(1);
    }
    own_state().directory.settle();
}

std::expected<const Member*, Refusal> Roster::admit(ByteView credential) {
    const auto refuse = [](std::string reason, Bytes proof = {}) {
        return std::unexpected(Refusal{std::move(reason), std::move(proof)});
    };
    std::optional<Record> claim;
    Reader reader(credential);
    while (auto record = Record::read(reader)) {
        if (record->kind == Kind::certificate || record->kind == Kind::acceptance) claim = std::move(record);
    }
    if (!claim || credential.size() > max_credential) return refuse("it shows no certificate");
    if (const auto merged = merge(credential); !merged) return refuse(merged.error().message);
    const Directory::Entry* entry = state_->directory.entry(claim->serial);
    if (!claim->understood || entry == nullptr || !entry->member) {
        return refuse("its certificate needs a later version of Shoal");
    }

    const Member& member = *entry->member;
    if (entry->ending) {
        const std::string_view what = entry->standing == Standing::left ? "has left" : "was revoked";
        return refuse(fmt::format("{} {}", member.name, what), with_issuers(*entry->ending));
    }
    if (entry->certificate && entry->certificate->id != claim->id) {
        return refuse(fmt::format("{} was moved to the group {}", member.name, member.group),
                      entry->certificate->bytes);
    }
    if (member.revoked) return refuse(fmt::format("the certificate of {} clashes with an earlier one", member.name));
    return &member;
}

Bytes Roster::credential(const Member& member) const {
    const Directory::Entry* entry = state_->directory.entry(member.serial);
    if (entry == nullptr || !entry->member) return {};
    if (entry->certificate) return entry->certificate->bytes;
    return with_issuers(*entry->acceptance);
}

Bytes Roster::welcome(const Member& member) const {
    return Writer().bytes(state_->settings->bytes).bytes(state_->gates.front()->bytes).bytes(credential(member)).take();
}

Bytes Roster::with_issuers(const Record& record) const {
    Writer run;
    const Directory::Entry* entry = state_->directory.entry(record.serial);
    if (entry != nullptr && record.kind == Kind::acceptance && entry->admission) run.bytes(entry->admission->bytes);
    if (entry != nullptr && record.kind == Kind::leave && entry->member) run.bytes(credential(*entry->member));
    return run.bytes(record.bytes).take();
}

Bytes Roster::encode() const {
    Writer run;
    for (const RecordPointer& record : state_->log) run.bytes(record->bytes);
    return run.take();
}

const crypto::VerifyKey& Roster::authority() const {
    return state_->authority;
}

const AddressPlan& Roster::plan() const {
    return state_->plan;
}

std::uint8_t Roster::horizon() const {
    return state_->settings->horizon;
}

std::span<const GateKey> Roster::gate_keys() const {
    return state_->gate_keys;
}

const Member* Roster::find(Address address) const {
    return state_->directory.find(address);
}

const Member* Roster::find(std::string_view name) const {
    return state_->directory.find(name);
}

const Member* Roster::find(const crypto::VerifyKey& key) const {
    const Member* member = state_->directory.holder(key);
    return member != nullptr && !member->revoked ? member : nullptr;
}

const Member* Roster::find(Serial serial) const {
    return standing(serial) == Standing::member ? state_->directory.entry(serial)->member.get() : nullptr;
}

Result<const Member*> Roster::named(std::string_view name) const {
    const auto label = parse_name(name);
    if (!label) return fail(label);
    if (const Member* member = find(*label)) return member;
    std::vector<std::string_view> names;
    Standing last = Standing::unknown;
    for (const auto& [serial, entry] : state_->directory.entries()) {
        if (entry.standing == Standing::member) names.push_back(entry.member->name);
        if (entry.place() != nullptr && entry.place()->name == *label) last = entry.standing;
    }
    if (last != Standing::unknown) return fail("{} is not a member ({})", *label, to_string(last));
    return fail("no member is named {}{}", *label, did_you_mean(*label, names));
}

Standing Roster::standing(Serial serial) const {
    const Directory::Entry* entry = state_->directory.entry(serial);
    return entry == nullptr ? Standing::unknown : entry->standing;
}

Standing Roster::standing(const crypto::VerifyKey& key) const {
    if (const Member* member = state_->directory.holder(key)) return standing(member->serial);
    const bool displaced = std::ranges::any_of(state_->directory.entries(), [&](const auto& item) {
        return item.second.standing == Standing::displaced && item.second.member->signing_key == key;
    });
    return displaced ? Standing::displaced : Standing::unknown;
}

std::vector<Member> Roster::members() const {
    std::vector<Member> all;
    for (const auto& [serial, entry] : state_->directory.entries()) {
        if (entry.member) all.push_back(*entry.member);
    }
    return all;
}

std::vector<RecordPointer> Roster::invited() const {
    std::vector<RecordPointer> open;
    for (const Serial serial : state_->directory.invited()) open.push_back(state_->directory.entry(serial)->admission);
    return open;
}

std::vector<Subnet> Roster::subnets() const {
    auto grants = state_->live_grants();
    grants.erase(std::unique(grants.begin(), grants.end(), same_exclusive_prefix), grants.end());
    std::vector<Subnet> in_force;
    in_force.reserve(grants.size());
    for (const Record* grant : grants) in_force.push_back({grant->prefix, find(grant->serial)->address});
    return in_force;
}

std::vector<std::string> Roster::warnings() const {
    std::vector<std::string> lines = state_->directory.clashes();
    const auto grants = state_->live_grants();
    for (std::size_t i = 1; i < grants.size(); ++i) {
        if (!same_exclusive_prefix(grants[i - 1], grants[i])) continue;
        lines.push_back(fmt::format("{0} was granted to {1} before {2}; run \"shoal subnet remove {2} {0}\"",
                                    to_string(grants[i]->prefix), find(grants[i - 1]->serial)->name,
                                    find(grants[i]->serial)->name));
    }
    for (const Serial serial : state_->used_twice) {
        const Member* member = find(serial);
        if (member == nullptr) continue;
        lines.push_back(fmt::format(
            "the invitation of {0} was used for a second key, which is refused; run \"shoal revoke {0}\" and invite "
            "it again",
            member->name));
    }
    if (state_->not_understood > 0) {
        lines.push_back(fmt::format("{} of the roster's records need a later version of Shoal; upgrade this member",
                                    state_->not_understood));
    }
    return lines;
}

Result<Address> Roster::free_address(std::string_view group) const {
    return state_->directory.free_address(group, plan());
}

std::uint64_t Roster::latest_version() const {
    return state_->latest_version;
}

std::uint64_t Roster::generation() const {
    return state_->log.size();
}

std::span<const RecordPointer> Roster::log() const {
    return state_->log;
}

const std::map<RecordId, RecordPointer>& Roster::records() const {
    return state_->records;
}

std::uint64_t Roster::digest() const {
    return state_->digest;
}

}  // namespace shoal::trust
