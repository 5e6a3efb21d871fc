// What the manual and the reference say of each command, in Markdown.
#pragma once

#include "cli/program.hpp"
#include "shoal/daemon/config.hpp"

namespace shoal::reference {

/// A command that does something.
struct Entry {
    std::string name;  ///< "subnet add"
    const cli::Command* command;

    [[nodiscard]] std::string description() const;
    /// Its arguments, and then its options.
    [[nodiscard]] std::vector<cli::Parameter> parameters() const;
    /// The options that are explained under this command.
    [[nodiscard]] std::vector<cli::Parameter> own_options() const;
};

std::vector<Entry> entries_of(const cli::Section& section);

/// "-c" and "--count".
std::vector<std::string> spellings_of(const cli::Parameter& option);
/// With what it excludes or needs.
std::string explain_option(const cli::Parameter& option);
/// With whether it needs a restart.
std::string explain_key(const daemon::KeyDescription& key);

}  // namespace shoal::reference
