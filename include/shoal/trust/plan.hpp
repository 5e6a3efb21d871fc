// How <group, host> maps to IP addresses.
#pragma once

#include <optional>

#include "shoal/base/address.hpp"
#include "shoal/base/error.hpp"
#include "shoal/base/ip.hpp"

namespace shoal::trust {

/// In IPv4 the host takes the lower half of the bits that the network leaves, rounded up, and the group the rest. In
/// IPv6 the network is a /48 and each group a /64. Group 0 is never given out.
struct AddressPlan {
    Prefix network;
    Prefix network6;

    /// Says why these networks cannot hold a mesh.
    [[nodiscard]] Result<> check() const;

    [[nodiscard]] Ip ip(Address address) const;
    [[nodiscard]] Ip ip6(Address address) const;
    /// Nothing outside the two networks. Fast: it runs for each packet.
    [[nodiscard]] std::optional<Address> address(const Ip& ip) const;

    [[nodiscard]] Prefix subnet(Group group) const;
    [[nodiscard]] Prefix subnet6(Group group) const;
    /// Both are numbered from 1.
    [[nodiscard]] std::uint16_t max_groups() const;
    [[nodiscard]] std::uint16_t max_hosts() const;
};

/// Where each member answers its own name look-ups.
inline constexpr Address resolver_address{Group{0}, 1};

}  // namespace shoal::trust
