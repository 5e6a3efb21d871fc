// shoal log: who changed what, from the signed records.
#include <array>
#include <ctime>
#include <nlohmann/json.hpp>

#include "cli/authority_store.hpp"
#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "shoal/trust/history.hpp"

namespace shoal::cli {
namespace {

std::string format_utc(trust::WallTime time) {
    const std::time_t seconds = time.time_since_epoch().count();
    std::tm parts{};
    std::array<char, 32> text{};
    if (gmtime_r(&seconds, &parts) == nullptr) return "-";
    return {text.data(), std::strftime(text.data(), text.size(), "%Y-%m-%d %H:%M:%S", &parts)};
}

Result<> run_log(const JsonOptions& options) {
    // The daemon may hold records that it has not written yet.
    std::ignore = ask(options.paths, "sync");
    const auto roster = load_any_roster(options.paths);
    if (!roster) return fail(roster);
    Json list = Json::array();
    Table table({"ENTRY", "TIME (UTC)", "BY", "CHANGE"});
    for (const trust::Change& change : trust::history(*roster)) {
        const bool own = trust::is_signed_by_member(change.record->kind);
        list.push_back({{"entry", list.size() + 1},
                        {"time", change.time ? Json(change.time->time_since_epoch().count()) : Json()},
                        {"by", change.by},
                        {"role", own                         ? "member"
                                 : change.record->by_admin() ? "admin"
                                                             : "authority"},
                        {"action", change.action},
                        {"member", change.member.empty() ? Json() : Json(change.member)},
                        {"text", change.text},
                        {"void", change.is_void}});
        // A member may be named "authority".
        table.add({std::to_string(list.size()), change.time ? format_utc(*change.time) : "-",
                   change.record->by_admin() ? change.by + " (admin)" : change.by,
                   change.is_void ? change.text + " (void)" : change.text});
    }
    options.json ? print_json(list) : print(table.text());
    return {};
}

}  // namespace

Command command::log() {
    const auto options = std::make_shared<JsonOptions>();
    return {
        .name = "log",
        .summary = "List who changed what in the membership",
        .description =
            "Lists who changed what, as numbered entries, from the signed records. Each time is by the signer's clock. "
            "It needs root.",
        .parameters = {parameter::json(options->json)},
        .run = run_with(options, run_log),
    };
}

}  // namespace shoal::cli
