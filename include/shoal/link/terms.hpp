// What a link is for. Its owner decides that in one piece, and the link tells the other end the part that concerns it.
#pragma once

#include <optional>
#include <utility>

#include "shoal/base/path.hpp"
#include "shoal/base/time.hpp"

namespace shoal::link {

/// What one end wants a link for. The link is for the greater of the two wishes.
enum class Role : std::uint8_t { none, shortcut, routing };

class Transports {
public:
    static constexpr Transports all() { return Transports(0xff); }
    static constexpr Transports only(Transport transport) { return Transports(1U << std::to_underlying(transport)); }

    constexpr Transports() = default;
    [[nodiscard]] constexpr bool has(Transport transport) const { return (bits_ & only(transport).bits_) != 0; }
    [[nodiscard]] constexpr bool has_stream() const { return has(Transport::tcp) || has(Transport::wss); }
    constexpr Transports operator|(Transports other) const { return Transports(bits_ | other.bits_); }
    friend bool operator==(Transports, Transports) = default;

private:
    explicit constexpr Transports(unsigned bits) : bits_(static_cast<std::uint8_t>(bits)) {}

    std::uint8_t bits_ = 0;
};

struct Terms {
    // The other end hears of these.
    Role role = Role::none;
    bool open = false;       ///< No NAT stands between this end and the other.
    bool withdrawn = false;  ///< No data arrives, and neither end is to route over the link.
    bool declines = false;   ///< This end has more links than it wants, so the other should not choose it.

    Transports transports = Transports::all();
    std::size_t mtu = 1360;
    Duration keepalive = 25s;
    /// For a member that holds back from relaying and has several links, each is one of these two.
    bool standby = false;
    bool has_standby = false;
};

}  // namespace shoal::link
