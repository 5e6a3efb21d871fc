#include "reference/pages.hpp"

#include <sstream>

#include "shoal/os/files.hpp"

namespace shoal::reference {

Result<std::optional<std::string>> Page::update() const {
    const auto contents = os::read_file(file);
    if (!contents) return fail(contents);
    if (!*contents) return fail("there is no {}", file.native());
    const auto filled = fill_regions(as_text(**contents), regions);
    if (!filled) return fail("{}: {}", file.native(), filled.error().message);
    if (*filled == as_text(**contents)) return std::nullopt;
    return *filled;
}

std::vector<Page> generate_pages() {
    const std::filesystem::path top = SHOAL_SOURCE_DIR;
    const cli::Program program;
    return {
        {top / "packaging/man/shoal.1", commands_in_mdoc(program)},
        {top / "packaging/man/shoal.toml.5", keys_in_mdoc()},
        {top / "docs/reference/commands.md", commands_in_markdown(program)},
        {top / "docs/reference/configuration.md", keys_in_markdown()},
        {top / "packaging/completions/shoal.bash", completion_lists(program, "local -a {}=({})", "    ")},
        {top / "packaging/completions/shoal.zsh", completion_lists(program, "local -a {}=({})", "")},
        {top / "packaging/completions/shoal.fish", completion_lists(program, "set -l {} {}", "    ")},
    };
}

Result<std::string> fill_regions(std::string_view text, Regions regions) {
    constexpr std::string_view begin = "BEGIN GENERATED ";
    std::istringstream lines{std::string(text)};
    std::string filled;
    std::string inside;
    for (std::string line; std::getline(lines, line);) {
        if (line.contains("END GENERATED")) inside.clear();
        if (inside.empty()) filled += line + '\n';
        if (!line.contains(begin)) continue;
        if (!inside.empty()) break;
        inside = line.substr(0, line.find(" -->")).substr(line.find(begin) + begin.size());
        const auto region = regions.extract(inside);
        if (region.empty()) return fail("the region \"{}\" is unknown, or is there twice", inside);
        filled += region.mapped();
    }
    if (!inside.empty()) return fail("the region \"{}\" has no END GENERATED", inside);
    if (!regions.empty()) return fail("there is no line with \"{}{}\"", begin, regions.begin()->first);
    return filled;
}

}  // namespace shoal::reference
