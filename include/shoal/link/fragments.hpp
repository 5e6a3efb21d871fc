// A sealed datagram that is too large for its path goes in parts, each sealed again.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "shoal/link/counters.hpp"
#include "shoal/link/wire.hpp"

namespace shoal::link {

/// What comes before the bytes of a part.
struct FragmentHeader {
    static constexpr std::size_t size = 6;
    /// Enough for a jumbo frame over the narrowest path.
    static constexpr std::size_t max_parts = 12;
    static constexpr std::size_t max_total = max_parts * (base_datagram_size - sealed_overhead - size);

    std::uint16_t id = 0;
    std::uint16_t total = 0;  ///< The size of the whole.
    std::uint8_t index = 0;
    std::uint8_t count = 0;

    /// All parts are of this size, but for a shorter last one.
    [[nodiscard]] std::size_t stride() const { return (total + count - 1U) / count; }
    [[nodiscard]] std::size_t offset() const { return index * stride(); }
    [[nodiscard]] std::size_t length() const { return std::min(stride(), total - offset()); }

    void store(std::uint8_t* to) const;
};

class Reassembler {
public:
    struct Whole {
        ByteView bytes;  ///< Lasts until the next call.
        std::uint8_t tos = 0;
    };

    /// Takes the text of a fragment frame.
    std::optional<Whole> add(ByteView text, std::uint8_t tos, Counters& counters);

private:
    struct Partial {
        FragmentHeader header;
        std::uint32_t missing = 0;  ///< A bit for each part.
        std::uint8_t tos = 0;
        Bytes bytes;
    };

    /// By id. Parts travel back to back, so they seldom mingle with those of more than a few others.
    std::array<Partial, 16> partials_;
};

}  // namespace shoal::link
