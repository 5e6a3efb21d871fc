// The program `shoal`. program.cpp lists its commands.
#include <algorithm>
#include <cstdio>
#include <cstring>
#include <span>

#include "cli/console.hpp"
#include "cli/parser.hpp"
#include "shoal/store/ownership.hpp"

namespace shoal::cli {
namespace {

int run_program(int count, char** words) {
    Program program;
    const auto chosen = parse_command_line(program, count, words);
    if (!chosen) return chosen.error();
    const Command& command = **chosen;
    const auto paths = program.paths();
    if (!paths) {
        note("shoal: {}", paths.error().message);
        return exit_usage;
    }
    if (std::ranges::any_of(command.parameters, &Parameter::secret)) {
        for (char* word : std::span(words, static_cast<std::size_t>(count)).subspan(1))
            std::memset(word, 0, std::strlen(word));
    }
    store::hand_over_files(*paths);
    Result<> outcome = command.run(*paths);
    if (outcome && std::ferror(stdout) != 0) outcome = fail("cannot write the result to standard output");
    if (!outcome) note("shoal: {}", paths->advise(outcome.error().message));
    return outcome ? 0 : exit_failed;
}

}  // namespace
}  // namespace shoal::cli

int main(int count, char** words) try {
    // Most commands hold a key.
    shoal::os::make_undumpable();
    return shoal::cli::run_program(count, words);
} catch (const std::exception& error) {
    std::fprintf(stderr, "shoal: %s\n", error.what());
    return shoal::cli::exit_failed;
}
