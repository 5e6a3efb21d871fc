// shoal access check: which rule allows a connection.
#include <algorithm>

#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/stored_policy.hpp"
#include "shoal/access/rules.hpp"
#include "shoal/access/text.hpp"
#include "shoal/base/text.hpp"

namespace shoal::cli {
namespace {

struct AccessCheckOptions : GlobalOptions {
    std::string from;
    std::string to;
    std::string port;
};

/// RFC 5737 and RFC 3849 set these aside. Whichever is the Internet for this mesh stands for all of it.
constexpr std::array sample_addresses{"192.0.2.1", "198.51.100.1", "203.0.113.1", "2001:db8:ffff::1"};

/// A member's address is of the same family as `other`, if that is an address.
Result<Ip> address_meant(std::string_view word, std::string_view other, const trust::Roster& roster) {
    if (const auto ip = Ip::parse(word)) return *ip;
    if (word.starts_with("member:")) word.remove_prefix(word.find(':') + 1);
    if (word.find_first_of("*:/.") != std::string_view::npos)
        return fail("\"{}\" is not one machine; give a member's name or an address", printable(word, 80));
    const auto member = roster.named(word);
    if (!member) return fail(member);
    const bool v4 = Ip::parse(other).value_or(Ip::v4(0)).is_v4();
    return v4 ? roster.plan().ip((*member)->address) : roster.plan().ip6((*member)->address);
}

Result<Ip> internet_address(bool v4, const access::Rules& rules, std::span<const Prefix> exit_networks) {
    for (const char* text : sample_addresses) {
        const Ip ip = *Ip::parse(text);
        if (ip.is_v4() == v4 && rules.is_internet(ip, exit_networks)) return ip;
    }
    return fail("give an address in place of \"internet\"");
}

/// The member that has this address, or the longest assignment for it. An exit does not count.
std::optional<Address> member_for(const Ip& ip, const trust::Roster& roster) {
    if (const auto address = roster.plan().address(ip))
        return roster.find(*address) != nullptr ? address : std::nullopt;
    trust::Subnet longest;
    for (const trust::Subnet& subnet : roster.subnets()) {
        if (subnet.prefix.contains(ip) && subnet.prefix.length > longest.prefix.length) longest = subnet;
    }
    return longest.prefix.length != 0 ? std::optional(longest.owner) : std::nullopt;
}

/// Empty unless this machine is an exit, and its daemon runs.
std::vector<Prefix> own_exit_networks(const FilePaths& paths) {
    std::vector<Prefix> networks;
    const Status status = ask_status(paths).value_or(Status());
    for (const std::string& text : status.access.exit_networks) {
        if (const auto network = Prefix::parse(text)) networks.push_back(*network);
    }
    return networks;
}

Result<> run_access_check(const AccessCheckOptions& options) {
    const std::string from = to_lower(options.from);
    const std::string to = to_lower(options.to);
    const auto service = access::parse_service(options.port);
    if (!service) return fail(service);
    const auto roster = load_latest_roster(options.paths);
    if (!roster) return fail(roster);
    const auto policy = read_policy(own_policy_state(options.paths, *roster));
    if (!policy) return fail(policy);
    const access::Rules rules(policy->value_or(access::Policy()), *roster);
    const std::vector<Prefix> exit_networks = own_exit_networks(options.paths);

    const auto source = address_meant(from, to, *roster);
    if (!source) return fail(source);
    const auto destination =
        to == "internet" ? internet_address(source->is_v4(), rules, exit_networks) : address_meant(to, from, *roster);
    if (!destination) return fail(destination);
    if (source->is_v4() != destination->is_v4()) return fail("{} and {} are of different IP versions", from, to);
    if (!*policy || *source == *destination) {
        print_line("Allowed: {}.",
                   *policy ? "a machine's traffic to itself does not pass through the mesh" : "the mesh has no policy");
        return {};
    }

    const access::Connection connection{member_for(*source, *roster).value_or(Address()), *source, *destination,
                                        *service};
    const auto rule = rules.match(connection, exit_networks);
    if (!rule) {
        print_line("Refused: no rule allows {} from {} to {}.", to_string(*service), from, to);
        return fail("not allowed; \"{}\" prints the rules", options.paths.command("access show"));
    }
    print_line("Allowed by rule {}: {}", *rule + 1, to_string((*policy)->rules[*rule], *roster));
    const Prefix as_lan = Prefix::host(*destination);
    if (exit_networks.empty() && to != "internet" && !rules.match(connection, {&as_lan, 1}))
        note("An exit refuses it if {} is on its own networks. This command knows them only on the exit.", to);
    return {};
}

}  // namespace

Command command::access_check() {
    const auto options = std::make_shared<AccessCheckOptions>();
    return {
        .name = "check",
        .summary = "Say which rule allows a connection, if any",
        .description =
            "Says which rule allows a connection. `PORT` is written as `PROTOCOL/PORT`, such as `tcp/22`. The exit "
            "status is 0 if a rule does, and 1 if none does.",
        .parameters = {{"FROM", &options->from, "A member or an address"},
                       {"TO", &options->to, "A member or an address"},
                       {"PORT", &options->port, "PROTOCOL/PORT, such as tcp/22"}},
        .run = run_with(options, run_access_check),
    };
}

}  // namespace shoal::cli
