// shoal authority: carries the authority key between machines.
#include "cli/authority_store.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/input.hpp"
#include "shoal/base/text.hpp"
#include "shoal/os/files.hpp"
#include "shoal/store/store.hpp"

namespace shoal::cli {
namespace {

struct AuthorityBackupOptions : GlobalOptions {
    std::string file;
    bool remove = false;
};

struct AuthorityRestoreOptions : GlobalOptions {
    std::string file;
};

struct Backup {
    crypto::Key seed;
    trust::Roster roster;
};

Result<Backup> read_backup(const std::string& name) {
    const auto file = read_input(name);
    if (!file) return fail(file);
    const auto fields = trust::open_stored(trust::Format::backup, *file);
    const auto seed = fields ? trust::read_seed(*fields) : fail(fields);
    const auto roster = seed ? trust::read_roster(*fields) : fail(seed);
    if (!roster) return fail("{} {}", printable(name), roster.error().message);
    if (crypto::SigningKey(*seed).public_key() != roster->authority()) {
        return fail("{} holds the key of one mesh and the roster of another", printable(name));
    }
    return Backup{*seed, *roster};
}

Result<> remove_authority(const FilePaths& paths, const std::string& backup) {
    std::error_code unknown;
    const auto folder = std::filesystem::absolute(backup).parent_path();
    if (std::filesystem::equivalent(folder, paths.authority_dir, unknown)) {
        return fail("the key stays, as the backup is in the authority's own folder");
    }
    if (const auto readable = read_backup(backup); !readable) return fail(readable);
    if (const auto removed = os::remove_file(paths.authority_key()); !removed) return removed;
    note("The authority key is gone from this machine.");
    return os::remove_file(paths.authority_roster());
}

Result<> run_authority_backup(const AuthorityBackupOptions& options) {
    if (options.file == "-") return fail("a backup holds the authority key, so it goes only to a file");
    const auto authority_store = AuthorityStore::open_as_authority(options.paths);
    if (!authority_store) return fail(authority_store);
    const auto written = save_backup(options.file, authority_store->seed(), authority_store->roster());
    if (!written) return written;
    note("{} holds the authority key, unencrypted: whoever has it controls the mesh.", printable(options.file));
    return options.remove ? remove_authority(options.paths, options.file) : Result<>();
}

Result<> run_authority_restore(const AuthorityRestoreOptions& options) {
    const FilePaths& paths = options.paths;
    const store::Store store(paths);
    auto backup = read_backup(options.file);
    auto lock = backup ? store.lock() : fail(backup);
    if (!lock) return fail(lock);
    if (const auto membership = store.load();
        membership && membership->roster.authority() != backup->roster.authority()) {
        return fail("this machine is a member of another mesh; restore the key with --mesh NAME or --dir DIR");
    }
    const auto held = store::read_key_file(paths.authority_key(), trust::Format::authority_key);
    if (!held) return fail(held);
    if (*held && !crypto::equal((*held)->bytes, backup->seed.bytes)) {
        return fail("this machine holds the authority key of another mesh, which is never overwritten");
    }

    if (const auto made = make_authority_folder(paths); !made) return made;
    if (const auto own = store::absorb_roster_file(paths.authority_roster(), backup->roster); !own) return fail(own);
    if (const auto saved = save_authority_roster(paths, backup->roster); !saved) return saved;
    if (const auto saved = *held ? Result<>() : save_authority_key(paths, backup->seed); !saved) return saved;
    *lock = {};
    if (const auto taken = take_records(paths, backup->roster); !taken) return fail(taken);
    note("This machine holds the authority key of the mesh {}.", to_string(backup->roster.plan().network));
    if (!os::exists(paths.membership())) {
        note("If the mesh has changed since the backup, first bring a member's roster here with \"{}\".",
             paths.command("roster import FILE"));
        note("To make this machine a member, run \"{}\", with --replace to take the place of one that is lost.",
             paths.command("rejoin NAME"));
    }
    return {};
}

Command declare_authority_backup() {
    const auto options = std::make_shared<AuthorityBackupOptions>();
    return {
        .name = "backup",
        .summary = "Write the key and the roster to a new file",
        .description = "Writes the authority key and the roster to a new file. Whoever has it controls the mesh.",
        .parameters = {{"FILE", &options->file, "Whoever has it controls the mesh"},
                       {.usage = "--remove",
                        .into = &options->remove,
                        .help = "Then remove the key from this machine",
                        .details = "Reads the file back, and then deletes the key from this machine."}},
        .run = run_with(options, run_authority_backup),
    };
}

Command declare_authority_restore() {
    const auto options = std::make_shared<AuthorityRestoreOptions>();
    return {
        .name = "restore",
        .summary = "Make this machine the authority",
        .description =
            "Installs the authority key from a backup, which makes this machine the authority, whether or not it is a "
            "member.",
        .parameters = {{"FILE", &options->file, "A backup"}},
        .run = run_with(options, run_authority_restore),
    };
}

}  // namespace

Command command::authority() {
    return {
        .name = "authority",
        .summary = "Back up or move the key that changes membership",
        .subcommands = {declare_authority_backup(), declare_authority_restore()},
    };
}

}  // namespace shoal::cli
