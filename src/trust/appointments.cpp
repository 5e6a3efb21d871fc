#include "trust/appointments.hpp"

#include <algorithm>

namespace shoal::trust {

Appointments::Effect Appointments::add(const RecordPointer& record) {
    if (record->kind == Kind::nomination) nominations_[{record->serial, record->version}].record = record;
    if (record->kind == Kind::candidacy) nominations_[{record->serial, record->version}].candidacy = record;
    if (record->kind == Kind::reinstatement) reinstated_.emplace(record->removed, record->serial);
    if (record->kind == Kind::appointment) appointed_.emplace(Appointment{record->version}, record);

    Effect effect = Effect::none;
    if (record->kind == Kind::removal) {
        removals_[record->version].record = record;
        effect = finish(removals_[record->version]);
    } else if (record->part_of != 0) {
        ++removals_[record->part_of].parts_held;
        effect = finish(removals_[record->part_of]);
    }
    const bool identifies = record->kind == Kind::appointment || record->kind == Kind::certificate;
    return effect == Effect::none && identifies && is_admin(record->serial) ? Effect::protects : effect;
}

Appointments::Effect Appointments::finish(const Removal& removal) {
    if (!removal.record || removal.parts_held < removal.record->parts) return Effect::none;
    if (removal.record->removed == Appointment::none) return Effect::none;
    RecordPointer& newest = removed_[removal.record->removed];
    if (!newest || removal.record->supersedes(*newest)) newest = removal.record;
    return Effect::voids;
}

RecordPointer Appointments::find(Appointment admin) const {
    const auto found = appointed_.find(admin);
    return found == appointed_.end() ? nullptr : found->second;
}

bool Appointments::is_admin(Serial serial) const {
    return std::ranges::any_of(
        appointed_, [&](const auto& item) { return item.second->serial == serial && !is_removed(item.first); });
}

const Appointments::Nomination* Appointments::nomination(Serial serial, std::uint64_t version) const {
    const auto found = nominations_.find({serial, version});
    return found == nominations_.end() || !found->second.record ? nullptr : &found->second;
}

const Appointments::Nomination* Appointments::open_nomination(Serial serial) const {
    const auto after = nominations_.upper_bound({serial, UINT64_MAX});
    if (after == nominations_.begin()) return nullptr;
    const Nomination& newest = std::prev(after)->second;
    if (!newest.record || newest.record->serial != serial) return nullptr;
    const bool used = std::ranges::any_of(appointed_, [&](const auto& item) {
        return item.second->serial == serial && item.second->version > newest.record->version;
    });
    return used ? nullptr : &newest;
}

std::vector<RecordPointer> Appointments::unanswered() const {
    std::vector<RecordPointer> waiting;
    for (const auto& [subject, nomination] : nominations_) {
        if (nomination.record && !nomination.candidacy) waiting.push_back(nomination.record);
    }
    return waiting;
}

std::vector<RecordPointer> Appointments::incomplete_removals() const {
    std::vector<RecordPointer> incomplete;
    for (const auto& [version, removal] : removals_) {
        if (removal.record && !is_removed(removal.record->removed)) incomplete.push_back(removal.record);
    }
    return incomplete;
}

}  // namespace shoal::trust
