// The lists that the shells' completions cannot get from --help.
#include <set>

#include "reference/pages.hpp"
#include "reference/usage.hpp"

namespace shoal::reference {
namespace {

/// All three shells continue a line after a backslash.
std::string wrapped_words(const std::set<std::string>& words, std::string_view indent) {
    constexpr std::size_t widest = 88;
    std::string text;
    std::size_t width = 0;
    for (const std::string& word : words) {
        if (width + word.size() > widest) {
            text += fmt::format(" \\\n{}   ", indent);
            width = 0;
        }
        text += (text.empty() ? "" : " ") + word;
        width += word.size() + 1;
    }
    return text;
}

}  // namespace

Regions completion_lists(const cli::Program& program, std::string_view format, std::string_view indent) {
    std::set<std::string> with_value;
    const auto add_options = [&](const std::vector<cli::Parameter>& parameters) {
        for (const cli::Parameter& each : parameters) {
            if (each.value_name().empty()) continue;
            for (const std::string& name : spellings_of(each)) with_value.insert(name);
        }
    };
    add_options(program.parameters);
    for (const cli::Section& section : program.sections) {
        for (const Entry& entry : entries_of(section)) add_options(entry.command->parameters);
    }
    std::set<std::string> settings;
    for (const daemon::KeyDescription& key : daemon::describe_keys()) settings.emplace(key.path);

    const auto declare = [&](std::string_view name, const std::set<std::string>& words) {
        return fmt::format("{}{}\n", indent, fmt::format(fmt::runtime(format), name, wrapped_words(words, indent)));
    };
    return {{"lists", declare("with_value", with_value) + declare("settings", settings)}};
}

}  // namespace shoal::reference
