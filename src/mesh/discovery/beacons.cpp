#include "mesh/discovery/beacons.hpp"

#include "shoal/base/backoff.hpp"

namespace shoal::mesh {
namespace {

/// Wi-Fi loses broadcasts, so the first few come close together.
constexpr Backoff beacon_burst{250ms, 4s};

using BeaconNonce = std::array<std::uint8_t, 12>;

/// Hides the sender's address, so that nobody can follow a laptop from one network to the next.
std::uint32_t beacon_mask(const trust::GateKey& key, const BeaconNonce& nonce) {
    return load_be<std::uint32_t>(crypto::mac(key.key.bytes, {as_bytes("beacon mask"), nonce}).data());
}

}  // namespace

void Beacons::restart(Time now) {
    interval_ = beacon_burst.first;
    rounds_ = 0;
    const auto announced_on = [this](const Interface& interface) { return profile_.beacons_on(interface); };
    deadline_ = std::ranges::any_of(underlay_.interfaces(), announced_on) ? now : never;
}

void Beacons::handle_timeout(Time now) {
    // A routine beacon goes a little early, with the keepalives.
    const bool with_keepalives =
        interval_ == Profile::routine_beacon_interval && deadline_ <= now + 30s && now - links_.last_beat() < 500ms;
    if (now < deadline_ && !with_keepalives) return;
    const auto keys = context_.roster.gate_keys();
    const trust::GateKey& key = keys[rounds_++ % keys.size()];
    for (const Interface& interface : underlay_.interfaces()) {
        if (!profile_.beacons_on(interface)) continue;
        const auto v4 = std::ranges::find_if(interface.addresses, [](const Prefix& own) { return own.ip.is_v4(); });
        const auto v6 = std::ranges::find_if(
            interface.addresses, [](const Prefix& own) { return !own.ip.is_v4() && own.ip.is_link_local(); });
        if (v4 != interface.addresses.end()) announce(interface, v4->ip, key);
        if (v6 != interface.addresses.end()) announce(interface, v6->ip, key);
    }
    const Duration longest = Profile::beacon_interval(links_.peers().all().size());
    interval_ = std::min(interval_, longest);
    deadline_ = now + context_.random.between(interval_ * 3 / 4, interval_);
    // After the first burst, beacons go at the long interval.
    interval_ = interval_ >= beacon_burst.longest ? longest : beacon_burst.after(interval_);
}

void Beacons::announce(const Interface& interface, const Ip& source, const trust::GateKey& key) {
    BeaconNonce nonce;
    context_.random.fill(nonce);
    const Bytes body = Writer().bytes(nonce).u32(context_.self.address.packed() ^ beacon_mask(key, nonce)).take();
    // The MAC covers the source, so a beacon that is replayed from another address draws nothing.
    const Bytes beacon = link::stamp(key, link::Type::beacon, body, source.octets());

    const Ip everyone = Ip::everyone(source.is_v4());
    context_.send_unsealed({{everyone, context_.settings.port}, source, interface.index}, beacon);
    if (context_.settings.port != default_port) {
        context_.send_unsealed({{everyone, default_port}, source, interface.index}, beacon);
    }
}

std::optional<Address> Beacons::handle_beacon(const Datagram& datagram) {
    const Ip& source = datagram.path.remote.ip;
    if (!profile_.uses_lan()) return std::nullopt;
    const auto beacon = link::pass_gate(context_.roster.gate_keys(), datagram.bytes, source.octets());
    if (!beacon) {
        context_.counters.add(beacon.error());
        return std::nullopt;
    }
    Reader body(beacon->body);
    const BeaconNonce nonce = body.array<sizeof(BeaconNonce)>();
    const Address member = Address::unpack(body.u32() ^ beacon_mask(beacon->key, nonce));
    if (!body.ok() || datagram.path.transport != Transport::udp || !underlay_.on_lan(source)) {
        context_.counters.add(Count::malformed);
        return std::nullopt;
    }
    if (member == context_.self.address) return std::nullopt;
    return member;
}

}  // namespace shoal::mesh
