// The tables of docs/reference.
#include "cli/console.hpp"
#include "reference/pages.hpp"
#include "reference/usage.hpp"
#include "shoal/daemon/config.hpp"

namespace shoal::reference {
namespace {

std::string table_row(std::initializer_list<std::string_view> cells) {
    std::string row = "|";
    for (std::string_view cell : cells) {
        if (cell.ends_with('.')) cell.remove_suffix(1);
        row += ' ';
        for (const char letter : cell) row += letter == '|' ? "\\|" : std::string(1, letter);
        row += " |";
    }
    return row + '\n';
}

std::string option_in_markdown(const cli::Parameter& option) {
    const std::string names = cli::joined(spellings_of(option), "|");
    return option.value_name().empty() ? names : fmt::format("{} {}", names, option.value_name());
}

std::string synopsis_in_markdown(const Entry& entry) {
    std::string text = entry.name;
    for (const cli::Parameter& each : entry.parameters()) {
        text += each.is_option() ? fmt::format(" [{}]", option_in_markdown(each)) : fmt::format(" {}", each.usage);
        if (each.repeats()) text += "...";
    }
    return fmt::format("`{}`", text);
}

}  // namespace

Regions commands_in_markdown(const cli::Program& program) {
    Regions regions;
    for (const cli::Section& section : program.sections) {
        std::string commands = "| Command | What it does |\n|---|---|\n";
        std::string options;
        for (const Entry& entry : entries_of(section)) {
            commands += table_row({synopsis_in_markdown(entry), entry.description()});
            for (const cli::Parameter& option : entry.own_options())
                options +=
                    table_row({fmt::format("`{} {}`", entry.name, option_in_markdown(option)), explain_option(option)});
        }
        if (!options.empty()) commands += "\n| Option | What it does |\n|---|---|\n" + options;
        regions[fmt::format("{} commands", section.name)] = fmt::format("\n{}\n", commands);
    }
    return regions;
}

Regions keys_in_markdown() {
    std::string table = "| Key | Default | Meaning |\n|---|---|---|\n";
    for (const daemon::KeyDescription& key : daemon::describe_keys())
        table += table_row({fmt::format("`{}`", key.path), key.by_default, explain_key(key)});
    return {{"keys", fmt::format("\n{}\n", table)}};
}

}  // namespace shoal::reference
