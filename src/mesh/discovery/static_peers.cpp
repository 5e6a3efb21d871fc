#include "mesh/discovery/static_peers.hpp"

#include "shoal/base/backoff.hpp"

namespace shoal::mesh {
namespace {

/// The time from each try to the next. The last repeats for good.
constexpr std::array<Duration, 6> peer_retries{3s, 5s, 5s, 5s, 10s, 20s};
/// A peer that has been away this many tries is asked less insistently.
constexpr unsigned eager_tries = 4;
/// For the hour that an invitation usually lasts.
constexpr Duration invited_interval = 2s;
constexpr unsigned invited_tries = 1800;

}  // namespace

void StaticPeers::set(Time now, std::vector<ConfiguredPeer> peers) {
    const std::vector<Peer> former = std::exchange(peers_, {});
    for (ConfiguredPeer& configured : peers) {
        const auto known =
            std::ranges::find(former, configured.name, [](const Peer& peer) { return peer.configured.name; });
        Peer& peer = peers_.emplace_back(known == former.end() ? Peer{} : *known);
        if (known == former.end() || known->configured.endpoints != configured.endpoints ||
            known->configured.invited != configured.invited) {
            const link::Link* link = peer.member ? links_.find_up(*peer.member) : nullptr;
            peer.in_doubt = link == nullptr || !endpoint_on(configured, link->path());
            start_over(now, peer);
        }
        peer.configured = std::move(configured);
    }
    for (const Peer& peer : former) release(now, peer.member);
    const bool forced =
        std::ranges::any_of(peers_, [](const Peer& peer) { return peer.configured.transport.has_value(); });
    if (std::exchange(any_forced_, forced) || forced) links_.review_all(now);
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
        const auto here = after.up ? endpoint_on(peer.configured, after.path) : std::nullopt;
        // Several members may share an address, and only one of them its port 443.
        if (here && here->port == after.path.remote.port) identify(now, peer, member);
        if (peer.member != member) continue;
        if (!after.up) {
            // The link tries its own paths first.
            if (before.up) start_over(now + 1s, peer);
            continue;
        }
        for (const Endpoint& endpoint : as_dialled(peer).endpoints) links_.add_candidate(now, member, {endpoint});
        if (here && contacts_.peer_answered(peer.configured.name, *here)) context_.host.contacts_changed();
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
    std::vector<Rung> rungs = ladder(as_dialled(peer), context_.settings);
    if (peer.configured.invited && peer.tries < invited_tries) {
        std::erase_if(rungs, [](const Rung& rung) { return rung.after > 0s; });
        peer.dials = {dialler_.dial(now, rungs, std::nullopt, 1), peer.dials.front()};
        peer.next_try = now + invited_interval;
        ++peer.tries;
        return;
    }
    peer.dials = {dialler_.dial(now, rungs, std::nullopt, peer.tries < eager_tries ? 7 : 2), peer.dials.front()};
    peer.next_try = now + nth_wait(peer_retries, peer.tries++);
}

std::vector<UnreachedPeer> StaticPeers::unreached() const {
    std::vector<UnreachedPeer> list;
    for (const Peer& peer : peers_) {
        // One list of peers is often copied to every member, the listed ones included. Such a peer is still dialled,
        // as anyone on the path can make a member meet itself by echoing its datagrams.
        if (reached(peer) || peer.refusal == link::Handshaker::is_self) continue;
        const bool nowhere = ladder(peer.configured, context_.settings).empty();
        const std::string why = nowhere ? "its name does not resolve" : "no answer";
        list.push_back({peer.configured.name, peer.refusal.empty() ? why : peer.refusal});
    }
    return list;
}

bool StaticPeers::reached(const Peer& peer) const {
    return peer.member && !peer.in_doubt && links_.find_up(*peer.member) != nullptr;
}

std::vector<Rung> StaticPeers::ladder_to(Address member) const {
    std::vector<Rung> rungs;
    for (const Peer& peer : peers_) {
        if (peer.member == member)
            std::ranges::copy(ladder(as_dialled(peer), context_.settings), std::back_inserter(rungs));
    }
    return rungs;
}

link::Transports StaticPeers::transports_to(std::optional<Address> member, const Ip& ip) const {
    // A dial to whoever is there comes from an entry's own ladder.
    if (!any_forced_ || !member) return link::Transports::all();
    const Ip known_as = context_.as_others_know({ip}).ip;
    link::Transports allowed;
    for (const Peer& peer : peers_) {
        const ConfiguredPeer& entry = peer.configured;
        if (peer.member ? peer.member != member : std::ranges::count(entry.endpoints, known_as, &Endpoint::ip) == 0)
            continue;
        allowed = allowed | (entry.transport ? link::Transports::only(*entry.transport) : link::Transports::all());
    }
    return allowed == link::Transports() ? link::Transports::all() : allowed;
}

ConfiguredPeer StaticPeers::as_dialled(const Peer& peer) const {
    ConfiguredPeer entry = peer.configured;
    const auto remembered = contacts_.last_answer(entry.name);
    if (entry.endpoints.empty() && remembered) entry.endpoints.push_back(*remembered);
    return entry;
}

std::optional<Endpoint> StaticPeers::endpoint_on(const ConfiguredPeer& peer, const Path& path) const {
    if (!path.can_be_dialled()) return std::nullopt;
    const auto found = std::ranges::find_if(peer.endpoints, [&](const Endpoint& endpoint) {
        const Endpoint known = context_.as_others_know(endpoint);
        const Endpoint remote = context_.as_others_know(path.remote);
        return known.ip == remote.ip && (known.port == remote.port || path.is_stream());
    });
    return found == peer.endpoints.end() ? std::nullopt : std::optional(*found);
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
    members_.insert(member);
    links_.review(now, member);
}

void StaticPeers::release(Time now, std::optional<Address> member) {
    if (member && std::ranges::count(peers_, member, &Peer::member) == 0) {
        members_.erase(*member);
        links_.review(now, *member);
    }
}

void StaticPeers::start_over(Time when, Peer& peer) {
    peer.tries = 0;
    peer.next_try = when;
    peer.refusal.clear();
    deadline_ = std::min(deadline_, when);
}

}  // namespace shoal::mesh
