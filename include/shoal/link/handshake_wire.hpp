// What the Noise messages of a handshake carry, and what binds them to their use.
#pragma once

#include <optional>

#include "shoal/base/path.hpp"
#include "shoal/link/wire.hpp"

namespace shoal::link {

enum class Purpose : std::uint8_t { link = 1, end_to_end = 2 };

/// Where handshake messages go: down a path for a link, or through the overlay to a member.
struct Way {
    Path path;
    Address member;

    friend bool operator==(const Way&, const Way&) = default;
};

/// An initiation is padded to this, which no response exceeds, so that a forged source amplifies nothing.
inline constexpr std::size_t initiation_size = 800;

/// The payload of a Noise message. The first holds only `index`, and the third all but `index`.
struct Hello {
    std::optional<std::uint32_t> index;
    std::optional<std::uint64_t> instance;
    bool aes = false;
    Bytes credential;
    Features features;

    /// `padded_size` leaves room for a padding field of at least 128 bytes, or is zero.
    [[nodiscard]] Bytes encode(std::size_t padded_size = 0) const;
    static std::optional<Hello> parse(ByteView payload);
};

/// The two addresses count only end to end: a link's initiator may not know who will answer.
Bytes prologue(const crypto::VerifyKey& authority, Purpose purpose, Address initiator, Address responder);

}  // namespace shoal::link
