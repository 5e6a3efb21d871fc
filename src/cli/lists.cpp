#include "cli/lists.hpp"

#include <nlohmann/json.hpp>

#include "cli/authority_store.hpp"
#include "cli/client.hpp"
#include "cli/console.hpp"
#include "shoal/base/text.hpp"

namespace shoal::cli {

Result<Json> ask_roster(const FilePaths& paths, std::string_view command, Json (*report)(const trust::Roster&)) {
    if (auto reply = ask(paths, command)) return reply;
    const auto roster = load_any_roster(paths);
    if (!roster) return fail(roster);
    return Result<Json>(std::in_place, report(*roster));
}

Result<Json> find_member(const FilePaths& paths, std::string_view name) {
    const auto members = ask_roster(paths, "members", daemon::report_members);
    if (!members) return fail(members);
    const std::string label = to_lower(name);
    std::vector<std::string> names;
    std::string standing;
    for (const Json& member : *members) {
        if (member.at("name") == label) standing = text_of(member, "standing");
        if (member.at("revoked")) continue;
        if (member.at("name") == label) return Result<Json>(std::in_place, member);
        names.push_back(text_of(member, "name"));
    }
    if (!standing.empty()) return fail("{} is not a member ({})", label, standing);
    const std::vector<std::string_view> candidates(names.begin(), names.end());
    return fail("no member is named {}{}", printable(label, 80), did_you_mean(label, candidates));
}

Result<> print_list(bool as_json, const Result<Json>& list, std::initializer_list<Column> columns,
                    std::string_view if_empty) {
    if (!list) return fail(list);
    if (as_json) {
        print_json(*list);
        return {};
    }
    std::vector<std::string> cells;
    for (const Column& column : columns) cells.emplace_back(column.heading);
    Table table(cells);
    for (const Json& row : *list) {
        cells.clear();
        for (const Column& column : columns) {
            cells.push_back(row.at(column.key).is_number() ? row.at(column.key).dump() : text_of(row, column.key));
        }
        table.add(cells);
    }
    list->empty() ? tell(if_empty) : print(table.text());
    return {};
}

}  // namespace shoal::cli
