#include "cli/command.hpp"

namespace shoal::cli {

bool Parameter::repeats() const {
    return !in_pieces && (std::holds_alternative<std::vector<std::string>*>(into) ||
                          std::holds_alternative<std::vector<std::size_t>*>(into));
}

std::string_view Parameter::name() const {
    return usage.starts_with('[') ? usage.substr(1, usage.size() - 2) : usage.substr(0, usage.find(' '));
}

std::string_view Parameter::value_name() const {
    return usage.contains(' ') ? usage.substr(usage.find(' ') + 1) : "";
}

Parameter parameter::member(std::string& name) {
    return {"NAME", &name, "The member's name"};
}

Parameter parameter::new_member(std::string& name) {
    return {"NAME", &name, "The member's name: letters, digits and hyphens"};
}

Parameter parameter::own_name(std::string& name) {
    return {.usage = "[NAME]",
            .into = &name,
            .help = "This member's name: letters, digits and hyphens (default: the host name)",
            .not_empty = true};
}

Parameter parameter::group(std::string& name, bool* given) {
    return {
        .usage = "--group GROUP", .into = &name, .help = "Its group (default: main)", .given = given, .common = true};
}

Parameter parameter::json(bool& flag) {
    return {.usage = "--json", .into = &flag, .help = "Print JSON, for scripts", .common = true};
}

Parameter parameter::yes(bool& flag) {
    return {.usage = "--yes", .into = &flag, .help = "Do not ask", .common = true};
}

Parameter parameter::no_up(bool& flag) {
    return {.usage = "--no-up", .into = &flag, .help = "Do not start the daemon", .common = true};
}

Parameter parameter::force_past_old_members(bool& flag) {
    return {.usage = "--force",
            .into = &flag,
            .help = "Even if some members are too old, or were never heard from",
            .common = true};
}

}  // namespace shoal::cli
