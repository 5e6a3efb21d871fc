#include "mesh/redial.hpp"

namespace shoal::mesh {
namespace {

/// A link that is down probes for this long first, and then also starts handshakes, in case the peer has lost its keys.
constexpr Duration handshake_after = 200ms;

}  // namespace

void Redial::keys_added(Time now, Duration took) {
    // On a very slow path, the link needs two more round trips to come up.
    not_before_ = now + 1s + 2 * std::max<Duration>(took - link::Handshaker::lifetime, 0s);
}

Time Redial::deadline(const link::Link& link) const {
    return std::max(not_before_,
                    link.up() ? link.keyring().rekey_at() : link.liveness().silent_since() + handshake_after);
}

bool Redial::poll(Time now, link::Link& link, Dialler& dialler, const std::function<std::vector<Rung>()>& ladder) {
    was_on_udp_ = was_on_udp_ || !link.path().is_stream();
    if (link.paths().take_stream_request() && stream_requests_.allow(now)) {
        std::vector<Rung> streams = ladder();
        std::erase_if(streams, [](const Rung& rung) { return !rung.path.is_stream(); });
        dialler.dial(now, streams, link.peer());
    }
    if (now < deadline(link)) return false;
    not_before_ = now + link::Handshaker::lifetime;
    if (link.up() && dialler.dialling(now, link.peer())) return true;

    std::vector<Rung> rungs{{link.path()}};
    // The address that it sent from may be what has gone.
    if (!link.up() && !link.path().is_stream()) rungs.front().path.local = {};
    // A path may pass all that the link sends, and yet not a handshake.
    const bool climbs =
        link.up() ? now - link.keyring().rekey_at() >= link::Handshaker::lifetime : !restart_released_peer(now, link);
    if (climbs) std::ranges::copy(ladder(), std::back_inserter(rungs));
    dialler.dial(now, rungs, link.peer());
    return true;
}

/// Once its link has been on UDP, 0.2.0 cannot send on a connection that it has accepted. A goodbye makes it forget
/// that link, and the next handshake makes a new one.
bool Redial::restart_released_peer(Time now, link::Link& link) {
    const bool affected = link.peer_has(link::Feature::detours) && !link.peer_has(link::Feature::path_tests);
    if (!affected || !link.path().is_stream() || !link.path().can_be_dialled() || !std::exchange(was_on_udp_, false))
        return false;
    link.send_message(now, Message::goodbye, goodbye(link::Goodbye::unwanted));
    return true;
}

}  // namespace shoal::mesh
