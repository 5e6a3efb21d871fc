#include "shoal/host/intent.hpp"

#include <algorithm>
#include <array>

#include "shoal/base/stable_hash.hpp"

namespace shoal::host {
namespace {

/// Drivers of encrypted tunnels. What runs through one cannot be seen from outside, so they are known by name.
constexpr auto tunnel_kinds =
    std::to_array<std::string_view>({"tun", "wireguard", "amneziawg", "ovpn", "ovpn-dco", "xfrm", "vti", "vti6"});

/// A bridge that leads nowhere but into this machine's own containers and virtual machines.
bool is_container_bridge(const os::Network& network, const os::Link& link) {
    const auto leads_out = [&](const os::Link& port) {
        return port.master == link.index && port.kind != "veth" && port.kind != "tun";
    };
    return link.kind == "bridge" && std::ranges::none_of(network.links, leads_out) &&
           std::ranges::count(network.default_routes, link.index, &os::DefaultRoute::interface) == 0;
}

}  // namespace

std::uint32_t mark_for(const store::FilePaths& paths) {
    // It keeps clear of the bits that Kubernetes and Tailscale test, 14 to 23.
    constexpr std::uint32_t base = 0x53000000, varied_bits = 0x3fff;
    std::error_code ignored;
    return base | (stable_hash(std::filesystem::weakly_canonical(paths.state_dir, ignored).string()) & varied_bits);
}

std::vector<mesh::Interface> usable_interfaces(const os::Network& network, std::uint32_t own_interface) {
    std::vector<mesh::Interface> interfaces;
    for (const os::Link& link : network.links) {
        const bool unrelated = link.index == own_interface || link.loopback || link.enslaved;
        if (unrelated || !link.up || !link.carrier || link.addresses.empty()) continue;
        const bool tunnel = std::ranges::count(tunnel_kinds, link.kind) > 0;
        mesh::Interface& interface =
            interfaces.emplace_back(mesh::Interface{.index = link.index,
                                                    .name = link.name,
                                                    .addresses = link.addresses,
                                                    .broadcast = link.broadcast && !tunnel,
                                                    .tunnel = tunnel,
                                                    .containers = is_container_bridge(network, link),
                                                    .deprecated = link.deprecated,
                                                    .temporary = link.temporary});
        for (const os::DefaultRoute& route : network.default_routes) {
            if (route.interface == link.index) (route.v4 ? interface.metric : interface.metric6) = route.metric;
        }
    }
    std::ranges::sort(interfaces, {}, &mesh::Interface::index);
    return interfaces;
}

bool is_clat(const mesh::Interface& interface) {
    // RFC 7335 sets these aside for it. They prove nothing on an uplink, where a DHCP server chooses the address.
    const Prefix reserved{Ip::v4(0xc0000000), 29};
    return interface.tunnel &&
           std::ranges::any_of(interface.addresses, [&](const Prefix& own) { return reserved.contains(own.ip); });
}

bool Situation::has_exit() const {
    return std::ranges::count(intent.steering.routed, 0, &Prefix::length) != 0;
}

bool Situation::clashes(const Prefix& overlay) const {
    return std::ranges::any_of(interfaces, [&](const mesh::Interface& interface) {
        return std::ranges::any_of(interface.addresses,
                                   [&](const Prefix& address) { return address.overlaps(overlay); });
    });
}

std::vector<Prefix> Situation::left_to_lans(const Prefix& routed, bool is_overlay) const {
    const mesh::Steering& steering = intent.steering;
    const auto keeps = [&](const Ip& server) {
        if (is_overlay) return std::ranges::count(steering.members_on_lans, server) != 0;
        return std::ranges::any_of(steering.preferred,
                                   [&](const Prefix& preferred) { return preferred.contains(server); });
    };
    std::vector<Prefix> left;
    for (const Prefix& lan : steering.local) {
        if (lan.length > routed.length && routed.contains(lan)) {
            left.push_back(lan);
            continue;
        }
        // Without its gateway and its name servers, a network is of no use.
        for (const Ip& server : servers) {
            if (lan.contains(server) && routed.contains(server) && !keeps(server)) left.push_back(Prefix::host(server));
        }
    }
    return left;
}

std::vector<Prefix> link_scope_prefixes() {
    std::vector<Prefix> prefixes;
    for (const char* text : {"224.0.0.0/4", "255.255.255.255/32", "169.254.0.0/16", "ff00::/8", "fe80::/10"})
        prefixes.push_back(*Prefix::parse(text));
    return prefixes;
}

}  // namespace shoal::host
