// CLI11 is slow to compile, so no other file includes it.
#include "cli/parser.hpp"

#include <CLI/CLI.hpp>
#include <algorithm>

#include "cli/console.hpp"
#include "shoal/base/text.hpp"

namespace shoal::cli {
namespace {

template <typename Value>
CLI::Option* add_target(CLI::App& app, const std::string& name, Value* into) {
    return app.add_option(name, *into);
}

CLI::Option* add_target(CLI::App& app, const std::string& name, bool* into) {
    return app.add_flag(name, *into);
}

CLI::Option* add_target(CLI::App& app, const std::string& name, std::optional<std::size_t>* into) {
    return app.add_option_function<std::size_t>(name, [into](std::size_t number) { *into = number; });
}

CLI::Option* add_target(CLI::App& app, const std::string& name, std::chrono::seconds* into) {
    return app.add_option_function<std::string>(name, [into, name](const std::string& text) {
        const auto span = parse_span(text);
        if (!span) throw CLI::ValidationError(name, span.error().message);
        *into = *span;
    });
}

void add_parameter(CLI::App& app, const Parameter& parameter) {
    const std::string name(parameter.name());
    CLI::Option& option = *std::visit([&](auto* into) { return add_target(app, name, into); }, parameter.into);
    option.description(std::string(parameter.help));
    option.type_name(std::string(parameter.value_name()));
    option.required(parameter.is_required());
    if (parameter.is_option() && parameter.repeats()) option.allow_extra_args(false);
    if (parameter.not_empty)
        option.check([](const std::string& value) { return value.empty() ? "the value is empty" : ""; });
    if (parameter.range) option.check(CLI::Range(parameter.range->first, parameter.range->second).description(""));
    if (!parameter.choices.empty()) option.check(CLI::IsMember(parameter.choices).description(""));
    if (parameter.given != nullptr) option.each([given = parameter.given](const std::string&) { *given = true; });
    for (const std::string& other : parameter.excludes) option.excludes(other);
    if (!parameter.needs.empty()) option.needs(std::string(parameter.needs));
}

class Parser {
public:
    explicit Parser(Program& program) : program_(program) {
        app_.set_version_flag("--version", "shoal " SHOAL_VERSION);
        app_.footer(Program::first_steps);
        app_.fallthrough();
        app_.require_subcommand(1);
        app_.get_formatter()->label("SUBCOMMAND", "COMMAND");
        app_.get_formatter()->label("REQUIRED", "");
        for (const Parameter& parameter : program.parameters) add_parameter(app_, parameter);
        for (const Section& section : program.sections) {
            for (const Command& command : section.commands) add_command(app_, command, section.heading);
        }
    }

    std::expected<const Command*, int> parse(int count, char** words) {
        if (count <= 1) {
            tell(app_.help());
            return std::unexpected(exit_usage);
        }
        try {
            app_.parse(count, words);
            if (const auto valid = program_.check_options(); !valid) throw CLI::ValidationError(valid.error().message);
            if (app_.got_subcommand("version")) throw CLI::CallForVersion(app_.version(), 0);
            if (app_.got_subcommand("help")) return std::unexpected(explain(program_.help_topic));
        } catch (const CLI::Success& help) {
            return std::unexpected(app_.exit(help));
        } catch (const CLI::ParseError& error) {
            return std::unexpected(complain(error));
        }
        return chosen_;
    }

private:
    void add_command(CLI::App& parent, const Command& command, std::string_view heading) {
        CLI::App& app = *parent.add_subcommand(std::string(command.name), std::string(command.summary))->footer("");
        app.group(std::string(heading));
        app.require_subcommand(command.subcommands.empty() ? 0 : 1, 1);
        if (command.run) app.callback([this, &command] { chosen_ = &command; });
        for (const Parameter& parameter : command.parameters) add_parameter(app, parameter);
        for (const Command& below : command.subcommands) add_command(app, below, "Commands");
    }

    /// What `--help` says after these words.
    int explain(const std::vector<std::string>& words) {
        app_.clear();
        const CLI::App* level = &app_;
        std::string above;
        for (const std::string& word : words) {
            std::vector<std::string_view> choices;
            const auto below = level->get_subcommands({});
            choices.reserve(below.size());
            for (const CLI::App* choice : below) choices.emplace_back(choice->get_name());
            const auto found = std::ranges::find(below, word, &CLI::App::get_name);
            if (found == below.end()) {
                note("shoal: unknown command \"{}\"{}\nSee \"shoal help\".", printable(word, 40),
                     did_you_mean(word, choices));
                return exit_usage;
            }
            above += (above.empty() ? "" : " ") + level->get_name();
            level = *found;
        }
        print(level->help(above));
        return 0;
    }

    int complain(const CLI::ParseError& error) const {
        const CLI::App* level = &app_;
        std::string path = "shoal";
        while (!level->get_subcommands().empty()) {
            level = level->get_subcommands().front();
            path += " " + level->get_name();
        }
        std::vector<std::string_view> choices;
        for (const CLI::App* choice : level->get_subcommands({})) choices.emplace_back(choice->get_name());
        const std::vector<std::string> extra = app_.remaining(true);
        std::string cause = printable(error.what());
        if (!choices.empty() && !extra.empty() && !extra.front().starts_with('-')) {
            cause = fmt::format("unknown command \"{}\"{}", printable(extra[0], 40), did_you_mean(extra[0], choices));
        }
        note("shoal: {}\nSee \"{} --help\".", cause, path);
        return exit_usage;
    }

    Program& program_;
    CLI::App app_{Program::summary, "shoal"};
    const Command* chosen_ = nullptr;
};

}  // namespace

std::expected<const Command*, int> parse_command_line(Program& program, int count, char** words) {
    return Parser(program).parse(count, words);
}

}  // namespace shoal::cli
