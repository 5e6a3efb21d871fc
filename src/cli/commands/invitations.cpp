// shoal invitations: lists the open invitations.
#include <nlohmann/json.hpp>

#include "cli/authority_store.hpp"
#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "shoal/os/clock.hpp"
#include "shoal/store/store.hpp"

namespace shoal::cli {
namespace {

Result<> run_invitations(const JsonOptions& options) {
    const auto roster = load_any_roster(options.paths);
    const auto kept = roster ? store::Store(options.paths).load_invitations() : fail(roster);
    if (!kept) return fail(kept);
    Json list = Json::array();
    Table table({"NAME", "GROUP", "ADDRESS", "EXPIRES"});
    for (const trust::RecordPointer& admission : roster->invited()) {
        const auto own = std::ranges::find(*kept, admission->serial, &trust::Invitation::serial);
        const std::string address = to_string(roster->plan().ip(admission->address));
        list.push_back(
            {{"name", admission->name}, {"group", admission->group}, {"address", address}, {"expires", nullptr}});
        std::string expiry = "known only to the inviter";
        if (own != kept->end()) {
            list.back()["expires"] = own->expires.time_since_epoch().count();
            expiry =
                os::wall_time() < own->expires ? "in " + format_span(own->expires - os::wall_time() - 1s) : "expired";
        }
        table.add({admission->name, admission->group, address, expiry});
    }
    if (options.json) {
        print_json(list);
    } else if (list.empty()) {
        note("There are no open invitations.");
    } else {
        print(table.text());
    }
    return {};
}

}  // namespace

Command command::invitations() {
    const auto options = std::make_shared<JsonOptions>();
    return {
        .name = "invitations",
        .summary = "List the open invitations",
        .description =
            "Lists the invitations that have not been used. An expired one is withdrawn at the next change of "
            "membership.",
        .parameters = {parameter::json(options->json)},
        .run = run_with(options, run_invitations),
    };
}

}  // namespace shoal::cli
