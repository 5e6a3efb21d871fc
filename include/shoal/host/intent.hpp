// What a member wants of the machine's network, and the marks by which the kernel tells its packets apart.
#pragma once

#include <vector>

#include "shoal/mesh/host_network.hpp"
#include "shoal/os/network.hpp"
#include "shoal/store/file_paths.hpp"

namespace shoal::host {

/// The firewall mark on a mesh's own packets, which also numbers its routing tables and names its nftables table. No
/// setting changes it, so a daemon always knows what an earlier one left behind.
std::uint32_t mark_for(const store::FilePaths& paths);
/// The mark on connections that arrived by an uplink, whose replies stay out of every mesh.
inline constexpr std::uint32_t reply_mark = 0x52000000;

/// A port that links send from.
struct OwnPort {
    std::uint8_t protocol = 0;
    std::uint16_t number = 0;

    friend bool operator==(const OwnPort&, const OwnPort&) = default;
};

struct Intent {
    std::uint32_t interface = 0;
    std::size_t mtu = 0;
    std::vector<Prefix> addresses;  ///< Its own, each with the length of the overlay's network.
    mesh::Steering steering;
    std::vector<OwnPort> ports;
    std::vector<Ip> link_remotes;  ///< Where its links run, and its peers are.
};

/// The interfaces that links may use.
std::vector<mesh::Interface> usable_interfaces(const os::Network& network, std::uint32_t own_interface);

/// Whether it is no VPN, but leads to a program that translates this machine's IPv4 to IPv6 (RFC 6877).
bool is_clat(const mesh::Interface& interface);

/// All that the plans for routing and for the firewall are made from.
struct Situation {
    [[nodiscard]] bool has_exit() const;
    /// Whether the replies to what arrives by an uplink could be routed into the mesh.
    [[nodiscard]] bool marks_replies() const {
        return !intent.steering.routed.empty() || intent.steering.inside_a_subnet;
    }
    [[nodiscard]] bool clashes(const Prefix& overlay) const;
    /// The parts of a prefix of the mesh's that are left to a local network.
    [[nodiscard]] std::vector<Prefix> left_to_lans(const Prefix& routed, bool is_overlay) const;

    Intent intent;
    std::uint32_t mark = 0;
    std::string interface_name;
    os::Network network;
    std::vector<mesh::Interface> interfaces;
    std::vector<Ip> servers;  ///< Gateways and name servers.
};

/// What never goes through an exit: multicast, broadcast and link-local addresses.
std::vector<Prefix> link_scope_prefixes();

}  // namespace shoal::host
