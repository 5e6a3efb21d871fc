#include "shoal/trust/history.hpp"

#include <algorithm>
#include <map>
#include <tuple>
#include <utility>

#include "trust/policies.hpp"

namespace shoal::trust {
namespace {

/// Reads the records in order, and so knows what each member was called at the time.
class Chronicle {
public:
    explicit Chronicle(const Roster& roster) : roster_(roster) {
        for (const Admin& admin : roster.admins()) admins_[admin.appointment] = admin.serial;
    }

    Change tell(const RecordPointer& record, bool whole) {
        Change change{.record = record, .by = "authority", .is_void = roster_.is_void(*record), .whole = whole};
        if (record->by_admin()) change.by = name(admins_[record->admin]);
        if (record->serial != Serial{}) change.member = record->name.empty() ? name(record->serial) : record->name;
        if (is_signed_by_member(record->kind)) {
            change.by = change.member;
        } else if (record->version != 0) {
            change.time = WallTime(std::chrono::seconds(record->version >> random_version_bits));
        }
        std::tie(change.action, change.text) = describe(*record, change.member);
        if (!whole) change.text += ", which is not held whole";
        if (record->part_of != 0 && record->kind != Kind::reinstatement) change.text += ", in removing an admin";
        if (!record->name.empty() && (!change.is_void || !places_.contains(record->serial)))
            places_[record->serial] = record.get();
        return change;
    }

private:
    using Words = std::pair<std::string_view, std::string>;

    [[nodiscard]] std::string name(Serial serial) const {
        const auto found = places_.find(serial);
        return found != places_.end() ? found->second->name : roster_.name_of(serial);
    }

    [[nodiscard]] Words describe_place(const Record& place) const {
        const std::string where =
            fmt::format("{} in the group {}", to_string(roster_.plan().ip(place.address)), place.group);
        const std::string_view again = place.predecessor != Serial{} ? ", as a replacement" : "";
        if (place.kind == Kind::admission)
            return {"invite", fmt::format("invited {} as {}{}", place.name, where, again)};
        const auto found = places_.find(place.serial);
        if (found == places_.end()) return {"admit", fmt::format("admitted {} as {}{}", place.name, where, again)};
        const Record& before = *found->second;
        if (before.name != place.name) return {"rename", fmt::format("renamed {} to {}", before.name, place.name)};
        if (before.address != place.address) return {"move", fmt::format("moved {} to {}", place.name, where)};
        return {"certify", fmt::format("certified {} as {}", place.name, where)};
    }

    [[nodiscard]] Words describe(const Record& record, const std::string& member) const {
        if (!record.understood) return {"unknown", "signed a record that needs a later version of Shoal"};
        switch (record.kind) {
        case Kind::settings: return {"settings", "set the mesh's network to " + to_string(record.network)};
        case Kind::gate: return {"gate", fmt::format("issued gate key {}", record.gate.number)};
        case Kind::certificate:
        case Kind::admission: return describe_place(record);
        case Kind::acceptance: return {"join", "joined"};
        case Kind::revocation: return {"revoke", "revoked " + member};
        case Kind::withdrawal: return {"withdraw", "withdrew the invitation of " + member};
        case Kind::leave: return {"leave", "left"};
        case Kind::subnet:
            if (record.assigned)
                return {"subnet-add", fmt::format("let {} route {}", member, to_string(record.prefix))};
            return {"subnet-remove", fmt::format("took {} from {}", to_string(record.prefix), member)};
        case Kind::policy:
            if (record.part.digest == split_policy({}).front().digest)
                return {"access-clear", "cleared the access policy"};
            return {"access-apply", "applied an access policy"};
        case Kind::nomination: return {"admin-ask", fmt::format("asked {} for its admin key", member)};
        case Kind::candidacy: return {"admin-key", "sent its admin key"};
        case Kind::appointment: return {"admin-add", fmt::format("made {} an admin", member)};
        case Kind::removal: return {"admin-remove", fmt::format("removed {} as an admin", member)};
        case Kind::reinstatement: return {"reinstate", "undid an admin's revocation of " + member};
        }
        return {};
    }

    const Roster& roster_;
    std::map<Appointment, Serial> admins_;
    std::map<Serial, const Record*> places_;
};

auto position_of(const Roster& roster, const Record& record) {
    std::uint64_t version = record.version;
    if (record.kind == Kind::acceptance) version = std::to_underlying(record.serial);
    if (record.kind == Kind::leave) {
        const Record* place = roster.place(record.serial);
        version = place != nullptr ? place->version : std::to_underlying(record.serial);
    }
    // What a removal signs anew keeps its version, and follows the original.
    return std::tuple(version, record.part_of, record.kind, record.serial, record.id);
}

bool is_policy_part(const Record& record) {
    return record.kind == Kind::policy && record.understood;
}

bool make_a_policy(const std::vector<RecordPointer>& parts) {
    Policies policies;
    for (const RecordPointer& part : parts) policies.add(part);
    return policies.state().version != 0;
}

}  // namespace

ChangeId change_id(const Record& record) {
    if (!is_policy_part(record)) return {record.id, 0, {}, 0, {}};
    return {0, record.version, record.part.digest, record.part.count, record.issuer};
}

std::vector<Change> history(const Roster& roster) {
    std::map<ChangeId, std::vector<RecordPointer>> records_of;
    for (const RecordPointer& record : roster.log()) records_of[change_id(*record)].push_back(record);

    std::vector<std::tuple<decltype(position_of(roster, {})), RecordPointer, bool>> ordered;
    for (const auto& [id, records] : records_of) {
        const RecordPointer& first = *std::ranges::min_element(records, {}, &Record::id);
        ordered.emplace_back(position_of(roster, *first), first, !is_policy_part(*first) || make_a_policy(records));
    }
    std::ranges::sort(ordered, {}, [](const auto& item) { return std::get<0>(item); });

    Chronicle chronicle(roster);
    std::vector<Change> changes;
    changes.reserve(ordered.size());
    for (const auto& [position, record, whole] : ordered) changes.push_back(chronicle.tell(record, whole));
    return changes;
}

bool policy_is_uniform(const Roster& roster) {
    const PolicyState policy = roster.policy();
    const auto removed_since = [&](const Admin& admin) {
        return admin.removed && roster.removal_of(admin.appointment).front()->version > policy.version;
    };
    return !policy.newer_incomplete && !policy.clashes && std::ranges::none_of(roster.admins(), removed_since);
}

}  // namespace shoal::trust
