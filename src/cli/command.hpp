// How a command declares itself. The parser, --help, the manual and the reference are all made from these.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "shoal/base/error.hpp"
#include "shoal/store/file_paths.hpp"

namespace shoal::cli {

using store::FilePaths;

/// An argument or an option.
struct Parameter {
    /// A `bool` makes a flag. A vector makes an option that may be repeated, or an argument of several words.
    using Target = std::variant<bool*, std::string*, unsigned*, std::optional<std::size_t>*, std::chrono::seconds*,
                                std::vector<std::string>*, std::vector<std::size_t>*>;

    /// "NAME", "[NAME]" if it may be left out, "--force", "--group GROUP" or "-c,--count N".
    std::string_view usage;
    Target into;
    std::string_view help;     ///< A few words, for --help.
    std::string_view details;  ///< Of an option, for the manual and the reference. If empty, they use `help`.
    std::optional<std::pair<int, int>> range;
    std::vector<std::string> choices;
    std::vector<std::string> excludes;  ///< These two name options that are declared before this one.
    std::string_view needs;
    bool* given = nullptr;   ///< Set if the user gave it.
    bool not_empty = false;  ///< So that an unset shell variable does not quietly choose the default.
    bool secret = false;     ///< Every user can read a command line, so it is wiped before the command runs.
    bool in_pieces = false;  ///< It is one value, even if the shell has split it.
    bool common = false;     ///< The manual and the reference explain it once, and not under each command.

    [[nodiscard]] bool is_option() const { return usage.starts_with('-'); }
    [[nodiscard]] bool is_required() const { return !is_option() && !usage.starts_with('['); }
    /// Whether it can be given several times.
    [[nodiscard]] bool repeats() const;
    /// "NAME" or "-c,--count".
    [[nodiscard]] std::string_view name() const;
    /// What stands for an option's value. Empty for a flag or an argument.
    [[nodiscard]] std::string_view value_name() const;
};

struct Command {
    using Action = std::function<Result<>(const FilePaths&)>;

    std::string_view name;
    std::string_view summary;  ///< A few words, for --help.
    /// For the manual and the reference: one paragraph, with Markdown's `code` and links. If empty, they use `summary`.
    std::string_view description;
    std::vector<Parameter> parameters;
    Action run;
    std::vector<Command> subcommands;
};

/// What --dir and --mesh give to every command. A command's own options derive from it.
struct GlobalOptions {
    FilePaths paths;
};

/// The action owns the options, into which the command's parameters point.
template <typename Options>
Command::Action run_with(std::shared_ptr<Options> options, Result<> (*run)(const Options&)) {
    return [options = std::move(options), run](const FilePaths& paths) {
        options->paths = paths;
        return run(*options);
    };
}

/// For a command whose only option is --json.
struct JsonOptions : GlobalOptions {
    bool json = false;
};

/// Parameters that several commands have.
namespace parameter {

inline constexpr const char* default_group = "main";

Parameter member(std::string& name);
Parameter new_member(std::string& name);
Parameter own_name(std::string& name);
Parameter group(std::string& name, bool* given = nullptr);
Parameter json(bool& flag);
Parameter yes(bool& flag);
Parameter no_up(bool& flag);
/// For a change that a member of version 0.1.0 would miss.
Parameter force_past_old_members(bool& flag);

}  // namespace parameter
}  // namespace shoal::cli
