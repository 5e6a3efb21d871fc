// What the commands that print a list share.
#pragma once

#include "cli/client.hpp"
#include "cli/command.hpp"

namespace shoal::cli {

/// The daemon has the newest roster, and tells anyone. The stored one needs no daemon, but only root may read it.
Result<Json> ask_roster(const FilePaths& paths, std::string_view command, Json (*report)(const trust::Roster&));

/// A current member's entry in `members`. The error says what became of the name, or suggests another.
Result<Json> find_member(const FilePaths& paths, std::string_view name);

struct Column {
    const char* heading;
    const char* key;
};

/// As a table, or as it is with --json.
Result<> print_list(bool as_json, const Result<Json>& list, std::initializer_list<Column> columns,
                    std::string_view if_empty);

}  // namespace shoal::cli
