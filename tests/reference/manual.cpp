// The lists in the man pages.
#include "cli/console.hpp"
#include "reference/mdoc.hpp"
#include "reference/pages.hpp"
#include "reference/usage.hpp"

namespace shoal::reference {
namespace {

std::string tagged_list(std::string_view items) {
    return fmt::format(".Bl -tag -width Ds\n{}.El\n", items);
}

std::string option_in_mdoc(const cli::Parameter& option) {
    std::vector<std::string> names = spellings_of(option);
    for (std::string& name : names) name = code_to_mdoc(name);
    const std::string text = cli::joined(names, " | ");
    return option.value_name().empty() ? text : fmt::format("{} {}", text, code_to_mdoc(option.value_name()));
}

std::string option_items(const std::vector<cli::Parameter>& options) {
    std::string items;
    for (const cli::Parameter& option : options)
        items += fmt::format(".It {}\n{}", option_in_mdoc(option), to_mdoc(explain_option(option)));
    return items;
}

std::string command_item(const Entry& entry) {
    std::string item = ".It Ic " + entry.name;
    for (const cli::Parameter& each : entry.parameters()) {
        const std::string text = each.is_option() ? option_in_mdoc(each) : code_to_mdoc(each.name());
        item += each.is_required() ? fmt::format(" {}", text) : fmt::format(" Oo {} Oc", text);
        if (each.repeats()) item += " ...";
    }
    const std::string options = option_items(entry.own_options());
    return fmt::format("{}\n{}{}", item, to_mdoc(entry.description()), options.empty() ? "" : tagged_list(options));
}

std::string_view value_in_mdoc(daemon::ValueType type) {
    switch (type) {
    case daemon::ValueType::flag: return "Cm true | false";
    case daemon::ValueType::number: return "Ar number";
    case daemon::ValueType::text: return "Ar text";
    case daemon::ValueType::list: return "Bq Ar text , ...";
    }
    return "";
}

}  // namespace

Regions commands_in_mdoc(const cli::Program& program) {
    Regions regions{{"global options", option_items(program.parameters)}};
    for (const cli::Section& section : program.sections) {
        std::string items;
        for (const Entry& entry : entries_of(section)) items += command_item(entry);
        regions[fmt::format("{} commands", section.name)] = tagged_list(items);
    }
    return regions;
}

Regions keys_in_mdoc() {
    std::string items;
    for (const daemon::KeyDescription& key : daemon::describe_keys()) {
        items += fmt::format(".It Cm {} No = {}\n{}", key.path, value_in_mdoc(key.type),
                             to_mdoc(fmt::format("{} Default: {}.", explain_key(key), key.by_default)));
    }
    return {{"keys", tagged_list(items)}};
}

}  // namespace shoal::reference
