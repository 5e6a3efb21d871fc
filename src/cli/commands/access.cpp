// shoal access apply, clear and show: the mesh's access policy.
#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/input.hpp"
#include "cli/old_members.hpp"
#include "cli/stored_policy.hpp"
#include "shoal/access/rules.hpp"
#include "shoal/access/text.hpp"
#include "shoal/base/text.hpp"
#include "shoal/daemon/policy_file.hpp"
#include "shoal/trust/history.hpp"

namespace shoal::cli {
namespace {

struct PolicyOptions : GlobalOptions {
    std::string file;
    bool yes = false;
    bool force = false;
};

/// What a signer knows before it asks. It holds no lock, as the answer may take any time.
struct PolicySigner {
    trust::Roster roster;
    std::optional<crypto::VerifyKey> member_key;
};

Result<PolicySigner> look_as_signer(const FilePaths& paths) {
    const auto store = AuthorityStore::open(paths);
    if (!store) return fail(store);
    return PolicySigner{store->roster(), store->member_key()};
}

template <typename Items, typename... Context>
std::vector<std::string> words_of(const Items& items, const Context&... context) {
    std::vector<std::string> words;
    words.reserve(items.size());
    for (const auto& item : items) words.push_back(to_string(item, context...));
    return words;
}

std::vector<std::string> policy_lines(const access::Policy& policy, const trust::Roster& roster) {
    std::vector<std::string> lines;
    lines.reserve(policy.sets.size() + policy.rules.size());
    for (const access::Set& set : policy.sets)
        lines.push_back(fmt::format("set {}: {}", set.name, joined(words_of(set.entries, roster))));
    for (const access::Rule& rule : policy.rules) lines.push_back("allow " + to_string(rule, roster));
    return lines;
}

/// Of the lines that `others` lacks.
std::size_t print_extra_lines(const std::vector<std::string>& lines, const std::vector<std::string>& others,
                              char sign) {
    const std::set<std::string> known(others.begin(), others.end());
    std::size_t count = 0;
    for (const std::string& line : lines) {
        if (known.contains(line)) continue;
        print_line("{}", paint(sign == '+' ? Colour::green : Colour::red, fmt::format("{} {}", sign, line)));
        ++count;
    }
    return count;
}

/// `wanted` is nothing where the policy is to be cleared.
void print_policy_changes(const trust::Roster& roster, const std::optional<access::Policy>& wanted) {
    const auto lines = [&](const std::optional<access::Policy>& policy) {
        return policy ? policy_lines(*policy, roster) : std::vector<std::string>{"allow everything (no policy)"};
    };
    const auto before = lines(read_policy(roster.policy()).value_or(access::Policy()));
    const auto after = lines(wanted);
    const std::size_t removed = print_extra_lines(before, after, '-');
    if (removed + print_extra_lines(after, before, '+') == 0) print_line("It allows the same as before.");
}

void warn_of_lock_out(const PolicySigner& signer, const access::Policy& policy) {
    const trust::Roster& roster = signer.roster;
    const trust::Member* self = signer.member_key ? roster.find(*signer.member_key) : nullptr;
    if (self == nullptr || roster.member_count() == 1) return;
    const access::Rules rules(policy, roster);
    const trust::AddressPlan& plan = roster.plan();
    const auto reachable = [&](const trust::Member& other) {
        return !other.revoked && other.address != self->address &&
               (rules.match({self->address, plan.ip(self->address), plan.ip(other.address)}) ||
                rules.match({self->address, plan.ip6(self->address), plan.ip6(other.address)}));
    };
    if (std::ranges::any_of(roster.members(), reachable)) return;
    note(
        "warning: this policy locks this machine out: no rule lets {} reach any other member. It can still apply "
        "another policy.",
        self->name);
}

/// Asks, and signs unless another policy has come since the changes were shown.
Result<> sign_policy(const PolicyOptions& options, const trust::PolicyState& shown, ByteView bytes,
                     std::string report) {
    if (!options.yes && on_a_terminal() && !confirm("Make this change?")) return fail("nothing is changed");
    const auto change = [&](trust::Authority& authority) -> Result<std::string> {
        if (authority.roster().policy().version != shown.version)
            return fail("another policy was applied meanwhile, so nothing is changed; run the command again");
        if (const auto signed_policy = authority.set_policy(bytes); !signed_policy) return fail(signed_policy);
        return report;
    };
    return change_membership(options.paths, change, "Until then, they keep to the rules that they have.");
}

Json policy_json(const std::optional<access::Policy>& policy, std::uint64_t version, const trust::Roster& roster) {
    if (!policy) return nullptr;
    Json sets = Json::object();
    for (const access::Set& set : policy->sets) sets[set.name] = words_of(set.entries, roster);
    Json rules = Json::array();
    for (const access::Rule& rule : policy->rules) {
        rules.push_back(Json::object({{"from", words_of(rule.from, roster)},
                                      {"to", words_of(rule.to, roster)},
                                      {"ports", rule.ports.empty() ? Json() : Json(words_of(rule.ports))}}));
    }
    return {{"version", version}, {"sets", std::move(sets)}, {"allow", std::move(rules)}};
}

Result<> run_access_apply(const PolicyOptions& options) {
    const auto contents = read_input(options.file);
    if (!contents) return fail(contents);
    const auto signer = look_as_signer(options.paths);
    if (!signer) return fail(signer);
    const std::string file = options.file == "-" ? "standard input" : printable(options.file);
    const auto policy = daemon::parse_policy(*contents, file, signer->roster);
    if (!policy) return fail(policy);

    const Bytes bytes = encode(*policy);
    const trust::PolicyState state = signer->roster.policy();
    if (state.bytes && *state.bytes == bytes && trust::policy_is_uniform(signer->roster)) {
        note("This policy is in force already, so nothing is changed.");
        return {};
    }
    print_policy_changes(signer->roster, *policy);
    if (policy->rules.empty()) note("warning: the policy has no rules, so it allows nothing.");
    warn_of_lock_out(*signer, *policy);
    if (const auto current = check_members_are_current(options.paths, options.force); !current) return current;
    return sign_policy(options, state, bytes,
                       fmt::format("A policy of {} is in force.", counted(policy->rules.size(), "rule")));
}

Result<> run_access_clear(const PolicyOptions& options) {
    const auto signer = look_as_signer(options.paths);
    if (!signer) return fail(signer);
    const trust::PolicyState state = signer->roster.policy();
    if (state.kind == trust::PolicyState::Kind::none && trust::policy_is_uniform(signer->roster)) {
        note("The mesh has no policy, so nothing is changed.");
        return {};
    }
    // An old member allows everything already, so it misses nothing.
    print_policy_changes(signer->roster, std::nullopt);
    return sign_policy(options, state, {}, "The policy is removed. Every member may reach everything.");
}

Result<> run_access_show(const JsonOptions& options) {
    const auto roster = load_latest_roster(options.paths);
    if (!roster) return fail(roster);
    const trust::PolicyState state = own_policy_state(options.paths, *roster);
    const auto policy = read_policy(state);
    if (!policy) return fail(policy);
    if (state.newer_incomplete) note("warning: a newer policy has arrived only in part, so this one still holds.");
    if (options.json) {
        print_json(policy_json(*policy, state.version, *roster));
    } else if (*policy) {
        print(to_string(**policy, *roster));
    } else {
        note("The mesh has no policy, so every member may reach everything.");
    }
    return {};
}

Command declare_access_apply() {
    const auto options = std::make_shared<PolicyOptions>();
    return {
        .name = "apply",
        .summary = "Check a policy, and put it in force",
        .description =
            "Checks a [policy](access.md), shows what changes, and puts it in force on every member. Only what it "
            "lists is then allowed.",
        .parameters = {{"FILE", &options->file, "The policy, or - for standard input"},
                       parameter::yes(options->yes),
                       parameter::force_past_old_members(options->force)},
        .run = run_with(options, run_access_apply),
    };
}

Command declare_access_show() {
    const auto options = std::make_shared<JsonOptions>();
    return {
        .name = "show",
        .summary = "Print the policy in force",
        .description = "Prints the policy in force, as a file that you can edit and apply.",
        .parameters = {parameter::json(options->json)},
        .run = run_with(options, run_access_show),
    };
}

Command declare_access_clear() {
    const auto options = std::make_shared<PolicyOptions>();
    return {
        .name = "clear",
        .summary = "Remove the policy, which allows everything",
        .description = "Removes the policy, so that everything is allowed.",
        .parameters = {parameter::yes(options->yes), parameter::force_past_old_members(options->force)},
        .run = run_with(options, run_access_clear),
    };
}

}  // namespace

Command command::access() {
    return {
        .name = "access",
        .summary = "Rules for who may reach what",
        .subcommands = {declare_access_apply(), declare_access_show(), declare_access_clear(), access_check()},
    };
}

}  // namespace shoal::cli
