#include "cli/ways_in.hpp"

#include <thread>

#include "cli/client.hpp"
#include "cli/console.hpp"
#include "shoal/base/text.hpp"
#include "shoal/daemon/config.hpp"
#include "shoal/host/intent.hpp"

namespace shoal::cli {
namespace {

/// Each way in lengthens a token by 14 to 34 characters.
constexpr std::size_t ways_of_each_sort = 2;

constexpr std::size_t max_given_ways = 8;

/// A daemon that has just started or moved may be about to get a port from its router. It asks for 10 s at most.
auto status_once_mapped(const FilePaths& paths) {
    constexpr int most_looks = 110;
    auto status = ask_status(paths);
    for (int look = 0; look < most_looks && status && status->port_mapping.state == "asking"; ++look) {
        std::this_thread::sleep_for(100ms);
        status = ask_status(paths);
    }
    return status;
}

KnownWays ways_from_daemon(const Status& status) {
    KnownWays ways{.port = status.port};
    for (const std::string& peer : status.peers) {
        if (const auto way = WayIn::parse(peer, status.port)) ways.add_configured(*way);
    }
    for (const std::string& own : status.endpoints) {
        if (const auto endpoint = Endpoint::parse(own)) ways.add_own(*endpoint);
    }
    for (const Status::Link& link : status.links) {
        const auto endpoint = Endpoint::parse(link.endpoint);
        if (endpoint && link.dialled && link.transport != "wss") ways.add_linked(*endpoint);
    }
    return ways;
}

}  // namespace

Result<KnownWays> known_ways(const FilePaths& paths) {
    if (const auto status = status_once_mapped(paths)) return ways_from_daemon(*status);
    const auto config = daemon::load_config(paths.config(), paths.mesh);
    if (!config) return fail(config);
    KnownWays ways{.port = config->node.port};
    for (const WayIn& peer : config->peers) ways.add_configured(peer);
    const os::Network network = os::look_at_network(host::mark_for(paths)).value_or(os::Network());
    for (const Ip& ip : mesh::rank_addresses(host::usable_interfaces(network, 0))) ways.add_own({ip, ways.port});
    return ways;
}

Result<std::vector<std::string>> ways_for_token(const KnownWays& known, const std::vector<std::string>& given) {
    if (given.size() > max_given_ways) return fail("a token holds at most {} endpoints", max_given_ways);
    std::vector<std::string> ways;
    for (const std::string& text : given) {
        const auto place = WayIn::parse(text, known.port);
        if (!place) return fail("--endpoint {}: {}", printable(text), place.error().message);
        ways.push_back(to_string(*place));
    }
    for (const auto* sort :
         {&known.own_public, &known.configured, &known.linked_public, &known.own_private, &known.linked_private}) {
        const std::size_t limit = ways.size() + (sort == &known.linked_private ? 1 : ways_of_each_sort);
        for (const std::string& way : *sort) {
            if (ways.size() < limit && std::ranges::find(ways, way) == ways.end()) ways.push_back(way);
        }
    }
    return ways;
}

}  // namespace shoal::cli
