#include "shoal/host/peer_resolver.hpp"

#include <algorithm>

#include "shoal/base/backoff.hpp"

namespace shoal::host {
namespace {

/// Threads at once, so that a few names whose servers are silent do not hold up the rest.
constexpr std::size_t max_look_ups = 16;
/// More than any round-robin name gives in one answer.
constexpr std::size_t max_addresses = 32;

}  // namespace

PeerResolver::PeerResolver(os::Loop& loop, Owner& owner, Duration first_retry)
    : loop_(loop), owner_(owner), first_retry_(first_retry), last_retry_(16 * first_retry), timer_(loop, [this] {
          start_due();
      }) {}

void PeerResolver::configure(std::vector<WayIn> peers, Resolve resolve, std::optional<HostPort> proxy) {
    resolve_ = std::move(resolve);
    peers_ = std::move(peers);
    proxy_ = std::move(proxy);
    std::map<std::string, Name> known = std::exchange(names_, {});
    const auto keep = [&](const HostPort& place) {
        if (!Ip::parse(place.host)) names_[place.host] = known[place.host];
    };
    std::ranges::for_each(peers_, keep, &WayIn::place);
    if (proxy_) keep(*proxy_);
    owner_.peers_resolved(this->peers());
    network_changed();
}

void PeerResolver::network_changed() {
    // A look-up that is running may be waiting for the old network's server, so another starts beside it.
    for (auto& [host, name] : names_) name = {.addresses = name.addresses, .problem = name.problem};
    start_due();
}

std::vector<Endpoint> PeerResolver::endpoints_of(const HostPort& place) const {
    const auto literal = Ip::parse(place.host);
    std::vector<Endpoint> endpoints;
    for (const Ip& ip : literal ? std::vector{*literal} : names_.at(place.host).addresses)
        endpoints.push_back({ip, place.port});
    return endpoints;
}

std::vector<mesh::ConfiguredPeer> PeerResolver::peers() const {
    std::vector<mesh::ConfiguredPeer> resolved;
    resolved.reserve(peers_.size());
    for (const WayIn& peer : peers_) {
        resolved.push_back({.name = to_string(peer),
                            .endpoints = endpoints_of(peer.place),
                            .transport = peer.transport,
                            .web = {names_.contains(peer.place.host) ? peer.place.host : "", peer.target},
                            .port = peer.place.port});
    }
    return resolved;
}

std::vector<std::string> PeerResolver::problems() const {
    std::vector<std::string> found;
    for (const auto& [host, name] : names_) {
        if (std::string why = problem(host); !why.empty()) found.push_back(std::move(why));
    }
    return found;
}

std::string PeerResolver::problem(const std::string& host) const {
    const auto found = names_.find(host);
    return found != names_.end() && found->second.addresses.empty() ? found->second.problem : "";
}

bool PeerResolver::is_unreached(const std::string& host, std::span<const mesh::UnreachedPeer> unreached) const {
    if (proxy_ && proxy_->host == host && !unreached.empty()) return true;
    return std::ranges::any_of(peers_, [&](const WayIn& peer) {
        return peer.place.host == host &&
               std::ranges::count(unreached, to_string(peer), &mesh::UnreachedPeer::name) > 0;
    });
}

void PeerResolver::start_due() {
    if (names_.empty()) return;
    const Time now = os::now();
    const std::vector<mesh::UnreachedPeer> unreached = owner_.unreached();
    std::vector<std::pair<Time, std::string>> due;
    for (auto& [host, name] : names_) {
        if (name.due <= now && name.fresh && !is_unreached(host, unreached)) name.due = now + last_retry_;
        if (name.due <= now) {
            due.emplace_back(name.due, host);
        } else {
            timer_.fire_by(name.due);
        }
    }
    // Those that find no thread free start when a look-up ends, the longest waiting first.
    std::ranges::sort(due);
    due.resize(std::min(due.size(), max_look_ups - look_ups_.size()));
    for (const auto& entry : due) {
        names_[entry.second].due = never;
        const auto worker = look_ups_.emplace(look_ups_.end(), loop_, "resolver");
        worker->run([resolve = resolve_, host = entry.second] { return resolve(host); },
                    [this, worker, host = entry.second](Result<std::vector<Ip>> result) {
                        look_ups_.erase(worker);
                        take_answer(host, std::move(result));
                        start_due();
                    });
    }
}

void PeerResolver::take_answer(const std::string& host, Result<std::vector<Ip>> result) {
    const auto found = names_.find(host);
    if (found == names_.end()) return;
    Name& name = found->second;
    name.fresh = result.has_value();
    name.problem = result ? "" : result.error().message;
    name.retry = result ? Duration() : Backoff{first_retry_, last_retry_}.after(name.retry);
    name.due = os::now() + (result ? last_retry_ : name.retry);
    if (!result) return;

    result->resize(std::min(result->size(), max_addresses));
    // A server that rotates its answers has changed nothing.
    if (std::ranges::is_permutation(*result, name.addresses)) return;
    name.addresses = std::move(*result);
    owner_.peers_resolved(peers());
}

}  // namespace shoal::host
