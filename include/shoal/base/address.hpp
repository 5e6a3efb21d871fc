// LANMAR's <group, host> address: the only name for a member that routing knows.
#pragma once

#include <compare>
#include <cstdint>
#include <functional>
#include <string>

namespace shoal {

enum class Group : std::uint16_t {};

struct Address {
    Group group{};
    std::uint16_t host = 0;

    /// The form on the wire: the group in the high half.
    [[nodiscard]] constexpr std::uint32_t packed() const { return static_cast<std::uint32_t>(group) << 16U | host; }

    static constexpr Address unpack(std::uint32_t packed) {
        return {static_cast<Group>(packed >> 16U), static_cast<std::uint16_t>(packed)};
    }

    friend constexpr bool operator==(Address, Address) = default;
    friend constexpr std::strong_ordering operator<=>(Address a, Address b) { return a.packed() <=> b.packed(); }
};

/// "<group, host>"
std::string to_string(Address address);

}  // namespace shoal

template <>
struct std::hash<shoal::Address> {
    std::size_t operator()(shoal::Address address) const noexcept { return address.packed(); }
};
