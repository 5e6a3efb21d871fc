#include "cli/authority_store.hpp"

#include <algorithm>
#include <ranges>
#include <thread>

#include "cli/client.hpp"
#include "cli/console.hpp"
#include "cli/old_members.hpp"
#include "shoal/base/text.hpp"
#include "shoal/os/clock.hpp"
#include "shoal/os/files.hpp"

namespace shoal::cli {
namespace {

std::string authority_is_elsewhere(const FilePaths& paths) {
    return fmt::format(
        "this needs the mesh's authority key, which is not on this machine; run it where the mesh was founded, "
        "or bring the key here with \"{}\"",
        paths.command("authority restore FILE"));
}

/// Why this member cannot sign, and who can.
std::string others_can_sign(const FilePaths& paths, const store::Membership& membership) {
    const trust::Roster& roster = membership.roster;
    const crypto::VerifyKey& key = membership.identity.signing.public_key();
    std::vector<std::string> names;
    bool was_admin = false;
    for (const trust::Admin& admin : roster.admins()) {
        const trust::Member* member = roster.find(admin.serial);
        if (member == nullptr) continue;
        if (member->signing_key != key && !admin.removed) names.push_back(member->name);
        was_admin = was_admin || member->signing_key == key;
        if (member->signing_key != key || admin.removed) continue;
        return fmt::format(
            R"({0} is an admin, but {1} is not the key that was appointed; have the authority run "shoal admin remove {0}" and "shoal admin add {0}")",
            member->name, printable(paths.admin_key().native()));
    }
    const std::string_view no_longer = was_admin ? "this member is no longer an admin, so " : "";
    if (names.empty()) return fmt::format("{}{}", no_longer, authority_is_elsewhere(paths));
    return fmt::format("{}this needs an admin or the mesh's authority key; run it on {} ({}), or where that key is",
                       no_longer, names.size() == 1 ? "the admin" : "one of the admins", joined(names));
}

/// The member's files are the daemon's to write, and a record in them is not checked when it is loaded. So that a
/// subverted daemon cannot have the authority build on a forgery, those that the authority does not hold are checked.
Result<> check_member_records(const FilePaths& paths, const trust::Roster& members) {
    auto checked = load_authority_roster(paths);
    if (checked && checked->authority() == members.authority()) {
        checked->salvage(members.encode());
    } else {
        checked = trust::Roster::create(members.authority(), members.encode());
    }
    // A third acceptance of one invitation is dropped, however well it is signed.
    const auto sound = [&](const trust::RecordPointer& record) {
        const auto held = checked->records().find(record->id);
        // A candidacy's id does not cover the key that it names.
        if (held != checked->records().end())
            return record->kind != trust::Kind::candidacy || held->second->bytes == record->bytes;
        return (record->kind == trust::Kind::acceptance &&
                checked->credential({.serial = record->serial}) == members.credential({.serial = record->serial}));
    };
    if (checked && std::ranges::all_of(members.records() | std::views::values, sound)) return {};
    return fail(
        "{} holds a record with a false signature, so this machine's daemon may have been subverted; stop it and "
        "remove that file, which it will then fetch from the other members",
        printable(paths.roster().native()));
}

/// The neighbours that have all of this member's records, as soon as there is one. A member that has revoked itself
/// learns that only by being sent away.
std::vector<std::string> await_neighbours(const FilePaths& paths, std::optional<std::uint64_t> dismissals) {
    // The time in which a record reaches a whole mesh.
    for (const Time deadline = os::now() + 3s; os::now() < deadline; std::this_thread::sleep_for(20ms)) {
        const auto status = ask_status(paths);
        if (!status) break;
        std::vector<std::string> names;
        for (const Status::Link& link : status->links) {
            if (link.has_roster) names.push_back(link.name);
        }
        if (names.empty() && dismissals && status->dismissals > *dismissals) return {"a neighbour"};
        if (!names.empty() || status->links.empty()) return names;
    }
    return {};
}

}  // namespace

Result<> make_authority_folder(const FilePaths& paths) {
    const auto shared = paths.mesh.empty() ? paths.authority_dir : paths.authority_dir.parent_path();
    if (const auto made = os::make_directories(shared, os::Access::owner); !made) return made;
    return os::make_directories(paths.authority_dir, os::Access::owner);
}

Result<> save_authority_key(const FilePaths& paths, const crypto::Key& seed) {
    const Bytes file = trust::seal_stored(trust::Format::authority_key, trust::seed_fields(seed));
    return os::create_file(paths.authority_key(), file, os::Access::owner);
}

void prepare_admin_key(const FilePaths& paths) {
    // A daemon that is not root cannot see the key, and must leave the public half as it is.
    const bool ready = os::exists(paths.admin_public_key()) && (os::exists(paths.admin_key()) || geteuid() != 0);
    if (ready || !os::exists(paths.membership()) || !make_authority_folder(paths)) return;
    const store::Store store(paths);
    const auto lock = store.lock(1s);
    if (!lock) return;
    if (!os::exists(paths.admin_key())) {
        Bytes file = trust::seal_stored(trust::Format::admin_key,
                                        trust::seed_fields(crypto::Key::generate(crypto::system_random())));
        std::ignore = os::create_file(paths.admin_key(), file, os::Access::owner);
        crypto::wipe(file);
    }
    if (const auto seed = store::read_key_file(paths.admin_key(), trust::Format::admin_key); seed && *seed)
        std::ignore = store.save_admin_public_key(crypto::SigningKey(**seed).public_key());
    crypto::wipe_stack();
}

Result<> save_backup(const std::filesystem::path& file, const crypto::Key& seed, const trust::Roster& roster) {
    Writer fields = trust::seed_fields(seed);
    fields.bytes(trust::roster_fields(roster.authority(), roster.encode()).view());
    return os::create_file(file, trust::seal_stored(trust::Format::backup, fields), os::Access::owner);
}

Result<> save_authority_roster(const FilePaths& paths, const trust::Roster& roster) {
    return os::replace_file(paths.authority_roster(), trust::encode_roster_file(roster), os::Access::owner);
}

Result<trust::Roster> load_authority_roster(const FilePaths& paths) {
    const auto file = os::read_file(paths.authority_roster());
    if (!file) return fail(file);
    const auto fields = *file ? trust::open_stored(trust::Format::roster, **file) : fail("is missing");
    auto roster = fields ? trust::read_own_roster(*fields) : fail(fields);
    if (roster) return roster;
    return fail("{} {}; mend it with \"{}\"", printable(paths.authority_roster().native()), roster.error().message,
                paths.command("authority restore FILE"));
}

Result<trust::Roster> load_any_roster(const FilePaths& paths) {
    if (!os::exists(paths.membership()) && os::exists(paths.authority_roster())) return load_authority_roster(paths);
    const auto membership = store::Store(paths).load();
    if (!membership) return fail(membership);
    for (const std::string& repair : membership->repairs) note("warning: {}", repair);
    return membership->roster;
}

AuthorityStore::AuthorityStore(FilePaths paths, os::Descriptor lock, crypto::Locked<32> seed,
                               trust::Authority authority)
    : paths_(std::move(paths)), lock_(std::move(lock)), seed_(std::move(seed)), authority_(std::move(authority)) {}

Result<AuthorityStore> AuthorityStore::open(const FilePaths& paths) {
    const auto seed = store::read_key_file(paths.authority_key(), trust::Format::authority_key);
    if (!seed) return fail(seed);
    return *seed ? open_with(paths, *seed) : open_as_admin(paths);
}

Result<AuthorityStore> AuthorityStore::open_as_authority(const FilePaths& paths) {
    const auto seed = store::read_key_file(paths.authority_key(), trust::Format::authority_key);
    if (!seed) return fail(seed);
    if (*seed) return open_with(paths, *seed);
    if (!os::exists(paths.membership())) return fail(store::Store(paths).load());
    return fail("{}", authority_is_elsewhere(paths));
}

Result<AuthorityStore> AuthorityStore::open_as_admin(const FilePaths& paths) {
    const store::Store store(paths);
    if (!os::exists(paths.membership())) return fail(store.load());
    std::ignore = ask(paths, "sync");
    auto lock = store.lock();
    const auto membership = lock ? store.load() : fail(lock);
    if (!membership) return fail(membership);
    const trust::Member* self = membership->roster.find(membership->identity.signing.public_key());
    if (self == nullptr || !membership->roster.is_admin(self->serial))
        return fail("{}", others_can_sign(paths, *membership));

    const auto seed = store::read_key_file(paths.admin_key(), trust::Format::admin_key);
    if (!seed) return fail(seed);
    if (!*seed) return fail("{}", others_can_sign(paths, *membership));
    if (const auto checked = check_member_records(paths, membership->roster); !checked) return fail(checked);
    if (!membership->repairs.empty()) {
        return fail(
            "the roster is damaged, so an address might be given out twice; let the daemon fetch it from the other "
            "members first");
    }
    auto signer =
        trust::Authority::resume_as_admin(**seed, membership->roster, crypto::system_random(), os::wall_time());
    if (!signer) return fail("{}", others_can_sign(paths, *membership));

    AuthorityStore admin_store(paths, std::move(*lock), *seed, std::move(*signer));
    admin_store.member_key_ = self->signing_key;
    if (const auto swept = admin_store.withdraw_expired(); !swept) return fail(swept);
    return admin_store;
}

Result<AuthorityStore> AuthorityStore::open_with(const FilePaths& paths, const crypto::Locked<32>& seed) {
    // The daemon may hold records that it has not written yet.
    std::ignore = ask(paths, "sync");
    const store::Store store(paths);
    auto lock = store.lock();
    if (!lock) return fail(lock);

    std::optional<store::Membership> membership;
    if (os::exists(paths.membership())) {
        auto loaded = store.load();
        if (!loaded) return fail(loaded);
        if (loaded->roster.authority() == crypto::SigningKey(*seed).public_key()) membership = std::move(*loaded);
    }
    auto roster = membership ? membership->roster : load_authority_roster(paths);
    if (!roster) return fail(roster);
    if (membership) {
        if (const auto checked = check_member_records(paths, *roster); !checked) return fail(checked);
        const auto own = store::absorb_roster_file(paths.authority_roster(), *roster);
        if (!own) return fail(own);
        if (*own == store::RosterFile::damaged && !membership->repairs.empty()) {
            return fail(
                "both copies of the roster are damaged, so an address might be given out twice; let the "
                "daemon fetch it from the other members first");
        }
    }
    auto authority = trust::Authority::resume(*seed, std::move(*roster), crypto::system_random(), os::wall_time());
    if (!authority) return fail(authority);

    AuthorityStore authority_store(paths, std::move(*lock), seed, std::move(*authority));
    if (membership) authority_store.member_key_ = membership->identity.signing.public_key();
    if (const auto swept = authority_store.withdraw_expired(); !swept) return fail(swept);
    return authority_store;
}

/// This frees their names and addresses, and makes their one-time keys worthless.
Result<> AuthorityStore::withdraw_expired() {
    const auto invitations = store::Store(paths_).load_invitations();
    if (!invitations) return fail(invitations);
    for (const trust::RecordPointer& admission : roster().invited()) {
        const auto invitation = std::ranges::find(*invitations, admission->serial, &trust::Invitation::serial);
        if (invitation == invitations->end() || os::wall_time() < invitation->expires) continue;
        if (roster().standing(admission->serial) != trust::Standing::invited) continue;
        if (roster().is_admin(admission->serial)) continue;
        if (const auto withdrawn = authority_.withdraw(admission->name); !withdrawn) return withdrawn;
    }
    return {};
}

Result<> AuthorityStore::commit() {
    if (!member_key_) return save_authority_roster(paths_, roster());
    if (const auto saved = store::Store(paths_).save_roster(roster()); !saved) return saved;
    const bool as_admin = authority_.appointment() != trust::Appointment::none;
    if (const auto copied = as_admin ? Result<>() : save_authority_roster(paths_, roster()); !copied) {
        note("warning: the change is stored, but not its second copy: {}", copied.error().message);
    }
    lock_ = {};
    const bool revoked = roster().find(*member_key_) == nullptr;
    const std::uint64_t before = revoked ? ask_status(paths_).value_or(Status()).dismissals : 0;
    if (announce_records(paths_)) dismissals_ = before;
    if (as_admin && dismissals_) warn_of_old_members(paths_);
    return {};
}

void AuthorityStore::report_delivery(std::string_view until_then) const {
    const bool is_member = member_key_ && roster().find(*member_key_) != nullptr;
    if (is_member && roster().member_count() == 1) {
        if (!until_then.empty()) note("No other member is left to be told.");
        return;
    }
    const auto told =
        dismissals_ ? await_neighbours(paths_, is_member ? std::nullopt : dismissals_) : std::vector<std::string>();
    if (!told.empty()) return note("The record has reached {}, and spreads from there.", first_few(told));

    note("warning: no other member is known to have the record yet.{}{}", until_then.empty() ? "" : " ", until_then);
    if (!is_member) {
        note(R"(This machine is not a member. Carry the change to one with "{}" and "{}".)",
             paths_.command("roster export FILE"), paths_.command_elsewhere("roster import FILE"));
    } else if (!daemon_is_running(paths_)) {
        note("The daemon is not running, so other members will hear of this after \"{}\".", paths_.command("up"));
    } else {
        note(R"(Keep this machine running until one connects, or carry the change to one with "{}" and "{}".)",
             paths_.command("roster export FILE"), paths_.command_elsewhere("roster import FILE"));
    }
}

Result<> change_membership(const FilePaths& paths, const MembershipChange& change, std::string_view until_delivered) {
    auto authority_store = AuthorityStore::open(paths);
    if (!authority_store) return fail(authority_store);
    const Result<std::string> report = change(authority_store->authority());
    if (!report) return fail(report);
    if (const auto committed = authority_store->commit(); !committed) return committed;
    tell(*report);
    authority_store->report_delivery(until_delivered);
    return {};
}

std::string subnets_of(const trust::Roster& roster, trust::Serial serial) {
    std::vector<std::string> prefixes;
    for (const Prefix& prefix : roster.assigned_to(serial)) prefixes.push_back(to_string(prefix));
    return joined(prefixes);
}

Result<std::size_t> take_records(const FilePaths& paths, const trust::Roster& from) {
    const store::Store store(paths);
    auto membership = store.load();
    if (membership && membership->roster.authority() == from.authority()) {
        const std::uint64_t before = membership->roster.generation();
        // A second acceptance under one serial is refused here too.
        const auto merged = membership->roster.merge(from.encode());
        if (!merged) note("warning: {}", merged.error().message);
        if (const auto stored = store.sync(membership->roster); !stored) return fail(stored);
        announce_records(paths);
        return membership->roster.generation() - before;
    }
    const auto foreign = fail("the records are those of another mesh");
    if (!os::exists(paths.authority_key())) return membership ? foreign : fail(membership);
    auto authority_store = AuthorityStore::open(paths);
    if (!authority_store) return fail(authority_store);
    if (authority_store->roster().authority() != from.authority()) return foreign;
    const std::uint64_t before = authority_store->roster().generation();
    authority_store->authority().roster().absorb(from);
    if (const auto committed = authority_store->commit(); !committed) return fail(committed);
    return authority_store->roster().generation() - before;
}

}  // namespace shoal::cli
