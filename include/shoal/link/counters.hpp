// Every reason for which a node drops something, and the events that are worth counting.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>
#include <utility>

namespace shoal::link {

enum class Count : std::uint8_t {
    packets_sent,
    packets_received,
    packets_relayed,
    packets_split,
    handshakes_completed,
    cookies_sent,
    links_lost,
    goodbyes_received,
    dismissals_received,
    path_changes,
    paths_evicted,
    contacts_evicted,
    traces_refused,
    icmp_errors_suppressed,
    warnings_suppressed,
    log_lines_suppressed,
    // From here on, drops.
    malformed,
    unknown_version,
    bad_gate,
    unknown_session,
    forged,
    replayed,
    handshake_failed,
    handshake_refused,
    handshake_limit,
    link_limit,
    tunnel_limit,
    knock_limit,
    offer_limit,
    fragment_lost,
    too_big,
    no_keys,
    no_route,
    hop_limit,
    not_a_routing_link,
    through_the_overlay,
    bad_source,
    bad_destination,
    congestion,
    backlog_full,
    backlog_expired,
};

inline constexpr auto count_names = std::to_array<std::string_view>({
    "packets_sent",
    "packets_received",
    "packets_relayed",
    "packets_split",
    "handshakes_completed",
    "cookies_sent",
    "links_lost",
    "goodbyes_received",
    "dismissals_received",
    "path_changes",
    "paths_evicted",
    "contacts_evicted",
    "traces_refused",
    "icmp_errors_suppressed",
    "warnings_suppressed",
    "log_lines_suppressed",
    "malformed",
    "unknown_version",
    "bad_gate",
    "unknown_session",
    "forged",
    "replayed",
    "handshake_failed",
    "handshake_refused",
    "handshake_limit",
    "link_limit",
    "tunnel_limit",
    "knock_limit",
    "offer_limit",
    "fragment_lost",
    "too_big",
    "no_keys",
    "no_route",
    "hop_limit",
    "not_a_routing_link",
    "through_the_overlay",
    "bad_source",
    "bad_destination",
    "congestion",
    "backlog_full",
    "backlog_expired",
});
static_assert(count_names.size() == std::to_underlying(Count::backlog_expired) + 1);

constexpr bool is_drop(Count count) {
    return count >= Count::malformed;
}

class Counters {
public:
    void add(Count count) { ++values_[std::to_underlying(count)]; }
    std::uint64_t operator[](Count count) const { return values_[std::to_underlying(count)]; }

private:
    std::array<std::uint64_t, count_names.size()> values_{};
};

}  // namespace shoal::link
