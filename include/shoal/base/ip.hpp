// IP addresses, prefixes and socket endpoints of either family, as plain values.
#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "shoal/base/bytes.hpp"

namespace shoal {

/// An IPv4 address is held in its IPv4-mapped form, ::ffff:a.b.c.d.
struct Ip {
    std::array<std::uint8_t, 16> bytes{};

    static Ip v4(std::uint32_t value) {
        // Made in one register, as reading an address back whole stalls if it was written in parts.
        using Words [[gnu::vector_size(16)]] = std::uint32_t;
        const auto big = [](std::uint32_t word) {
            return std::endian::native == std::endian::big ? word : std::byteswap(word);
        };
        return std::bit_cast<Ip>(Words{0, 0, big(0xffff), big(value)});
    }
    /// From exactly 4 or 16 bytes.
    static Ip from(ByteView octets) {
        if (octets.size() == 4) return v4(load_be<std::uint32_t>(octets.data()));
        Ip ip;
        std::memcpy(ip.bytes.data(), octets.data(), ip.bytes.size());
        return ip;
    }
    static std::optional<Ip> parse(std::string_view text);
    /// All hosts on a LAN: 255.255.255.255 or ff02::1.
    static Ip everyone(bool v4) {
        return v4 ? Ip::v4(0xffffffff) : Ip{{0xff, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}};
    }

    [[nodiscard]] bool is_v4() const {
        return load_be<std::uint64_t>(bytes.data()) == 0 && load_be<std::uint32_t>(&bytes[8]) == 0xffff;
    }
    [[nodiscard]] std::uint32_t v4_value() const { return load_be<std::uint32_t>(&bytes[12]); }
    /// The 4 or 16 bytes that stand in a packet.
    [[nodiscard]] ByteView octets() const { return ByteView(bytes).last(is_v4() ? 4 : 16); }

    [[nodiscard]] bool is_unspecified() const;
    [[nodiscard]] bool is_loopback() const;
    [[nodiscard]] bool is_link_local() const;
    /// Multicast, or the limited broadcast address.
    [[nodiscard]] bool is_multicast() const;
    /// Not reachable across the Internet: RFC 1918, carrier-grade NAT, unique local, link-local or loopback.
    [[nodiscard]] bool is_private() const;

    friend auto operator<=>(const Ip&, const Ip&) = default;
    /// With the size in plain sight, the compiler calls no function. A packet's way has a dozen of these.
    friend bool operator==(const Ip& a, const Ip& b) { return std::memcmp(&a, &b, sizeof a) == 0; }
};

/// An address and a prefix length in the address's own family. The host bits may be set, as on an interface.
struct Prefix {
    Ip ip;
    std::uint8_t length = 0;

    static std::optional<Prefix> parse(std::string_view text);
    /// Of this one address.
    static Prefix host(const Ip& ip) { return {ip, static_cast<std::uint8_t>(ip.octets().size() * 8)}; }
    /// All that one sender may well command: an IPv4 or link-local address, or a whole IPv6 /48.
    static Prefix site(const Ip& ip) { return ip.is_v4() || ip.is_link_local() ? host(ip) : Prefix{ip, 48}.network(); }

    /// Never true across families.
    [[nodiscard]] bool contains(const Ip& other) const;
    [[nodiscard]] bool contains(const Prefix& other) const { return length <= other.length && contains(other.ip); }
    [[nodiscard]] bool overlaps(const Prefix& other) const { return contains(other) || other.contains(*this); }
    /// The same prefix with the host bits cleared.
    [[nodiscard]] Prefix network() const;
    /// All of its addresses are.
    [[nodiscard]] bool is_private() const;
    /// Small, or private throughout. Whoever runs a DHCP server picks the prefix, and must not be able to call much of
    /// the Internet a LAN.
    [[nodiscard]] bool is_plausible_lan() const;

    friend auto operator<=>(const Prefix&, const Prefix&) = default;
};

struct Endpoint {
    Ip ip;
    std::uint16_t port = 0;

    /// "192.0.2.1:7462" or "[2001:db8::1]:7462".
    static std::optional<Endpoint> parse(std::string_view text);

    friend auto operator<=>(const Endpoint&, const Endpoint&) = default;
};

std::string to_string(const Ip& ip);
std::string to_string(const Prefix& prefix);
std::string to_string(const Endpoint& endpoint);

}  // namespace shoal
