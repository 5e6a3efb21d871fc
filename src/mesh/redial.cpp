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
    if (restarting_) return not_before_;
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
    const bool due = now >= deadline(link);
    if (((due && !link.up()) || avoids_udp(link.paths().verdict())) && restart_released_peer(now, link)) return true;
    if (!due) return false;
    not_before_ = now + link::Handshaker::lifetime;
    const bool restarted = std::exchange(restarting_, false);
    if (link.up() && !restarted && dialler.dialling(now, link.peer())) return true;

    std::vector<Rung> rungs{{link.path()}};
    // The address that it sent from may be what has gone.
    if (!link.up() && !link.path().is_stream()) rungs.front().path.local = {};
    // A path may pass all that the link sends, and yet not a handshake.
    const bool stuck = !link.up() || link.keyring().rekey_at() <= now - link::Handshaker::lifetime;
    if (stuck && !restarted) std::ranges::copy(ladder(), std::back_inserter(rungs));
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
    // A handshake that overtook its timer would revive the old link.
    not_before_ = now + handshake_after;
    restarting_ = true;
    return true;
}

}  // namespace shoal::mesh
