#include "reference/mdoc.hpp"

#include <fmt/format.h>

#include <regex>

#include "shoal/base/text.hpp"

namespace shoal::reference {
namespace {

std::string replaced(const std::string& text, const char* pattern, const char* with) {
    return std::regex_replace(text, std::regex(pattern), with);
}

std::string text_lines(const std::string& prose) {
    const std::string lines = replaced(replaced(prose, "^ +| +$", ""), R"(([.?!]) +)", "$1\n");
    // A line that begins with one of these would be a macro.
    return lines.empty() ? "" : replaced(lines, R"((^|\n)([.']))", "$1\\&$2") + '\n';
}

}  // namespace

std::string code_to_mdoc(std::string_view code) {
    const std::string text(code);
    if (std::regex_match(text, std::regex("-[-a-z0-9]+"))) return "Fl " + text.substr(1);
    if (std::regex_match(text, std::regex(R"([A-Z][-A-Z0-9:/\[\]]*)"))) return "Ar " + to_lower(text);
    return (text.starts_with('/') ? "Pa " : "Cm ") + replaced(text, "\"", "\\(dq");
}

std::string to_mdoc(std::string_view markdown) {
    const std::string text = replaced(std::string(markdown), R"(\[([^\[\]]+)\]\([^)]+\))", "$1");
    // Code or a cross reference, with the punctuation that touches it.
    const std::regex marked(R"((\(?)(?:`([^`]+)`|([a-z][-a-z.]*)\(([1-8])\))([.,:;)]*))");
    std::string lines;
    auto rest = text.begin();
    for (std::smatch found; std::regex_search(rest, text.end(), found, marked); rest = found[0].second) {
        std::string macro =
            found[2].matched ? code_to_mdoc(found.str(2)) : fmt::format("Xr {} {}", found.str(3), found.str(4));
        if (found.length(1) != 0) macro.insert(macro.find(' '), " (");
        lines += fmt::format("{}.{}{}\n", text_lines(found.prefix()), macro, replaced(found.str(5), ".", " $&"));
    }
    return lines + text_lines({rest, text.end()});
}

}  // namespace shoal::reference
