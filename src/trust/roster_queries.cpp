// The look-ups that a roster answers.
#include <algorithm>

#include "shoal/base/text.hpp"
#include "trust/roster_state.hpp"

namespace shoal::trust {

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

std::string Roster::name_at(Address address) const {
    const Member* member = find(address);
    return member != nullptr ? member->name : to_string(plan().ip(address));
}

std::size_t Roster::member_count() const {
    return state_->directory.member_count();
}

std::size_t Roster::member_count(Group group) const {
    return state_->directory.member_count(group);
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
    const Member* member = state_->directory.holder(key);
    const Standing held = member != nullptr ? standing(member->serial) : Standing::unknown;
    if (held != Standing::unknown && held != Standing::withdrawn) return held;
    const bool displaced = std::ranges::any_of(state_->directory.entries(), [&](const auto& item) {
        return item.second.standing == Standing::displaced && item.second.member->signing_key == key;
    });
    return displaced ? Standing::displaced : held;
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

std::vector<RecordPointer> Roster::dialled_admissions() const {
    std::vector<RecordPointer> admissions;
    for (const auto& [serial, entry] : state_->directory.entries()) {
        if (entry.admission && !entry.admission->way_in.empty()) admissions.push_back(entry.admission);
    }
    return admissions;
}

std::vector<Subnet> Roster::subnets() const {
    const auto assignments = state_->live_assignments();
    std::vector<Subnet> in_force;
    in_force.reserve(assignments.size());
    for (const Record* assignment : assignments)
        in_force.push_back({assignment->prefix, find(assignment->serial)->address});
    return in_force;
}

std::vector<std::string> Roster::warnings() const {
    std::vector<std::string> lines = state_->directory.clashes(plan());
    for (const auto& [serial, one_time_key] : state_->used_twice) {
        const Member* member = find(serial);
        if (member == nullptr) continue;
        lines.push_back(fmt::format(
            "the invitation of {0} was used for a second key, which is refused; run \"shoal revoke {0}\" and invite "
            "it again",
            member->name));
    }
    std::ranges::move(state_->admin_warnings(*this), std::back_inserter(lines));
    if (state_->not_understood > 0) {
        lines.push_back(fmt::format("{} of the roster's records need a later version of Shoal; upgrade this member",
                                    state_->not_understood));
    }
    return lines;
}

Result<Address> Roster::free_address(std::string_view group, AddressOrder order, Appointment signer) const {
    const auto& appointed = state_->admins.all();
    if (appointed.empty()) return state_->directory.free_address(group, plan(), order, std::nullopt);
    // The authority starts at the bottom, and the admins in turn at 1/2, 1/4, 3/4, 1/8 and so on of the group.
    auto turn = static_cast<unsigned>(std::distance(appointed.begin(), appointed.upper_bound(signer)));
    unsigned start = 1;
    for (unsigned step = plan().max_hosts() / 2U; turn != 0; turn /= 2, step /= 2) start += turn % 2 * step;
    return state_->directory.free_address(group, plan(), order, static_cast<std::uint16_t>(start));
}

const Record* Roster::place(Serial serial) const {
    const Directory::Entry* entry = state_->directory.entry(serial);
    return entry != nullptr ? entry->place() : nullptr;
}

const Record* Roster::ending(Serial serial) const {
    const Directory::Entry* entry = state_->directory.entry(serial);
    return entry != nullptr ? entry->ending.get() : nullptr;
}

const Record* Roster::last_place_named(std::string_view name) const {
    if (const Member* member = find(name)) return place(member->serial);
    const Record* last = nullptr;
    for (const auto& [serial, entry] : state_->directory.entries()) {
        const bool counts = entry.predecessor != Serial{} || (entry.member && entry.standing != Standing::withdrawn);
        if (!counts || entry.standing == Standing::displaced || entry.place()->name != name) continue;
        if (last == nullptr || entry.place()->supersedes(*last)) last = entry.place();
    }
    return last;
}

Serial Roster::successor(Serial serial) const {
    // Signers that are out of touch may each have replaced it. Then the replacement that is a member stands in.
    std::set<Serial> line{serial};
    // A serial is greater than any that its signer knew.
    const auto& entries = state_->directory.entries();
    for (auto later = entries.upper_bound(serial); later != entries.end(); ++later) {
        if (!line.contains(later->second.predecessor)) continue;
        if (later->second.standing == Standing::member) return later->first;
        line.insert(later->first);
        if (later->second.predecessor == serial) serial = later->first;
    }
    return serial;
}

std::vector<Prefix> Roster::assigned_to(Serial serial) const {
    std::vector<Prefix> prefixes;
    for (const auto& [subject, assignment] : state_->assignments) {
        if (assignment->serial == serial && assignment->assigned && state_->has_effect(*assignment))
            prefixes.push_back(assignment->prefix);
    }
    return prefixes;
}

std::vector<RecordPointer> Roster::open_uses(Serial serial) const {
    const Directory::Entry* entry = state_->directory.entry(serial);
    if (entry == nullptr || !entry->admission) return {};
    std::vector<RecordPointer> open = invited();
    std::erase_if(open, [&](const RecordPointer& other) { return other->ticket != entry->admission->ticket; });
    return open;
}

PolicyState Roster::policy() const {
    return state_->policies.state();
}

bool Roster::needs_current_members() const {
    return policy().kind != PolicyState::Kind::none || !std::ranges::all_of(admins(), &Admin::removed);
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
