// shoal request: makes this machine's keys, and prints a request for the authority to sign.
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/enrolment.hpp"
#include "shoal/store/store.hpp"
#include "shoal/trust/grant.hpp"

namespace shoal::cli {
namespace {

Result<> run_request(const FilePaths& paths) {
    const auto lock = lock_as_outsider(paths);
    const auto identity = lock ? store::Store(paths).ensure_identity(crypto::system_random()) : fail(lock);
    if (!identity) return fail(identity);
    print_line("{}", trust::encode_request(identity->public_keys()));
    note("Where the authority key is, run \"{}\". Then run \"{}\" here.", paths.command_elsewhere("sign REQUEST NAME"),
         paths.command("join GRANT"));
    return {};
}

}  // namespace

Command command::request() {
    return {
        .name = "request",
        .summary = "Make this machine's keys, and print a request to be signed",
        .description =
            "Makes this machine's keys, and prints a request to join, which holds no secret. Use this instead of a "
            "token if the machine cannot reach the mesh yet.",
        .run = run_request,
    };
}

}  // namespace shoal::cli
