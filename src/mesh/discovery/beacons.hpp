// Announces this member on each LAN. A stranger cannot tell who sent a beacon, or for which mesh.
#pragma once

#include "mesh/links.hpp"

namespace shoal::mesh {

class Beacons {
public:
    Beacons(Context& context, const Underlay& underlay, const Profile& profile, const Links& links)
        : context_(context), underlay_(underlay), profile_(profile), links_(links) {}

    /// Announces at once, and then ever more rarely.
    void restart(Time now);
    /// The member that sent this beacon, if it is another one and is on our LAN.
    std::optional<Address> handle_beacon(const Datagram& datagram);

    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return deadline_; }

private:
    void announce(const Interface& interface, const Ip& source, const trust::GateKey& key);

    Context& context_;
    const Underlay& underlay_;
    const Profile& profile_;
    const Links& links_;
    Duration interval_{};
    std::size_t rounds_ = 0;
    Time deadline_ = never;
};

}  // namespace shoal::mesh
