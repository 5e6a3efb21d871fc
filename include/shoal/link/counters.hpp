// Every reason for which a node drops something, and the events that are worth counting.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>
#include <utility>

namespace shoal::link {

/// The one list. A name here is also the name of its metric, so it never changes.
// clang-format off
#define SHOAL_COUNTS(EVENT, DROP) \
    EVENT(packets_sent) \
    EVENT(packets_received) \
    EVENT(packets_relayed) \
    EVENT(bytes_relayed) \
    EVENT(packets_split) \
    EVENT(handshakes_completed) \
    EVENT(cookies_sent) \
    EVENT(links_lost) \
    EVENT(goodbyes_received) \
    EVENT(dismissals_received) \
    EVENT(path_changes) \
    EVENT(paths_evicted) \
    EVENT(path_test_bytes) \
    EVENT(contacts_evicted) \
    EVENT(subnet_failovers) \
    EVENT(links_losing_data) \
    EVENT(detours) \
    EVENT(sent_by_former_hop) \
    EVENT(dns_queries_forwarded) \
    EVENT(dns_connections_evicted) \
    EVENT(traces_refused) \
    EVENT(icmp_errors_suppressed) \
    EVENT(refusals_suppressed) \
    EVENT(warnings_suppressed) \
    EVENT(log_lines_suppressed) \
    DROP(malformed) \
    DROP(unknown_version) \
    DROP(bad_gate) \
    DROP(unknown_session) \
    DROP(forged) \
    DROP(replayed) \
    DROP(handshake_failed) \
    DROP(handshake_refused) \
    DROP(handshake_limit) \
    DROP(link_limit) \
    DROP(tunnel_limit) \
    DROP(knock_limit) \
    DROP(offer_limit) \
    DROP(dns_limit) \
    DROP(fragment_lost) \
    DROP(too_big) \
    DROP(no_keys) \
    DROP(no_route) \
    DROP(hop_limit) \
    DROP(routing_loop) \
    DROP(not_a_routing_link) \
    DROP(not_a_relay) \
    DROP(through_the_overlay) \
    DROP(bad_source) \
    DROP(bad_destination) \
    DROP(access_denied) \
    DROP(access_no_policy) \
    DROP(access_stray_fragment) \
    DROP(access_stray_error) \
    DROP(access_bad_header) \
    DROP(congestion) \
    DROP(backlog_full) \
    DROP(backlog_expired)
// clang-format on

#define SHOAL_ENUMERATOR(name) name,
enum class Count : std::uint8_t { SHOAL_COUNTS(SHOAL_ENUMERATOR, SHOAL_ENUMERATOR) };
#undef SHOAL_ENUMERATOR

struct CountInfo {
    Count count;
    std::string_view name;
    bool drop;
};

#define SHOAL_EVENT(name) {Count::name, #name, false},
#define SHOAL_DROP(name) {Count::name, #name, true},
inline constexpr auto all_counts = std::to_array<CountInfo>({SHOAL_COUNTS(SHOAL_EVENT, SHOAL_DROP)});
#undef SHOAL_EVENT
#undef SHOAL_DROP
#undef SHOAL_COUNTS

class Counters {
public:
    void add(Count count, std::uint64_t amount = 1) { values_[std::to_underlying(count)] += amount; }
    std::uint64_t operator[](Count count) const { return values_[std::to_underlying(count)]; }

private:
    std::array<std::uint64_t, all_counts.size()> values_{};
};

}  // namespace shoal::link
