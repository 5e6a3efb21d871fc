#include "shoal/mesh/ladder.hpp"

#include <algorithm>

#include "shoal/base/way_in.hpp"

namespace shoal::mesh {
namespace {

/// UDP has been sent three times by then. The two TCP ports are apart, as a member that listens on both takes a
/// second connection from the same port for a replacement of the first.
constexpr Duration tcp_after = 800ms;
constexpr Duration tcp_443_after = 1400ms;
constexpr Duration wss_after = 2s;

/// Where the four octets of an IPv4 address lie under a prefix. They skip the ninth octet, which stays zero.
std::optional<std::array<std::size_t, 4>> embedded_octets(const std::optional<Prefix>& prefix) {
    constexpr std::array<std::uint8_t, 6> lengths{32, 40, 48, 56, 64, 96};
    if (!prefix || prefix->ip.is_v4() || std::ranges::count(lengths, prefix->length) == 0) return std::nullopt;
    std::array<std::size_t, 4> places{};
    std::size_t next = prefix->length / 8U;
    for (std::size_t& place : places) {
        if (next == 8) ++next;
        place = next++;
    }
    return places;
}

}  // namespace

std::optional<Ip> to_nat64(const std::optional<Prefix>& prefix, const Ip& ip) {
    const auto places = embedded_octets(prefix);
    if (!places || !ip.is_v4() || ip.is_unspecified() || ip.is_loopback() || ip.is_link_local() || ip.is_multicast())
        return std::nullopt;
    Ip synthesised = prefix->network().ip;
    // Section 3.1: the well-known prefix stands only for global addresses.
    if (ip.is_private() && prefix->length == 96 && synthesised == Ip{{0, 0x64, 0xff, 0x9b}}) return std::nullopt;
    for (std::size_t octet = 0; octet < places->size(); ++octet)
        synthesised.bytes[(*places)[octet]] = ip.octets()[octet];
    return synthesised;
}

Endpoint without_nat64(const std::optional<Prefix>& prefix, const Endpoint& endpoint) {
    const auto places = embedded_octets(prefix);
    if (!places) return endpoint;
    std::array<std::uint8_t, 4> octets{};
    std::ranges::transform(*places, octets.begin(), [&](std::size_t place) { return endpoint.ip.bytes[place]; });
    const Ip embedded = Ip::from(octets);
    return to_nat64(prefix, embedded) == endpoint.ip ? Endpoint{embedded, endpoint.port} : endpoint;
}

std::vector<Rung> ladder(const ConfiguredPeer& peer, const Settings& settings) {
    std::vector<Endpoint> direct;
    for (const Endpoint& endpoint : peer.endpoints) {
        direct.push_back(endpoint);
        if (const auto synthesised = to_nat64(settings.nat64, endpoint.ip))
            direct.push_back({*synthesised, endpoint.port});
    }
    // A proxy can be asked for a name that does not resolve here.
    const bool left_to_proxy = direct.empty() && settings.proxy && !peer.web.host().empty();
    const std::vector<Endpoint> for_web = left_to_proxy ? std::vector<Endpoint>(1) : direct;

    std::vector<Rung> rungs;
    // A port of 0 stands for each endpoint's own.
    const auto add = [&](Transport transport, std::uint16_t port, Duration after) {
        const bool web = transport == Transport::wss;
        for (const Endpoint& endpoint : web ? for_web : direct) {
            const Path path{.remote = {endpoint.ip, port != 0 ? port : endpoint.port},
                            .transport = transport,
                            .name = web ? peer.web : WebName()};
            if (std::ranges::count(rungs, path, &Rung::path) == 0) rungs.push_back({path, direct.empty() ? 0s : after});
        }
    };
    if (peer.transport) {
        add(*peer.transport, peer.port, 0s);
    } else {
        add(Transport::udp, 0, 0s);
        add(Transport::tcp, 0, tcp_after);
        add(Transport::tcp, https_port, tcp_443_after);
        add(Transport::wss, https_port, wss_after);
    }
    return rungs;
}

std::vector<Rung> ladder(const Endpoint& endpoint, const Settings& settings) {
    return ladder(ConfiguredPeer{.endpoints = {endpoint}}, settings);
}

std::vector<Rung> ladder(std::span<const Path> candidates, const Settings& settings, std::optional<Transport> only) {
    std::vector<Rung> rungs;
    for (const Path& candidate : candidates) {
        if (!candidate.locates_peer()) continue;
        for (Rung rung : ladder(ConfiguredPeer{.endpoints = {candidate.remote}, .transport = only}, settings)) {
            rung.path.interface = candidate.interface;
            if (std::ranges::count(rungs, rung) == 0) rungs.push_back(rung);
        }
    }
    std::ranges::stable_sort(rungs, {}, &Rung::after);
    return rungs;
}

}  // namespace shoal::mesh
