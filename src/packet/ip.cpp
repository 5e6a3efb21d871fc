#include "shoal/packet/ip.hpp"

#include <algorithm>

#include "layout.hpp"
#include "shoal/packet/checksum.hpp"

namespace shoal::packet {
namespace {

enum Ecn : std::uint8_t { not_ect = 0, ect1 = 1, ect0 = 2, congestion = 3 };

/// The hop limit that IANA recommends for new packets.
constexpr std::uint8_t initial_hop_limit = 64;

std::optional<Header> parse_v4(ByteView packet) {
    const std::size_t header_size = std::size_t{4} * (packet[0] & 0x0fU);
    if (header_size < ipv4::header || header_size > packet.size()) return std::nullopt;
    if (load_be<std::uint16_t>(&packet[ipv4::length]) != packet.size()) return std::nullopt;
    const auto flags = load_be<std::uint16_t>(&packet[ipv4::flags]);
    return Header{.source = Ip::from(packet.subspan(ipv4::source, 4)),
                  .destination = Ip::from(packet.subspan(ipv4::destination, 4)),
                  .protocol = packet[ipv4::protocol],
                  .tos = packet[ipv4::tos],
                  .header_size = header_size,
                  .total_size = packet.size(),
                  .fragment = (flags & (ipv4::more_fragments | ipv4::offset_mask)) != 0,
                  .later_fragment = (flags & ipv4::offset_mask) != 0};
}

bool is_extension(std::uint8_t protocol) {
    return protocol == ipv6::hop_by_hop || protocol == ipv6::routing || protocol == ipv6::fragment ||
           protocol == ipv6::destination_options;
}

std::optional<Header> parse_v6(ByteView packet) {
    if (packet.size() < ipv6::header) return std::nullopt;
    if (load_be<std::uint16_t>(&packet[ipv6::length]) + ipv6::header != packet.size()) return std::nullopt;
    Header header{.source = Ip::from(packet.subspan(ipv6::source, 16)),
                  .destination = Ip::from(packet.subspan(ipv6::destination, 16)),
                  .protocol = packet[ipv6::next_header],
                  .tos = static_cast<std::uint8_t>(load_be<std::uint16_t>(packet.data()) >> 4U),
                  .header_size = ipv6::header,
                  .total_size = packet.size()};
    if (header.source.is_v4() || header.destination.is_v4()) return std::nullopt;

    constexpr std::size_t unit = 8;
    while (is_extension(header.protocol) && !header.later_fragment) {
        const ByteView rest = packet.subspan(header.header_size);
        if (rest.size() < unit) return std::nullopt;
        const bool fragment = header.protocol == ipv6::fragment;
        const std::size_t size = fragment ? unit : unit + unit * rest[1];
        if (size > rest.size()) return std::nullopt;
        header.fragment |= fragment;
        header.later_fragment = fragment && (load_be<std::uint16_t>(&rest[2]) & ipv6::offset_mask) != 0;
        header.protocol = rest[0];
        header.header_size += size;
    }
    return header;
}

/// Where the value of the MSS option lies in a TCP header.
std::optional<std::size_t> find_mss(ByteView tcp_header) {
    constexpr std::uint8_t end_of_list = 0, no_operation = 1, maximum_segment_size = 2;
    for (std::size_t at = tcp::header; at + 4 <= tcp_header.size() && tcp_header[at] != end_of_list;) {
        if (tcp_header[at] == maximum_segment_size && tcp_header[at + 1] == 4) return at + 2;
        if (tcp_header[at] != no_operation && tcp_header[at + 1] < 2) break;
        at += tcp_header[at] == no_operation ? 1U : tcp_header[at + 1];
    }
    return std::nullopt;
}

}  // namespace

std::optional<Header> parse(ByteView packet) {
    if (packet.empty()) return std::nullopt;
    switch (packet[0] >> 4U) {
    case 4: return parse_v4(packet);
    case 6: return parse_v6(packet);
    default: return std::nullopt;
    }
}

Bytes make_ip(const Ip& source, const Ip& destination, std::uint8_t protocol, ByteView payload) {
    Bytes packet((source.is_v4() ? ipv4::header : ipv6::header) + payload.size());
    std::ranges::copy(payload, MutableBytes(packet).last(payload.size()).begin());
    if (source.is_v4()) {
        packet[0] = 0x45;
        store_be(&packet[ipv4::length], static_cast<std::uint16_t>(packet.size()));
        store_be(&packet[ipv4::flags], ipv4::dont_fragment);
        packet[ipv4::ttl] = initial_hop_limit;
        packet[ipv4::protocol] = protocol;
        store_be(&packet[ipv4::source], source.v4_value());
        store_be(&packet[ipv4::destination], destination.v4_value());
        store_be(&packet[ipv4::checksum], Checksum().add(ByteView(packet).first(ipv4::header)).value());
    } else {
        packet[0] = 0x60;
        store_be(&packet[ipv6::length], static_cast<std::uint16_t>(payload.size()));
        packet[ipv6::next_header] = protocol;
        packet[ipv6::hop_limit] = initial_hop_limit;
        std::ranges::copy(source.bytes, &packet[ipv6::source]);
        std::ranges::copy(destination.bytes, &packet[ipv6::destination]);
    }
    return packet;
}

bool apply_outer_ecn(MutableBytes packet, std::uint8_t outer_tos) {
    const unsigned outer = outer_tos & ecn_mask;
    if (outer == not_ect || outer == ect0) return true;

    const bool v4 = packet[0] >> 4U == 4;
    const unsigned shift = v4 ? 0 : 4;
    const auto before = load_be<std::uint16_t>(packet.data());
    const unsigned inner = (unsigned{before} >> shift) & ecn_mask;
    if (inner == not_ect) return outer != congestion;
    if (inner == congestion || inner == outer) return true;

    const auto after = static_cast<std::uint16_t>(before ^ (inner ^ outer) << shift);
    store_be(packet.data(), after);
    if (v4) update_checksum(&packet[ipv4::checksum], before, after);
    return true;
}

void clamp_mss(MutableBytes packet, const Header& header, std::size_t mtu) {
    const MutableBytes segment = packet.subspan(header.header_size);
    if (header.protocol != protocol_tcp || header.fragment || segment.size() < tcp::header) return;
    if ((segment[tcp::flags] & tcp::syn) == 0 || tcp::header_size(segment.data()) > segment.size()) return;
    const auto at = find_mss(segment.first(tcp::header_size(segment.data())));
    const std::size_t headers = (header.source.is_v4() ? ipv4::header : ipv6::header) + tcp::header;
    if (!at || mtu <= headers) return;

    const auto before = load_be<std::uint16_t>(&segment[*at]);
    if (before <= mtu - headers) return;
    const auto after = static_cast<std::uint16_t>(mtu - headers);
    store_be(&segment[*at], after);
    // At an odd offset the value straddles two words, and so enters the sum with its bytes swapped.
    const auto as_summed = [&](std::uint16_t value) { return *at % 2 == 0 ? value : std::byteswap(value); };
    update_checksum(&segment[tcp::checksum], as_summed(before), as_summed(after));
}

}  // namespace shoal::packet
