// Probes and their replies, by which a link learns all that it knows of its paths and of the other end.
#pragma once

#include <optional>

#include "shoal/link/delivery.hpp"
#include "shoal/link/terms.hpp"

namespace shoal::link {

/// What one end has found of UDP for what it sends.
enum class UdpVerdict : std::uint8_t {
    none,
    doubted,  ///< It wants a stream to compare UDP with.
    // With these, both ends keep to a stream.
    slow,
    lossy,
    forbidden,
};

constexpr bool avoids_udp(UdpVerdict verdict) {
    return verdict >= UdpVerdict::slow;
}

/// The peer only echoes a probe's token. Its top two bits tell this end what the probe was asking.
enum class Question : std::uint8_t { alive, size, path, load };

struct Probe {
    /// What each end says of itself in every probe and reply: its `Terms`, and what it has measured.
    struct Sender {
        Role role = Role::none;
        bool open = false;
        bool withdrawn = false;
        bool declines = false;
        bool losing_data = false;  ///< Much of what it sends does not arrive.
        UdpVerdict udp{};          ///< Only to a member that has `Feature::path_tests`.

        friend bool operator==(const Sender&, const Sender&) = default;
    };

    Question question{};
    std::uint32_t subject = 0;  ///< The other 30 bits of the token.
    bool reply = false;
    Sender sender;
    bool unheard = false;  ///< The sender's own latest probes have gone unanswered.
    /// A probe may give what was sent. Its reply repeats that, and adds what was received.
    std::optional<FrameCounts> sent;
    FrameCounts received{};
    Duration waited{};  ///< In a reply: how long its probe waited to be read.

    /// As a field.
    [[nodiscard]] std::size_t size() const;
    /// Into a text of just that size, or of at least 131 bytes more, which padding fills. It allocates nothing.
    void store(MutableBytes text) const;
    /// From a field of one of the two types.
    static std::optional<Probe> parse(const Field& field);
};

}  // namespace shoal::link
