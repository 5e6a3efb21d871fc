// The layout of every datagram, and the numbers of every type. docs/internals/protocol.md describes them.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <utility>

#include "shoal/base/time.hpp"
#include "shoal/base/wire.hpp"
#include "shoal/crypto/session.hpp"

namespace shoal::link {

inline constexpr std::uint8_t protocol_version = 1;

/// What a member can do beyond version 0.1.0, which names none. Something new is sent only to a member that has it.
enum class Feature : std::uint8_t {
    exit_dns = 0,            ///< As an exit, it answers `dns_query`.
    detours = 1,             ///< It answers `detour`.
    one_way_keepalives = 2,  ///< It takes a frame of padding for a keepalive, and does not answer it.
    path_tests = 3,          ///< It answers probes in test frames, and follows a verdict on UDP.
};

/// One bit for each.
struct Features {
    std::uint64_t bits = 0;

    [[nodiscard]] constexpr bool has(Feature feature) const { return (bits >> std::to_underlying(feature) & 1U) != 0; }
    static constexpr Features of(std::initializer_list<Feature> features) {
        Features set;
        for (const Feature feature : features) set.bits |= std::uint64_t{1} << std::to_underlying(feature);
        return set;
    }
};

inline constexpr Features own_features =
    Features::of({Feature::exit_dns, Feature::detours, Feature::one_way_keepalives, Feature::path_tests});

/// The first byte of a datagram.
enum class Type : std::uint8_t {
    // Gated: type, version, body, MAC under the gate key.
    initiation = 1,
    response = 2,
    finish = 3,
    cookie = 4,
    knock = 5,
    knock_reply = 6,
    beacon = 7,
    // Sealed: type, the receiver's 24-bit session index, a 32-bit counter, text, tag.
    control = 16,
    packet = 17,
    relayed = 18,  ///< The text is a routing header. An end-to-end frame follows the tag.
    fragment = 19,
};

constexpr bool is_sealed(Type type) {
    return type >= Type::control && type <= Type::fragment;
}

/// The fields of a control frame.
enum class Message : std::uint8_t {
    padding = 0,
    // Between the two ends of a link.
    probe = 1,
    probe_reply = 2,
    observed = 3,
    goodbye = 4,
    routing = 5,
    roster = 6,
    routed_handshake = 7,
    referral_request = 8,
    referrals = 9,
    // Between any two members, over a link or end to end.
    offer = 32,
    echo = 33,
    echo_reply = 34,
    hop_query = 35,
    hop_reply = 36,
    join_request = 37,
    join_answer = 38,
    dns_query = 39,
    dns_answer = 40,
    detour = 41,
};

/// Whether a run of fields is whole and free of essential types, of which this version knows none. Types below 64
/// come at most once, so that one frame cannot ask for the same work or answer hundreds of times.
bool acceptable(ByteView fields);

inline constexpr std::size_t sealed_header_size = 8;
inline constexpr std::size_t sealed_overhead = sealed_header_size + crypto::tag_size;
inline constexpr std::uint32_t index_mask = 0xffffff;

/// The session index of a frame of at least `sealed_overhead` bytes.
inline std::uint32_t session_index(ByteView frame) {
    return load_be<std::uint32_t>(frame.data()) & index_mask;
}

/// The frame around a text that has room on both sides.
inline MutableBytes frame_around(MutableBytes text) {
    return {text.data() - sealed_header_size, text.size() + sealed_overhead};
}

inline MutableBytes text_within(MutableBytes frame) {
    return frame.subspan(sealed_header_size, frame.size() - sealed_overhead);
}

/// All that a relay reads of what it passes on.
struct RoutingHeader {
    static constexpr std::size_t size = 10;

    Address source;
    Address destination;
    std::uint8_t hop_limit = 128;  ///< Far above any real path, as it only has to end loops while routes converge.
    bool drifting = false;         ///< It has begun to follow a drifter path.

    static RoutingHeader load(const std::uint8_t* from) {
        return {Address::unpack(load_be<std::uint32_t>(from)), Address::unpack(load_be<std::uint32_t>(from + 4)),
                from[8], (from[9] & 1U) != 0};
    }

    void store(std::uint8_t* to) const {
        store_be(to, source.packed());
        store_be(to + 4, destination.packed());
        to[8] = hop_limit;
        to[9] = drifting ? 1 : 0;
    }
};

/// What a link puts before an end-to-end frame.
inline constexpr std::size_t relay_prefix_size = sealed_overhead + RoutingHeader::size;
/// The most that is added to an IP packet.
inline constexpr std::size_t max_overhead = relay_prefix_size + sealed_overhead;

/// The UDP payload that every path is assumed to carry: 1,072 bytes with IPv6 and UDP headers.
inline constexpr std::size_t base_datagram_size = 1024;
/// Until this has passed, a silent path may only be slow. It leaves a margin over round trips of 10 s.
inline constexpr Duration longest_round_trip = 12s;

}  // namespace shoal::link
