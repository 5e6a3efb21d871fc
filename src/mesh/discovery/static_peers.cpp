#include "mesh/discovery/static_peers.hpp"

#include "shoal/base/backoff.hpp"

namespace shoal::mesh {
namespace {

/// The time from each try to the next. The first is by UDP alone, and the last repeats for good.
constexpr std::array<Duration, 6> peer_retries{3s, 5s, 5s, 5s, 10s, 20s};
/// A peer that has been away this many tries is asked less insistently.
constexpr unsigned eager_tries = 4;
/// For the hour that an invitation usually lasts.
constexpr Duration invited_interval = 2s;
constexpr unsigned invited_tries = 1800;

}  // namespace

std::vector<Path> tcp_fallbacks(std::span<const Path> paths) {
    std::vector<Path> fallbacks;
    for (const Path& path : paths) {
        fallbacks.push_back({path.remote, Ip{}, path.interface, Transport::tcp});
        fallbacks.push_back({{path.remote.ip, https_port}, Ip{}, path.interface, Transport::tcp});
    }
    return fallbacks;
}

void StaticPeers::set(Time now, std::vector<ConfiguredPeer> peers) {
    const std::vector<Peer> former = std::exchange(peers_, {});
    for (ConfiguredPeer& configured : peers) {
        const auto known =
            std::ranges::find(former, configured.name, [](const Peer& peer) { return peer.configured.name; });
        Peer& peer = peers_.emplace_back(known == former.end() ? Peer{} : *known);
        if (known == former.end() || known->configured.endpoints != configured.endpoints ||
            known->configured.invited != configured.invited) {
            const link::Link* link = peer.member ? links_.find_up(*peer.member) : nullptr;
            peer.in_doubt = link == nullptr || std::ranges::count(configured.endpoints, link->path().remote) == 0;
            start_over(now, peer);
        }
        peer.configured = std::move(configured);
    }
    for (const Peer& peer : former) release(now, peer.member);
}

void StaticPeers::network_changed(Time now) {
    for (Peer& peer : peers_) start_over(now, peer);
}

void StaticPeers::dial_answered(Time now, link::DialId dial, Address member) {
    if (Peer* peer = dialled_as(dial)) identify(now, *peer, member);
}

void StaticPeers::dial_refused(link::DialId dial, const std::string& reason) {
    Peer* peer = dialled_as(dial);
    if (peer == nullptr) return;
    peer->refusal = reason;
    peer->refused_try = peer->tries;
}

void StaticPeers::link_changed(Time now, Address member, const LinkState& before, const LinkState& after) {
    if (before.up == after.up && before.path == after.path) return;
    for (Peer& peer : peers_) {
        // The peer may have dialled in first.
        const bool here = after.up && std::ranges::count(peer.configured.endpoints, after.path.remote) != 0;
        if (here) identify(now, peer, member);
        if (peer.member != member) continue;
        if (!after.up) {
            // The link tries its own paths first.
            if (before.up) start_over(now + 1s, peer);
            continue;
        }
        for (const Path& path : paths_to(peer)) links_.offer_path(now, member, path);
        if (here && contacts_.peer_answered(peer.configured.name, after.path.remote)) context_.host.contacts_changed();
    }
}

void StaticPeers::handle_timeout(Time now) {
    if (now < deadline_) return;
    deadline_ = never;
    for (Peer& peer : peers_) {
        if (reached(peer)) continue;
        if (now >= peer.next_try) dial(now, peer);
        deadline_ = std::min(deadline_, peer.next_try);
    }
}

void StaticPeers::dial(Time now, Peer& peer) {
    if (peer.refused_try != peer.tries) peer.refusal.clear();
    std::vector<Path> paths = paths_to(peer);
    if (peer.configured.invited && peer.tries < invited_tries) {
        peer.dials = {links_.dial(now, paths, std::nullopt, 1), peer.dials.front()};
        peer.next_try = now + invited_interval;
        ++peer.tries;
        return;
    }
    if (peer.tries > 0) std::ranges::copy(tcp_fallbacks(paths), std::back_inserter(paths));
    peer.dials = {links_.dial(now, paths, std::nullopt, peer.tries < eager_tries ? 7 : 2), peer.dials.front()};
    peer.next_try = now + nth_wait(peer_retries, peer.tries++);
}

std::vector<UnreachedPeer> StaticPeers::unreached() const {
    std::vector<UnreachedPeer> list;
    for (const Peer& peer : peers_) {
        // One list of peers is often copied to every member, the listed ones included. Such a peer is still dialled,
        // as anyone on the path can make a member meet itself by echoing its datagrams.
        if (reached(peer) || peer.refusal == link::Handshaker::is_self) continue;
        const std::string why = peer.configured.endpoints.empty() ? "its name does not resolve" : "no answer";
        list.push_back({peer.configured.name, peer.refusal.empty() ? why : peer.refusal});
    }
    return list;
}

bool StaticPeers::reached(const Peer& peer) const {
    return peer.member && !peer.in_doubt && links_.find_up(*peer.member) != nullptr;
}

std::vector<Path> StaticPeers::paths_to(const Peer& peer) const {
    std::vector<Path> paths;
    paths.reserve(peer.configured.endpoints.size());
    for (const Endpoint& endpoint : peer.configured.endpoints) paths.push_back({endpoint});
    const auto remembered = contacts_.last_answer(peer.configured.name);
    if (paths.empty() && remembered) paths.push_back({*remembered});
    return paths;
}

StaticPeers::Peer* StaticPeers::dialled_as(link::DialId dial) {
    const auto found =
        std::ranges::find_if(peers_, [dial](const Peer& peer) { return std::ranges::count(peer.dials, dial) != 0; });
    return dial == link::DialId::none || found == peers_.end() ? nullptr : &*found;
}

void StaticPeers::identify(Time now, Peer& peer, Address member) {
    peer.refusal.clear();
    peer.in_doubt = false;
    if (peer.member == member) return;
    release(now, std::exchange(peer.member, member));
    links_.want(now, member, Want::configured, true);
}

void StaticPeers::release(Time now, std::optional<Address> member) {
    if (member && std::ranges::count(peers_, member, &Peer::member) == 0) {
        links_.want(now, *member, Want::configured, false);
    }
}

void StaticPeers::start_over(Time when, Peer& peer) {
    peer.tries = 0;
    peer.next_try = when;
    peer.refusal.clear();
    deadline_ = std::min(deadline_, when);
}

}  // namespace shoal::mesh
