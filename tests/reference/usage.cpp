#include "reference/usage.hpp"

#include <algorithm>

#include "cli/console.hpp"

namespace shoal::reference {

std::string Entry::description() const {
    return command->description.empty() ? fmt::format("{}.", command->summary) : std::string(command->description);
}

std::vector<cli::Parameter> Entry::parameters() const {
    std::vector<cli::Parameter> ordered = command->parameters;
    std::ranges::stable_sort(ordered, {}, &cli::Parameter::is_option);
    return ordered;
}

std::vector<cli::Parameter> Entry::own_options() const {
    std::vector<cli::Parameter> options = command->parameters;
    std::erase_if(options, [](const cli::Parameter& each) { return !each.is_option() || each.common; });
    return options;
}

std::vector<Entry> entries_of(const cli::Section& section) {
    std::vector<Entry> entries;
    for (const cli::Command& command : section.commands) {
        if (command.subcommands.empty()) entries.push_back({std::string(command.name), &command});
        for (const cli::Command& below : command.subcommands)
            entries.push_back({fmt::format("{} {}", command.name, below.name), &below});
    }
    return entries;
}

std::vector<std::string> spellings_of(const cli::Parameter& option) {
    const std::string name(option.name());
    const std::size_t comma = name.find(',');
    if (comma == std::string::npos) return {name};
    return {name.substr(0, comma), name.substr(comma + 1)};
}

std::string explain_option(const cli::Parameter& option) {
    std::string text = option.details.empty() ? fmt::format("{}.", option.help) : std::string(option.details);
    if (!option.excludes.empty()) text += fmt::format(" Not with `{}`.", cli::joined(option.excludes, "` or `"));
    if (!option.needs.empty()) text += fmt::format(" Only with `{}`.", option.needs);
    return text;
}

std::string explain_key(const daemon::KeyDescription& key) {
    return fmt::format("{}{}", key.meaning, key.needs_restart ? " A change needs a restart." : "");
}

}  // namespace shoal::reference
