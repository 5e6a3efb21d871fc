// Checks of this machine and its daemon, each with the next step.
#include <fcntl.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>

#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/doctor/firewall_checks.hpp"
#include "cli/doctor/host_checks.hpp"
#include "cli/doctor/nat_checks.hpp"
#include "cli/doctor/router_checks.hpp"
#include "cli/doctor/transport_checks.hpp"
#include "cli/input.hpp"
#include "cli/networks.hpp"
#include "cli/process.hpp"
#include "cli/settings.hpp"
#include "shoal/base/text.hpp"
#include "shoal/os/files.hpp"
#include "shoal/os/resolver.hpp"
#include "shoal/os/udp_port.hpp"
#include "shoal/store/store.hpp"

namespace shoal::cli {
namespace {

struct DoctorOptions : GlobalOptions {
    bool json = false;
    bool fix = false;
    bool yes = false;
};

class Doctor : Findings {
public:
    explicit Doctor(const FilePaths& paths) : paths_(paths) {}

    std::vector<Finding> examine() {
        check_configuration();
        check_tun();
        auto status = ask_status(paths_);
        if (!status) {
            check_without_daemon(status.error());
            return all();
        }
        ok("daemon", fmt::format("running as {}, on {}", status->name, status->interface));
        if (status->standing == "member") check_transports(*this, paths_, config_, *status);
        // That may have taken seconds, in which a daemon that has just started finds its links.
        status = ask_status(paths_).value_or(*status);
        check_port(*status);
        check_firewall(*this, paths_, *status);
        if (status->standing == "member") check_peers(*status);
        check_nat(*this, *status);
        check_port_mapping(*this, *status);
        check_path_mtu(*status);
        check_clashes({*Prefix::parse(status->network), *Prefix::parse(status->network6)}, status->interface);
        check_dns(*status);
        check_host_network(*this, paths_, *status);
        check_routed_subnets(*this, *status);
        for (const std::string& warning : status->warnings) {
            add_with_step(status->standing == "member" ? "warning" : "problem", "mesh", warning);
        }
        return all();
    }

private:
    void check_configuration() {
        const auto config = daemon::load_config(paths_.config(), paths_.mesh);
        if (geteuid() != 0 && ::access(paths_.config().c_str(), R_OK) != 0 && errno == EACCES)
            return ok("config", "not checked, as only root can read it");
        if (!config) {
            problem("config", config.error().message, fmt::format("mend it, and run \"{}\"", paths_.command("check")));
            return;
        }
        config_ = *config;
        if (const auto exposed = exposed_password(paths_, config_)) add_with_step("warning", "config", *exposed);
        ok("config",
           os::exists(paths_.config()) ? printable(paths_.config().native()) + " is valid" : "the defaults hold");
    }

    void check_tun() {
        const os::Descriptor tun(open("/dev/net/tun", O_RDWR | O_CLOEXEC));
        if (tun || (errno == EACCES && geteuid() != 0)) {
            ok("tun", "/dev/net/tun is there");
        } else {
            problem("tun", fmt::format("cannot open /dev/net/tun: {}", std::strerror(errno)),
                    "run \"modprobe tun\"; give a container --device /dev/net/tun and CAP_NET_ADMIN");
        }
    }

    void check_without_daemon(const Error& why) {
        const auto membership = store::Store(paths_).load();
        if (!membership && os::exists(paths_.membership())) {
            add_with_step(geteuid() == 0 ? "problem" : "warning", "keys", membership.error().message);
        } else if (membership && membership->roster.find(membership->identity.signing.public_key()) == nullptr) {
            add_with_step("problem", "keys",
                          describe(membership->roster.standing(membership->identity.signing.public_key())));
        }
        add_with_step("problem", "daemon", why.message);
        if (const auto port = os::UdpPort::open(config_.node.port, 0)) {
            ok("port", fmt::format("UDP port {} is free", config_.node.port));
        } else {
            add_with_step("problem", "port", port.error().message);
        }
        if (membership) {
            check_clashes({membership->roster.plan().network, membership->roster.plan().network6}, config_.interface);
        }
    }

    void check_port(const Status& status) {
        const int port = status.port;
        const auto& links = status.links;
        const auto by_udp = [](const Status::Link& link) { return link.transport == "udp"; };
        const bool by_choice =
            std::ranges::any_of(status.peers, [](const std::string& peer) { return peer.contains("://"); });
        if (links.empty() || by_choice || std::ranges::any_of(links, by_udp)) {
            ok("port", fmt::format("listening on port {}", port));
        } else {
            warn("port", "every link runs over TCP, which is slower: UDP seems to be blocked",
                 fmt::format("allow UDP port {} in the firewalls on the way", port));
        }
    }

    void check_peers(const Status& status) {
        const int port = status.port;
        const std::size_t links = status.links.size();
        if (links > 0) {
            ok("peers", counted(links, "link") + " up");
        } else if (status.members == 1 && status.peers.empty()) {
            warn("peers", "this member knows of no other",
                 fmt::format(R"(add one with "{}", or name one with "{}")", paths_.command("invite NAME"),
                             paths_.command("set peers HOST")));
        } else {
            problem("peers", "no other member is connected",
                    fmt::format(R"(allow UDP port {} in the firewall, and name a reachable member with "{}")", port,
                                paths_.command("set peers HOST")));
        }
        for (const Status::Unreached& peer : status.unreached) {
            warn("peers", fmt::format("no link to {}: {}", peer.peer, peer.why),
                 "check the address, that the member there is running, and that its port is open");
        }
    }

    void check_path_mtu(const Status& status) {
        const std::size_t mtu = status.mtu;
        std::vector<std::string> narrow;
        for (const Status::Link& link : status.links) {
            if (!link.splitting) continue;
            narrow.push_back(fmt::format("{} ({} bytes)", link.name, link.path_mtu));
        }
        if (narrow.empty()) {
            ok("mtu", fmt::format("no link has to split packets of {} bytes", mtu));
        } else {
            warn("mtu", fmt::format("packets of {} bytes go in two on the narrow path to {}", mtu, joined(narrow)),
                 "this works but is slower; if it lasts, lower mtu under [interface]");
        }
    }

    void check_clashes(std::initializer_list<Prefix> networks, const std::string& interface) {
        const auto local = local_networks();
        for (const Prefix& network : networks) {
            const LocalNetwork* clash = find_clash(local, network, interface);
            if (clash == nullptr) continue;
            add_with_step("warning", "addresses",
                          printable(mesh::describe_clash(network, clash->prefix, clash->interface)));
            return;
        }
        ok("addresses", to_string(*networks.begin()) + " clashes with no network of this machine");
    }

    void check_dns(const Status& status) {
        const std::string name = fmt::format("{}.{}", status.name, status.domain);
        const std::string fallback = fmt::format("add the output of \"{}\" to /etc/hosts", paths_.command("hosts"));
        const bool registered = !status.dns_problem && !status.in_hosts;
        // Unless something here knows the name, asking for it would only send it to the network's name server.
        const auto hosts = os::read_file("/etc/hosts");
        const bool listed = hosts && *hosts && as_text(**hosts).contains(name);
        const auto found = registered || listed ? os::resolve(name).value_or(std::vector<Ip>()) : std::vector<Ip>();
        const auto own = [&](const Ip& ip) { return to_string(ip) == (ip.is_v4() ? status.address : status.address6); };
        if (std::ranges::any_of(found, own)) {
            ok("dns", fmt::format("{} resolves, through {}", name, registered ? "systemd-resolved" : "/etc/hosts"));
        } else if (registered) {
            warn("dns", fmt::format("systemd-resolved has the names, but {} does not resolve", name),
                 "link /etc/resolv.conf to /run/systemd/resolve/stub-resolv.conf, or " + fallback);
        } else {
            warn(
                "dns",
                "members' names do not resolve: " +
                    status.hosts_problem.value_or(status.in_hosts ? "they are in /etc/hosts, which is not read"
                                                                  : *status.dns_problem),
                status.in_hosts ? R"(list "files" after "hosts:" in /etc/nsswitch.conf)" : "mend that, or " + fallback);
        }
        for (const std::string& taken : status.names_taken) {
            if (taken == status.name) continue;
            warn("dns", fmt::format("{} means something else on this machine, and is left so", taken),
                 fmt::format("use the name that ends in .{}, or take the other out of /etc/hosts", status.domain));
        }
    }

    const FilePaths& paths_;
    daemon::Config config_ = daemon::default_config(paths_.mesh);
};

void print_finding(const Finding& finding) {
    const Colour colour = finding.level == "ok"        ? Colour::green
                          : finding.level == "warning" ? Colour::yellow
                                                       : Colour::red;
    print_line("{} {:<11}{}", paint(colour, fmt::format("{:<8}", finding.level)), finding.check,
               printable(finding.text, 2000));
    if (!finding.next.empty()) print_line("{:20}next: {}", "", printable(finding.next, 2000));
}

/// One remedy may mend several findings, so the machine is examined again after each. None is suggested twice.
Result<> fix_findings(const DoctorOptions& options, std::vector<Finding>& findings) {
    constexpr std::size_t max_remedies = 64;
    std::set<std::string> suggested;
    Result<> outcome;
    while (suggested.size() < max_remedies) {
        const auto next = std::ranges::find_if(findings, [&](const Finding& finding) {
            return !finding.command.empty() && !suggested.contains(finding.command);
        });
        if (next == findings.end()) break;
        suggested.insert(next->command);
        if (!options.yes && !on_a_terminal()) {
            outcome = fail("nothing is changed, as there is no terminal to ask on; add --yes");
            break;
        }
        note("{}: {}\n  {}", next->check, printable(next->text, 2000), printable(next->command, SIZE_MAX));
        if (!options.yes && !confirm("Run this?")) continue;
        const auto ran = capture({"sh", "-c", next->command});
        if (!ran) {
            note("{}", printable(ran.error().message, 2000));
            outcome = fail("a remedy has failed");
        } else if (!next->to_keep.empty()) {
            note("That lasts until a reboot, so {}.", next->to_keep);
        }
        findings = Doctor(options.paths).examine();
    }
    return outcome;
}

Result<> run_doctor(const DoctorOptions& options) {
    if (options.fix && geteuid() != 0) return fail("--fix changes this machine; run it as root");
    search_system_folders();
    std::vector<Finding> findings = Doctor(options.paths).examine();
    Result<> fixed = options.fix ? fix_findings(options, findings) : Result<>();
    Json json = Json::array();
    const auto or_null = [](const std::string& text) { return text.empty() ? Json() : Json(text); };
    for (const Finding& finding : findings) {
        json.push_back({{"check", finding.check},
                        {"level", finding.level},
                        {"text", finding.text},
                        {"next", or_null(finding.next)},
                        {"command", or_null(finding.command)}});
        if (!options.json) print_finding(finding);
    }
    if (options.json) print_json(json);
    const auto has_remedy = [](const Finding& finding) { return !finding.command.empty(); };
    if (!options.fix && !options.json && std::ranges::any_of(findings, has_remedy))
        note("\"{}\" can run the commands for the firewall and the kernel.", options.paths.command("doctor --fix"));
    const auto problems = static_cast<std::size_t>(std::ranges::count(findings, "problem", &Finding::level));
    if (fixed && problems > 0) return fail("{} found", counted(problems, "problem"));
    return fixed;
}

}  // namespace

Command command::doctor() {
    const auto options = std::make_shared<DoctorOptions>();
    return {
        .name = "doctor",
        .summary = "Find what is wrong, and say how to mend it",
        .description =
            "Finds problems and warnings, and gives the next step for each. It fails if it finds a problem, but not "
            "for a warning.",
        .parameters = {parameter::json(options->json),
                       {.usage = "--fix",
                        .into = &options->fix,
                        .help = "Run the commands for the firewall and the kernel, after asking",
                        .details = "Runs the commands that `doctor` suggests for the firewall, masquerading and kernel "
                                   "settings, and checks again. It needs root, and asks before each command."},
                       {.usage = "--yes",
                        .into = &options->yes,
                        .help = "Do not ask",
                        .details = "Does not ask. Without a terminal, the commands are run only with this.",
                        .needs = "--fix"}},
        .run = run_with(options, run_doctor),
    };
}

}  // namespace shoal::cli
