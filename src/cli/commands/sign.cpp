// shoal sign: admits the keys of a request, with no network.
#include "cli/authority_store.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/input.hpp"
#include "shoal/trust/grant.hpp"

namespace shoal::cli {
namespace {

struct SignOptions : GlobalOptions {
    std::string request;
    std::string name;
    std::string group = parameter::default_group;
};

Result<> run_sign(const SignOptions& options) {
    const auto paste = read_paste(options.request);
    if (!paste) return fail(paste);
    if (paste->kind != trust::PasteKind::request) {
        return fail("this is a {}, which \"shoal join\" takes; a request comes from \"shoal request\"",
                    to_string(paste->kind));
    }
    const auto keys = trust::parse_request(paste->payload);
    auto authority_store = keys ? AuthorityStore::open(options.paths) : fail(keys);
    if (!authority_store) return fail(authority_store);
    if (!trust::request_is_current(paste->payload) && authority_store->roster().needs_current_members()) {
        return fail("{}, and make the request again", describe(trust::Verdict::too_old));
    }
    const auto member = authority_store->authority().admit(options.name, options.group, *keys);
    const auto grant = member ? trust::encode_grant(authority_store->roster(), *member) : fail(member);
    if (!grant) return fail(grant);
    if (const auto committed = authority_store->commit(); !committed) return committed;
    print_line("{}", *grant);
    note("{} is {}, in the group {}. On that machine, run \"{}\".", member->name,
         to_string(authority_store->roster().plan().ip(member->address)), member->group,
         options.paths.command_elsewhere("join GRANT"));
    return {};
}

}  // namespace

Command command::sign() {
    const auto options = std::make_shared<SignOptions>();
    return {
        .name = "sign",
        .summary = "Print the grant for a request; needs no network",
        .description =
            "Admits the machine that made the request, and prints its grant: a text that only that machine can read, "
            "and that it passes to `join`. A request of `-` is read from standard input. Signing the same request "
            "again gives a grant for the same member. This needs the authority key or an admin, but no network and no "
            "daemon.",
        .parameters = {{"REQUEST", &options->request, "The request, or - for standard input"},
                       parameter::new_member(options->name),
                       parameter::group(options->group)},
        .run = run_with(options, run_sign),
    };
}

}  // namespace shoal::cli
