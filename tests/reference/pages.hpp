// The files that are partly generated.
#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "cli/program.hpp"

namespace shoal::reference {

/// The lines that belong between "BEGIN GENERATED NAME" and "END GENERATED", by NAME.
using Regions = std::map<std::string, std::string, std::less<>>;

struct Page {
    std::filesystem::path file;
    Regions regions;

    /// What the file should hold, if that is not what it holds.
    [[nodiscard]] Result<std::optional<std::string>> update() const;
};

std::vector<Page> generate_pages();

/// Fails unless the text has each region once, and no other.
Result<std::string> fill_regions(std::string_view text, Regions regions);

Regions commands_in_mdoc(const cli::Program& program);
Regions keys_in_mdoc();
Regions commands_in_markdown(const cli::Program& program);
Regions keys_in_markdown();
/// `format` declares the variable {0} as the list of the words {1}.
Regions completion_lists(const cli::Program& program, std::string_view format, std::string_view indent);

}  // namespace shoal::reference
