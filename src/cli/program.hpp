// The whole command line: the global options, and the commands in order.
#pragma once

#include "cli/command.hpp"

namespace shoal::cli {

struct Section {
    std::string_view name;     ///< By which the manual and the reference ask for its commands.
    std::string_view heading;  ///< In --help, where sections may share one.
    std::vector<Command> commands;
};

/// Its parameters point into it, so it stays where it is.
struct Program {
    static constexpr const char* summary = "Shoal joins machines into one encrypted network, with no server.";
    static constexpr const char* first_steps = R"(To connect two machines:
  on the first     shoal init alice
                   shoal invite bob
  on the second    shoal join TOKEN

"shoal help COMMAND" tells more.)";

    Program();
    Program(const Program&) = delete;
    Program& operator=(const Program&) = delete;

    /// These two are for after parsing.
    [[nodiscard]] Result<> check_options() const;
    [[nodiscard]] Result<FilePaths> paths() const;

    std::string directory;
    std::string mesh;
    std::vector<std::string> help_topic;
    std::vector<Parameter> parameters;
    std::vector<Section> sections;
};

}  // namespace shoal::cli
