// Reads the command line into what the commands have declared.
#pragma once

#include <expected>

#include "cli/program.hpp"

namespace shoal::cli {

inline constexpr int exit_failed = 1;
inline constexpr int exit_usage = 2;

/// Gives the command to run. Or it prints help, the version or what is wrong, and gives the exit status.
std::expected<const Command*, int> parse_command_line(Program& program, int count, char** words);

}  // namespace shoal::cli
