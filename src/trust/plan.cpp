#include "shoal/trust/plan.hpp"

namespace shoal::trust {
namespace {

/// A /8 is the largest private network, and a /24 still holds 15 groups of 14.
constexpr unsigned largest_network = 8;
constexpr unsigned smallest_network = 24;

}  // namespace

Result<> AddressPlan::check() const {
    if (!network.ip.is_v4() || network.length < largest_network || network.length > smallest_network) {
        return fail("{} cannot be a mesh's network: give an IPv4 network of /{} to /{}, such as 10.77.0.0/16",
                    to_string(network), largest_network, smallest_network);
    }
    if (network != network.network()) {
        return fail("{} is an address inside a network; did you mean {}?", to_string(network),
                    to_string(network.network()));
    }
    const std::uint32_t first_octet = network.ip.v4_value() >> 24U;
    if (first_octet == 0 || first_octet >= 224 || network.ip.is_loopback() || network.ip.is_link_local()) {
        return fail("{} cannot be a mesh's network: those addresses are reserved", to_string(network));
    }
    if (network6.ip.is_v4() || network6.length != site_bytes * 8 || network6 != network6.network()) {
        return fail("{} is not an IPv6 network of /48", to_string(network6));
    }
    return {};
}

Ip AddressPlan::ip(Address address) const {
    return Ip::v4(network.ip.v4_value() | static_cast<std::uint32_t>(address.group) << host_bits() | address.host);
}

Ip AddressPlan::ip6(Address address) const {
    Ip result = network6.ip;
    store_be(&result.bytes[site_bytes], static_cast<std::uint16_t>(address.group));
    store_be(&result.bytes[14], address.host);
    return result;
}

Prefix AddressPlan::subnet(Group group) const {
    return {ip({group, 0}), static_cast<std::uint8_t>(32 - host_bits())};
}

Prefix AddressPlan::subnet6(Group group) const {
    return {ip6({group, 0}), 64};
}

std::uint16_t AddressPlan::max_groups() const {
    return static_cast<std::uint16_t>((1U << (32U - network.length - host_bits())) - 1);
}

std::uint16_t AddressPlan::max_hosts() const {
    // A group's last address would be its broadcast address.
    return static_cast<std::uint16_t>((1U << host_bits()) - 2);
}

}  // namespace shoal::trust
