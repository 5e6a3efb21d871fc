// shoal set and shoal unset: change one key of the configuration.
#include "cli/commands.hpp"
#include "cli/settings.hpp"

namespace shoal::cli {
namespace {

struct SetOptions : GlobalOptions {
    std::string key;
    std::vector<std::string> values;
};

struct UnsetOptions : GlobalOptions {
    std::string key;
};

Result<> run_set(const SetOptions& options) {
    return set_setting(options.paths, options.key, options.values);
}

Result<> run_unset(const UnsetOptions& options) {
    return unset_setting(options.paths, options.key);
}

}  // namespace

Command command::set() {
    const auto options = std::make_shared<SetOptions>();
    return {
        .name = "set",
        .summary = "Change one setting, and apply it",
        .description =
            "[Changes one key](configuration.md#changing-a-key) of shoal.toml(5), such as `subnets.accept`, checks it "
            "and applies it. Several values make a list. The rest of the file stays as it is.",
        .parameters = {{"KEY", &options->key, "Such as subnets.accept; shoal.toml(5) lists them"},
                       {.usage = "VALUE", .into = &options->values, .help = "Several make a list", .secret = true}},
        .run = run_with(options, run_set),
    };
}

Command command::unset() {
    const auto options = std::make_shared<UnsetOptions>();
    return {
        .name = "unset",
        .summary = "Put one setting back to its default",
        .description = "Removes one key, so that its default applies.",
        .parameters = {{"KEY", &options->key, "Such as peers"}},
        .run = run_with(options, run_unset),
    };
}

}  // namespace shoal::cli
