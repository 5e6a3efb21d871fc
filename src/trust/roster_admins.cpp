// What a roster says about admins.
#include <algorithm>

#include "trust/roster_state.hpp"

namespace shoal::trust {
namespace {

/// Far more than any clock is wrong by, and yet a thief cannot use up the versions in steps of this size.
constexpr std::chrono::seconds plausible_lead = std::chrono::days(366);

/// Status is one screen, and a thief may have revoked thousands.
std::string some_of(const std::vector<std::string>& names) {
    constexpr std::size_t most = 20;
    std::string text;
    for (std::size_t i = 0; i < std::min(names.size(), most); ++i) text += (i == 0 ? "" : ", ") + names[i];
    return names.size() > most ? fmt::format("{} and {} more", text, names.size() - most) : text;
}

}  // namespace

std::vector<Admin> Roster::admins() const {
    std::vector<Admin> all;
    for (const auto& [admin, record] : state_->admins.all()) {
        all.push_back({admin, record->serial, record->admin_key, state_->admins.is_removed(admin)});
    }
    return all;
}

bool Roster::is_admin(Serial serial) const {
    return state_->admins.is_admin(serial);
}

ByteView Roster::appointment_of(Serial serial) const {
    for (const auto& [admin, record] : state_->admins.all()) {
        if (record->serial == serial && !state_->admins.is_removed(admin)) return record->bytes;
    }
    return {};
}

std::string Roster::name_of(Serial serial) const {
    if (const Record* record = place(serial)) return record->name;
    const Record* first = nullptr;
    for (const RecordPointer& record : state_->log) {
        if (record->serial != serial || record->name.empty()) continue;
        // One that is void is held by some members only, so it is the last resort.
        const auto rank = [this](const Record& each) { return std::tuple(is_void(each), each.version, each.id); };
        if (first == nullptr || rank(*record) < rank(*first)) first = record.get();
    }
    return first != nullptr ? first->name : "an unknown member";
}

const Record* Roster::nomination(Serial serial) const {
    const Appointments::Nomination* open = state_->admins.open_nomination(serial);
    return open != nullptr ? open->record.get() : nullptr;
}

const Record* Roster::candidacy(Serial serial) const {
    const Appointments::Nomination* open = state_->admins.open_nomination(serial);
    return open != nullptr ? open->candidacy.get() : nullptr;
}

std::vector<RecordPointer> Roster::unanswered_nominations() const {
    return state_->admins.unanswered();
}

bool Roster::is_void(const Record& record) const {
    return state_->admins.is_removed(record.admin);
}

bool Roster::awaits_removal(const crypto::VerifyKey& key) const {
    if (state_->admins.all().empty() || find(key) != nullptr) return false;
    const Member* holder = state_->directory.holder(key);
    const Directory::Entry* held = holder != nullptr ? state_->directory.entry(holder->serial) : nullptr;
    if (held != nullptr && !held->ended_for_good) return true;
    const bool certified = held != nullptr && held->certificate && !held->certificate->by_admin();
    if (certified && held->standing != Standing::withdrawn) return false;
    // An admin can sign the key onto any serial that has ended, so one that has not is enough.
    bool ended = false;
    for (const RecordPointer& record : state_->log) {
        if (record->keys.signing != key) continue;
        const Directory::Entry* entry = state_->directory.entry(record->serial);
        if (entry == nullptr || !entry->ended_for_good) return true;
        ended = true;
    }
    return !ended;
}

std::vector<RecordPointer> Roster::removal_of(Appointment admin) const {
    if (!state_->admins.is_removed(admin)) return {};
    const RecordPointer& removal = state_->admins.removals().at(admin);
    std::vector<RecordPointer> whole{removal};
    for (const RecordPointer& record : state_->log) {
        if (record->part_of == removal->version && !record->by_admin()) whole.push_back(record);
    }
    return whole;
}

std::vector<Serial> Roster::undone_revocations(Appointment admin) const {
    std::vector<Serial> undone;
    for (const auto& [signer, serial] : state_->void_revocations) {
        if (signer == admin && find(serial) != nullptr && !state_->admins.is_reinstated(admin, serial))
            undone.push_back(serial);
    }
    return undone;
}

std::uint64_t Roster::plausible_version(WallTime now) const {
    const auto clock = static_cast<std::uint64_t>(std::max<std::int64_t>(0, now.time_since_epoch().count()));
    const std::uint64_t seconds = std::max(clock, latest_version() >> random_version_bits) + plausible_lead.count();
    return std::min(seconds, UINT64_MAX >> random_version_bits) << random_version_bits;
}

std::uint64_t Roster::version_to_follow(Appointment signer, WallTime now) const {
    std::uint64_t latest = latest_version();
    for (const auto& [admin, versions] : state_->admin_versions) {
        const auto beyond = admin == signer ? versions.end() : versions.upper_bound(plausible_version(now));
        if (beyond != versions.begin()) latest = std::max(latest, *std::prev(beyond));
    }
    return latest;
}

std::vector<std::string> Roster::State::admin_warnings(const Roster& roster) const {
    std::vector<std::string> lines;
    if (admins.all().empty()) return lines;
    for (const Admin& admin : roster.admins()) {
        const std::string name = roster.name_of(admin.serial);
        const Directory::Entry* entry = directory.entry(admin.serial);
        if (!admin.removed && entry != nullptr && entry->ending) {
            lines.push_back(fmt::format(
                R"({0} is no member any more, but its key as an admin still counts; have the authority run "shoal admin remove {0}")",
                name));
        }
        std::vector<std::string> undone;
        for (const Serial serial : roster.undone_revocations(admin.appointment))
            undone.push_back(roster.name_of(serial));
        if (undone.empty()) continue;
        lines.push_back(
            fmt::format("the removal of the admin {0} undid revocations that the authority had not seen, of {1}; "
                        "revoke each again, "
                        R"(or have the authority run "shoal admin remove {0}" again to let them stay)",
                        name, some_of(undone)));
    }
    for (const RecordPointer& removal : admins.incomplete_removals()) {
        lines.push_back(
            fmt::format("the removal of the admin {} is not in force yet, as some of its records are missing",
                        roster.name_of(removal->serial)));
    }
    if (const auto clash = policies.clash()) {
        const auto signer = [&](const Record& record) {
            const RecordPointer appointment = admins.find(record.admin);
            return appointment ? roster.name_of(appointment->serial) : "the authority";
        };
        lines.push_back(fmt::format(
            R"({0} and {1} each changed the access policy while out of touch, and the change by {0} holds; see "shoal access show", and apply the policy that you want)",
            signer(*clash->first), signer(*clash->second)));
    }
    std::vector<std::string> contested;
    for (const auto& [serial, entry] : directory.entries()) {
        if (entry.contested && !entry.ending) contested.push_back(roster.name_of(serial));
    }
    if (!contested.empty()) {
        lines.push_back(fmt::format(
            R"(an admin has signed other keys for {}, which no command does, so they are shut out; "shoal log" shows which admin to remove)",
            some_of(contested)));
    }
    return lines;
}

}  // namespace shoal::trust
