#include "shoal/store/store.hpp"

#include <algorithm>
#include <thread>
#include <utility>

#include "shoal/base/text.hpp"
#include "shoal/os/files.hpp"
#include "shoal/store/ownership.hpp"

namespace shoal::store {
namespace {

using trust::Format;

Result<> write_stored(const std::filesystem::path& path, Format format, const Writer& fields) {
    return os::replace_file(path, trust::seal_stored(format, fields), os::Access::owner);
}

}  // namespace

Result<crypto::Locked<32>> read_key_file(const std::filesystem::path& path, Format format) {
    auto file = os::read_file(path);
    if (!file) return fail(file);
    if (!*file) return nullptr;
    const auto fields = trust::open_stored(format, **file);
    const auto seed = fields ? trust::read_seed(*fields) : fail(fields);
    crypto::wipe(**file);
    crypto::wipe_stack();
    if (seed) return crypto::make_locked(*seed);
    std::string_view remedy = "move it away, and run \"shoal authority restore\" with its backup";
    if (format == Format::member_key) remedy = "restore it from a backup, or run \"shoal leave\" and join again";
    if (format == Format::admin_key)
        remedy = "move it away, restart Shoal, and have this admin removed and added again";
    return fail("{} {}, and is left as it is; {}", printable(path.native()), seed.error().message, remedy);
}

Result<RosterFile> absorb_roster_file(const std::filesystem::path& path, trust::Roster& roster) {
    const auto file = os::read_file(path);
    if (!file) return fail(file);
    if (!*file) return RosterFile::missing;
    if (!trust::is_intact(**file)) {
        roster.salvage(**file);
        return RosterFile::damaged;
    }
    const auto fields = trust::open_stored(Format::roster, **file);
    const auto stored = fields ? trust::read_own_roster(*fields) : fail(fields);
    if (!stored) return fail("{} {}", printable(path.native()), stored.error().message);
    roster.absorb(*stored);
    return stored->digest() == roster.digest() ? RosterFile::complete : RosterFile::behind;
}

Result<os::Descriptor> Store::lock(std::chrono::milliseconds patience) const {
    const os::FileUser user = as_state_owner(paths_);
    if (const auto made = os::make_directories(paths_.state_dir, os::Access::everyone); !made) return fail(made);
    for (const auto deadline = std::chrono::steady_clock::now() + patience;; std::this_thread::sleep_for(2ms)) {
        auto held = os::try_lock_file(paths_.store_lock());
        if (!held) return fail(held);
        if (*held) return std::move(**held);
        if (std::chrono::steady_clock::now() < deadline) continue;
        return fail("another Shoal command holds {}; let it finish", printable(paths_.store_lock().native()));
    }
}

Result<trust::Identity> Store::load_identity() const {
    const os::FileUser user = as_state_owner(paths_);
    const auto seed = read_key_file(paths_.member_key(), Format::member_key);
    if (!seed) return fail(seed);
    if (*seed) {
        trust::Identity identity(**seed);
        crypto::wipe_stack();
        return identity;
    }
    return fail("{} is missing; restore it from a backup, or run \"{}\" and join again",
                printable(paths_.member_key().native()), paths_.command("leave"));
}

Result<trust::Identity> Store::ensure_identity(Random& random) const {
    const os::FileUser user = as_state_owner(paths_);
    if (!os::exists(paths_.member_key())) {
        const Bytes file = trust::seal_stored(Format::member_key, trust::seed_fields(crypto::Key::generate(random)));
        if (const auto made = os::create_file(paths_.member_key(), file, os::Access::owner); !made) return fail(made);
    }
    return load_identity();
}

Result<Membership> Store::load() const {
    const bool holds_authority = os::exists(paths_.authority_key()) && os::exists(paths_.authority_roster());
    const os::FileUser user = as_state_owner(paths_);
    const auto file = os::read_file(paths_.membership());
    if (!file) return fail(file);
    if (!*file && holds_authority) {
        return fail(
            R"(this machine has not joined the mesh whose authority key it holds; run "{}" to become a member, )"
            "with --replace to take the place of a machine that is lost",
            paths_.command("rejoin NAME"));
    }
    if (!*file) {
        return fail(R"(this machine has not joined a mesh; run "{}" to found one, or "{}")",
                    paths_.command("init NAME"), paths_.command("join TOKEN"));
    }
    const auto identity = load_identity();
    if (!identity) return fail(identity);
    const auto fields = trust::open_stored(Format::membership, **file);
    const auto roster = fields ? trust::read_own_roster(*fields) : fail(fields);
    if (!roster) {
        return fail(R"({} {}, and is left as it is; restore it from a backup, or run "{}" and join again)",
                    printable(paths_.membership().native()), roster.error().message, paths_.command("leave"));
    }

    Membership membership{*identity, *roster};
    for (const Field& field : fields->all()) {
        if (field.type == trust::stored_field::way_in) membership.ways_in.emplace_back(as_text(field.value));
    }
    const auto state = absorb_roster(membership.roster);
    if (!state) return fail(state);
    if (*state == RosterFile::damaged) {
        membership.repairs.push_back(
            fmt::format("{} is damaged: its sound records are kept, and other members will supply the rest",
                        printable(paths_.roster().native())));
    }
    return membership;
}

Result<> Store::save_membership(const trust::Roster& roster, const trust::Member& self,
                                std::span<const std::string> ways_in) const {
    const os::FileUser user = as_state_owner(paths_);
    Writer fields = trust::roster_fields(roster.authority(), roster.welcome(self));
    for (const std::string& way : ways_in) fields.field(trust::stored_field::way_in, as_bytes(way));
    return os::create_file(paths_.membership(), trust::seal_stored(Format::membership, fields), os::Access::owner);
}

Result<> Store::save_roster(const trust::Roster& roster) const {
    const os::FileUser user = as_state_owner(paths_);
    return os::replace_file(paths_.roster(), trust::encode_roster_file(roster), os::Access::owner);
}

Result<RosterFile> Store::absorb_roster(trust::Roster& roster) const {
    const os::FileUser user = as_state_owner(paths_);
    return absorb_roster_file(paths_.roster(), roster);
}

Result<> Store::sync(trust::Roster& roster) const {
    const auto held = lock(lock_patience);
    if (!held) return fail(held);
    const auto state = absorb_roster(roster);
    if (!state) return fail(state);
    const bool answered = answer_nominations(roster);
    return *state == RosterFile::complete && !answered ? Result<>() : save_roster(roster);
}

bool Store::answer_nominations(trust::Roster& roster) const {
    const auto nominations = roster.unanswered_nominations();
    if (nominations.empty()) return false;
    const auto identity = load_identity();
    const os::FileUser user = as_state_owner(paths_);
    const Bytes file = os::read_file(paths_.admin_public_key()).value_or(std::nullopt).value_or(Bytes());
    Reader in = trust::open_stored(Format::admin_public_key, file)
                    .value_or(trust::Fields())
                    .first(trust::stored_field::public_key);
    const crypto::VerifyKey key{in.array<32>()};
    if (!identity || !in.ok()) return false;
    const std::uint64_t before = roster.generation();
    for (const trust::RecordPointer& nomination : nominations) {
        if (nomination->keys == identity->public_keys())
            std::ignore = roster.merge(trust::sign_candidacy(*identity, *nomination, key, roster.authority()));
    }
    return roster.generation() != before;
}

Result<> Store::save_admin_public_key(const crypto::VerifyKey& key) const {
    const os::FileUser user = as_state_owner(paths_);
    return write_stored(paths_.admin_public_key(), Format::admin_public_key,
                        Writer().field(trust::stored_field::public_key, key.bytes));
}

Result<Bytes> Store::load_contacts() const {
    const os::FileUser user = as_state_owner(paths_);
    const auto file = os::read_file(paths_.contacts());
    if (!file) return fail(file);
    if (!*file) return Bytes();
    const auto fields = trust::open_stored(Format::contacts, **file);
    if (!fields) return fail(fields);
    return to_bytes(fields->first(trust::stored_field::contacts).rest());
}

Result<> Store::save_contacts(ByteView contacts) const {
    const os::FileUser user = as_state_owner(paths_);
    return write_stored(paths_.contacts(), Format::contacts, Writer().field(trust::stored_field::contacts, contacts));
}

trust::NameBinding Store::load_exit(const std::string& name) const {
    const os::FileUser user = as_state_owner(paths_);
    const Bytes file = os::read_file(paths_.exit()).value_or(std::nullopt).value_or(Bytes());
    Reader in = trust::open_stored(Format::exit, file).value_or(trust::Fields()).first(trust::stored_field::binding);
    const trust::NameBinding stored{std::string(as_text(in.blob())), trust::Serial{in.u64()}};
    return in.ok() && stored.name == name ? stored : trust::NameBinding{name};
}

Result<> Store::save_exit(const trust::NameBinding& binding) const {
    const auto held = lock(lock_patience);
    if (!held) return fail(held);
    const os::FileUser user = as_state_owner(paths_);
    if (binding.serial == trust::Serial{}) return os::remove_file(paths_.exit());
    const Writer value = Writer().blob(as_bytes(binding.name)).u64(std::to_underlying(binding.serial));
    return write_stored(paths_.exit(), Format::exit, Writer().field(trust::stored_field::binding, value));
}

Result<std::vector<trust::Invitation>> Store::load_invitations() const {
    const os::FileUser user = as_state_owner(paths_);
    const auto file = os::read_file(paths_.invitations());
    if (!file) return fail(file);
    if (!*file || !trust::is_intact(**file)) return std::vector<trust::Invitation>();
    const auto fields = trust::open_stored(Format::invitations, **file);
    auto invitations = fields ? trust::read_invitations(*fields) : fail(fields);
    if (!invitations) return fail("{} {}", printable(paths_.invitations().native()), invitations.error().message);
    return invitations;
}

Result<> Store::save_invitations(std::span<const trust::Invitation> invitations) const {
    const os::FileUser user = as_state_owner(paths_);
    return write_stored(paths_.invitations(), Format::invitations, trust::invitation_fields(invitations));
}

Result<> Store::erase() const {
    const os::FileUser user = as_state_owner(paths_);
    // The membership goes last, so that after a crash the machine still counts as joined and can leave again.
    for (const auto& path : {paths_.invitations(), paths_.contacts(), paths_.exit(), paths_.admin_public_key(),
                             paths_.member_key(), paths_.roster(), paths_.membership()}) {
        if (const auto removed = os::remove_file(path); !removed) return removed;
    }
    return {};
}

}  // namespace shoal::store
