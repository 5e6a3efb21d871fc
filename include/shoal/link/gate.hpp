// The MAC on every datagram that no session seals. It keeps strangers from costing more than a hash.
#pragma once

#include <expected>
#include <span>

#include "shoal/link/counters.hpp"
#include "shoal/link/wire.hpp"
#include "shoal/trust/roster.hpp"

namespace shoal::link {

inline constexpr std::size_t gated_overhead = 2 + sizeof(crypto::Mac);

struct Gated {
    Type type{};
    ByteView body;
    trust::GateKey key;  ///< The one that it came under, and that a reply goes under.
};

/// `context` is covered by the MAC without being sent.
Bytes stamp(const trust::GateKey& key, Type type, ByteView body, ByteView context = {});
std::expected<Gated, Count> pass_gate(std::span<const trust::GateKey> keys, ByteView datagram, ByteView context = {});

}  // namespace shoal::link
