// The endpoints that go into a token.
#pragma once

#include "cli/commands.hpp"
#include "shoal/base/way_in.hpp"

namespace shoal::cli {

/// Ways in, of each sort, with the likeliest to work from afar first.
struct KnownWays {
    std::uint16_t port = 0;
    std::vector<std::string> own_public, configured, linked_public, own_private, linked_private;

    void add_own(const Endpoint& endpoint) { add(endpoint, own_public, own_private); }
    /// That this member keeps to UDP or to TCP is a matter of its own network.
    void add_configured(const WayIn& way) {
        configured.push_back(way.transport == Transport::wss ? to_string(way) : to_string(way.place));
    }
    void add_linked(const Endpoint& endpoint) { add(endpoint, linked_public, linked_private); }

private:
    static void add(const Endpoint& endpoint, std::vector<std::string>& open, std::vector<std::string>& closed) {
        if (endpoint.ip.is_link_local() || endpoint.ip.is_loopback()) return;
        (endpoint.ip.is_private() ? closed : open).push_back(to_string(endpoint));
    }
};

/// From the daemon, or else from the configuration and the interfaces.
Result<KnownWays> known_ways(const FilePaths& paths);
/// Those given with --endpoint, and then a few of each sort.
Result<std::vector<std::string>> ways_for_token(const KnownWays& known, const std::vector<std::string>& given);

}  // namespace shoal::cli
