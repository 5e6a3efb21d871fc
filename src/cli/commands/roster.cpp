// shoal roster: carries signed records between machines.
#include "cli/authority_store.hpp"
#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/input.hpp"
#include "shoal/base/text.hpp"
#include "shoal/os/files.hpp"

namespace shoal::cli {
namespace {

struct RosterOptions : GlobalOptions {
    std::string file;
};

Result<> run_roster_export(const RosterOptions& options) {
    // The daemon may hold records that it has not written yet.
    std::ignore = ask(options.paths, "sync");
    const auto roster = load_any_roster(options.paths);
    if (!roster) return fail(roster);
    const Bytes file = trust::encode_roster_file(*roster);
    if (options.file == "-") {
        if (isatty(STDOUT_FILENO) != 0) return fail("a roster is not text; redirect it, or name a file");
        print(as_text(file));
        return {};
    }
    // Only an earlier export of this mesh is replaced, so that a slip of the hand costs no key and no backup.
    const auto old = os::read_file(options.file);
    const auto fields = old && *old ? trust::open_stored(trust::Format::roster, **old) : fail("none");
    const bool earlier =
        fields && fields->first(trust::stored_field::authority).array<32>() == roster->authority().bytes;
    const auto written = (earlier ? os::replace_file : os::create_file)(options.file, file, os::Access::owner);
    if (written) note("Wrote {} to {}.", counted(roster->generation(), "record"), printable(options.file));
    return written;
}

Result<> run_roster_import(const RosterOptions& options) {
    // A member that runs no daemon may be answering a nomination.
    prepare_admin_key(options.paths);
    const auto file = read_input(options.file);
    if (!file) return fail(file);
    const auto fields = trust::open_stored(trust::Format::roster, *file);
    const auto roster = fields ? trust::read_roster(*fields) : fail(fields);
    if (!roster) return fail("{} {}", printable(options.file), roster.error().message);
    const auto taken = take_records(options.paths, *roster);
    if (!taken) return fail(taken);
    note("Added {}.", counted(*taken, "new record"));
    return {};
}

Command declare_roster_export() {
    const auto options = std::make_shared<RosterOptions>();
    return {
        .name = "export",
        .summary = "Write all records to a file",
        .description =
            "Writes all signed records, the gate key among them, to a file or with `-` to standard output. It "
            "overwrites a file only if that is an earlier export of this mesh.",
        .parameters = {{"FILE", &options->file, "Or - for standard output"}},
        .run = run_with(options, run_roster_export),
    };
}

Command declare_roster_import() {
    const auto options = std::make_shared<RosterOptions>();
    return {
        .name = "import",
        .summary = "Add the records in a file",
        .description =
            "Checks the records in such a file, or with `-` on standard input, and adds them. This is how the changes "
            "of an offline authority reach the mesh.",
        .parameters = {{"FILE", &options->file, "Or - for standard input"}},
        .run = run_with(options, run_roster_import),
    };
}

}  // namespace

Command command::roster() {
    return {
        .name = "roster",
        .summary = "Carry signed records to and from an offline authority",
        .subcommands = {declare_roster_export(), declare_roster_import()},
    };
}

}  // namespace shoal::cli
