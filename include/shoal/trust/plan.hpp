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
    /// Nothing outside the two networks. Inline, as it runs several times for each packet.
    [[nodiscard]] std::optional<Address> address(const Ip& ip) const;

    [[nodiscard]] Prefix subnet(Group group) const;
    [[nodiscard]] Prefix subnet6(Group group) const;
    /// Both are numbered from 1.
    [[nodiscard]] std::uint16_t max_groups() const;
    [[nodiscard]] std::uint16_t max_hosts() const;

private:
    static constexpr std::size_t site_bytes = 6;

    [[nodiscard]] unsigned host_bits() const { return (33U - network.length) / 2; }
};

inline std::optional<Address> AddressPlan::address(const Ip& ip) const {
    if (ip.is_v4()) {
        const std::uint32_t offset = ip.v4_value() ^ network.ip.v4_value();
        if (offset >> (32U - network.length) != 0) return std::nullopt;
        const unsigned bits = host_bits();
        return Address{static_cast<Group>(offset >> bits), static_cast<std::uint16_t>(offset & ((1U << bits) - 1))};
    }
    if (std::memcmp(ip.bytes.data(), network6.ip.bytes.data(), site_bytes) != 0) return std::nullopt;
    const auto host = load_be<std::uint64_t>(&ip.bytes[8]);
    // It is inside the network, so no subnet assignment covers it, but it is nobody's.
    if (host > UINT16_MAX) return Address{};
    return Address{Group{load_be<std::uint16_t>(&ip.bytes[site_bytes])}, static_cast<std::uint16_t>(host)};
}

/// Where each member answers its own name look-ups.
inline constexpr Address resolver_address{Group{0}, 1};

}  // namespace shoal::trust
