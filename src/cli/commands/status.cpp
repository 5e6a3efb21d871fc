// shoal status: one screen about this member.
#include <nlohmann/json.hpp>

#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "shoal/base/text.hpp"

namespace shoal::cli {
namespace {

struct StatusOptions : GlobalOptions {
    bool json = false;
    bool all = false;
};

/// With the lines around them, these fill a terminal of 24 lines.
constexpr std::size_t links_on_a_screen = 9;

constexpr std::size_t others_on_a_screen = 2;

void print_identity(const FilePaths& paths, const Status& status) {
    print_line("{}  {}  {}", paint(Colour::bold, status.name), status.address, status.address6);
    print_line("  group   {}", status.group);
    const std::string exit = status.exit ? ", exit " + *status.exit : "";
    print_line("  mesh    {} on {}, port {}, up {}{}", counted(status.members, "member"), status.interface, status.port,
               format_span(std::chrono::seconds(status.uptime_s)), exit);
    if (const auto& mapping = status.port_mapping; mapping.endpoint) {
        print_line("  router  forwards {} by {}, {}", *mapping.endpoint, mapping.protocol.value_or(""),
                   mapping.proven ? "proven" : "unproven");
    }
    if (const auto& relay = status.relay) {
        print_line("  relays  {}: {}; {} carried for others", relay->relaying ? "yes" : "no", relay->why,
                   format_bytes(relay->bytes));
    }
    if (const Status::Access& rules = status.access; rules.state == "enforcing") {
        print_line("  access  {}; {} refused", counted(rules.rules, "rule"), counted(rules.refused, "packet"));
    } else if (rules.state == "missing") {
        print_line("  access  nothing is let in; {} refused", counted(rules.refused, "packet"));
    }
    if (!status.dns_problem || status.in_hosts) {
        print_line("  names   NAME and NAME.{}{}", status.domain, status.in_hosts ? ", in /etc/hosts" : "");
    } else {
        print_line("  names   not in DNS: {}", status.hosts_problem.value_or(*status.dns_problem));
        print_line("          \"{}\" prints them for /etc/hosts", paths.command("hosts"));
    }
    std::vector<std::string> taken = status.names_taken;
    std::erase(taken, status.name);
    if (!taken.empty()) print_line("          but not {}, which this machine has for something else", joined(taken));
    std::vector<std::string> unaccepted;
    unaccepted.reserve(status.unaccepted.size());
    for (const Status::Subnet& subnet : status.unaccepted)
        unaccepted.push_back(fmt::format("{} ({})", subnet.prefix, subnet.name));
    if (unaccepted.empty()) return;
    print_line("  subnets not accepted here: {}", first_few(unaccepted));
    print_line("          \"{}\" uses them", paths.command("set subnets.accept true"));
}

/// The first `limit` items, and a line for the rest.
template <typename Item, typename Show>
std::string first_of(const std::vector<Item>& items, std::size_t limit, Show show) {
    for (std::size_t i = 0; i < std::min(limit, items.size()); ++i) show(items[i]);
    if (items.size() <= limit) return {};
    return paint(Colour::dim, fmt::format("and {} more; --all shows them", items.size() - limit)) + '\n';
}

void print_links(const FilePaths& paths, std::vector<Status::Link> links, std::size_t limit) {
    if (links.empty()) {
        print_line("No links; \"{}\" may say why.", paths.command("doctor"));
        return;
    }
    if (links.size() > limit) {
        std::ranges::sort(links, std::greater(),
                          [](const Status::Link& link) { return link.bytes_sent + link.bytes_received; });
    }
    Table table({"LINK", "PATH", "RTT", "LOSS", "SENT", "RECEIVED"});
    std::string reasons;
    const std::string rest = first_of(links, limit, [&](const Status::Link& link) {
        table.add({link.name, fmt::format("{} {}{}", link.transport, link.endpoint, link.standby ? ", standby" : ""),
                   format_milliseconds(link.rtt_ms), fmt::format("{}%", link.loss_percent),
                   format_bytes(link.bytes_sent), format_bytes(link.bytes_received)});
        if (link.why) reasons += fmt::format("The link to {} is on {}: {}\n", link.name, link.transport, *link.why);
    });
    print(table.text() + rest + reasons);
}

Result<> run_status(const StatusOptions& options) {
    if (options.json) {
        const auto reply = ask(options.paths, "status");
        if (!reply) return fail(reply);
        print_json(*reply);
        return {};
    }
    const auto status = ask_status(options.paths);
    if (!status) return fail(status);
    const std::size_t others = options.all ? SIZE_MAX : others_on_a_screen;
    print_identity(options.paths, *status);
    print("\n");
    print_links(options.paths, status->links, options.all ? SIZE_MAX : links_on_a_screen);
    print(first_of(status->relayed, others, [](const Status::Relayed& far) {
        const std::string via = far.via ? " through " + *far.via : "";
        print_line("{} is relayed{}: {}", far.name, via, far.why);
    }));
    print(first_of(status->unreached, others, [](const Status::Unreached& peer) {
        print_line("No link to the peer {}: {}", peer.peer, peer.why);
    }));
    print(first_of(status->access.refusals, others, [](const Status::Refusal& refusal) {
        print_line("Refused {} from {} ({}) to {}, {} ago: {}", refusal.port.value_or("a packet"), refusal.from,
                   refusal.source, refusal.destination, format_span(std::chrono::seconds(refusal.ago_s)),
                   refusal.reason);
    }));
    if (!status->warnings.empty()) print("\n");
    for (const std::string& warning : status->warnings) {
        print_line("{} {}", paint(Colour::yellow, "warning:"), warning);
    }
    return {};
}

}  // namespace

Command command::status() {
    const auto options = std::make_shared<StatusOptions>();
    return {
        .name = "status",
        .summary = "This member, its links and any warnings",
        .description =
            "Shows, in one screen, this member, whether it relays, its links, members reached through relays, peers "
            "that do not answer, subnets that it has not accepted, and warnings.",
        .parameters =
            {parameter::json(options->json),
             {.usage = "--all",
              .into = &options->all,
              .help = "Every link, even beyond one screen",
              .details = "Lists everything, even beyond one screen. Without it, only the 9 busiest links are listed."}},
        .run = run_with(options, run_status),
    };
}

}  // namespace shoal::cli
