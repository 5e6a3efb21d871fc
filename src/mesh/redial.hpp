// The handshakes that a link needs after its first: to renew its keys, to come back, and to get a stream to test.
#pragma once

#include <functional>

#include "mesh/dialler.hpp"

namespace shoal::mesh {

class Redial {
public:
    /// `took` is how long the handshake did.
    void keys_added(Time now, Duration took);
    void network_changed(Time now) { not_before_ = now; }

    [[nodiscard]] Time deadline(const link::Link& link) const;
    /// Starts a handshake if one is due. `ladder` gives all the ways to the peer. True if the deadline has moved.
    bool poll(Time now, link::Link& link, Dialler& dialler, const std::function<std::vector<Rung>()>& ladder);

private:
    bool restart_released_peer(Time now, link::Link& link);

    Time not_before_;
    RateLimit stream_requests_{5s, 2};
    bool was_on_udp_ = false;
    bool restarting_ = false;
};

}  // namespace shoal::mesh
