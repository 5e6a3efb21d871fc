#include "cli/doctor/transport_checks.hpp"

#include "cli/console.hpp"
#include "cli/knocker.hpp"
#include "shoal/host/intent.hpp"
#include "shoal/store/store.hpp"

namespace shoal::cli {
namespace {

constexpr std::size_t most_peers_tried = 8;
/// TLS through a proxy needs five round trips, and perhaps a look-up.
constexpr Duration ladder_patience = 3s;

std::string describe_rung(const Path& path, bool by_proxy) {
    constexpr std::array names{"UDP", "TCP", "TLS"};
    return fmt::format("{} {}{}", names.at(std::to_underlying(path.transport)), path.remote.port,
                       by_proxy ? " through the proxy" : "");
}

std::string advice_for_silence(const FilePaths& paths, bool has_proxy) {
    return fmt::format(
        R"(see that the member there is running; if only the web gets out from here, run "{}" there, and {})",
        paths.command_elsewhere("set tcp.listen_443 true"),
        has_proxy ? "check tcp.proxy here"
                  : fmt::format(R"(if this network has a proxy, "{}" here)",
                                paths.command("set tcp.proxy http://HOST:PORT")));
}

}  // namespace

void check_transports(Findings& findings, const FilePaths& paths, const daemon::Config& config, const Status& status) {
    std::vector<WayIn> ways;
    for (const std::string& peer : status.peers) {
        const auto way = WayIn::parse(peer, status.port);
        if (way && ways.size() < most_peers_tried) ways.push_back(*way);
    }
    if (ways.empty()) return;
    const auto membership = store::Store(paths).load();
    auto ports = membership ? transport::Sockets::Ports::open(0, host::mark_for(paths)) : fail(membership);
    if (!ports) return findings.ok("transports", "not tried, as that needs root");
    const auto in_force = daemon::proxy_in_force(config);
    if (!in_force) findings.add_with_step("warning", "transports", in_force.error().message);
    const std::optional<HttpProxy> proxy = in_force.value_or(std::nullopt);

    // No member has the inviter's address, so a knock draws a reply and nothing else.
    Knocker knocker(std::move(*ports), {.gate = membership->roster.gate_keys().front(),
                                        .request = [] { return Writer().u64(crypto::system_random().u64()).take(); },
                                        .ways = ways,
                                        .proxy = proxy,
                                        .all_at_once = true});
    const auto has_ended = [&](const Knocker::Attempt& attempt) {
        // Beside a proxy, the direct way is expected to fail.
        const bool one_way = attempt.path.transport != Transport::wss || !proxy;
        return attempt.replied || (one_way && !knocker.streams().failure(attempt.path).empty());
    };
    knocker.run_until(ladder_patience, [&] {
        return !knocker.resolver().resolving() && std::ranges::all_of(knocker.attempts(), has_ended);
    });

    for (std::size_t way = 0; way < ways.size(); ++way) {
        std::vector<std::string> working;
        std::vector<std::string> failing;
        std::string cause;
        for (const bool replied : {true, false}) {
            for (const Knocker::Attempt& attempt : knocker.attempts()) {
                if (attempt.way != way || attempt.replied != replied) continue;
                const std::string rung = describe_rung(attempt.path, knocker.streams().is_proxied(attempt.path));
                if (std::ranges::count(working, rung) + std::ranges::count(failing, rung) == 0)
                    (replied ? working : failing).push_back(rung);
                if (attempt.path.transport == Transport::wss) cause = knocker.streams().failure(attempt.path);
            }
        }
        const std::string peer = to_string(ways[way]);
        if (!working.empty()) {
            findings.ok("transports", fmt::format("{} answers by {}{}", peer, joined(working),
                                                  failing.empty() ? "" : ", but not by " + joined(failing)));
        } else if (!failing.empty()) {
            findings.warn(
                "transports",
                fmt::format("{} answers by none of {}{}{}", peer, joined(failing), cause.empty() ? "" : ": ", cause),
                advice_for_silence(paths, proxy.has_value()));
        }
    }
}

}  // namespace shoal::cli
