// Packets for tests, built from the RFCs' layouts with none of the code under test.
#pragma once

#include <array>
#include <vector>

#include "shoal/base/ip.hpp"
#include "shoal/base/wire.hpp"
#include "shoal/packet/coalesce.hpp"

namespace shoal::test {

inline std::uint16_t plain_sum(ByteView bytes, std::uint32_t sum = 0) {
    for (std::size_t i = 0; i < bytes.size(); ++i) {
        sum += std::uint32_t{bytes[i]} << (i % 2 == 0 ? 8U : 0U);
        sum = (sum & 0xffffU) + (sum >> 16U);
    }
    return static_cast<std::uint16_t>(sum);
}

inline Bytes counting_bytes(std::size_t size, std::size_t from = 0) {
    Bytes bytes(size);
    for (std::size_t i = 0; i < size; ++i) bytes[i] = static_cast<std::uint8_t>((from + i) % 251);
    return bytes;
}

/// The headers of a TCP or UDP packet.
struct Flow {
    bool v4 = true;
    bool tcp = true;
    std::size_t ip_options = 0;  ///< In eights of bytes: IPv4 options, or an IPv6 destination options header.
    Bytes tcp_options;
    std::uint8_t tos = 0;
    std::uint16_t id = 1;
    std::uint16_t ip_flags = 0x4000;
    std::uint16_t source_port = 1000;
    std::uint32_t sequence = 1;
    std::uint8_t tcp_flags = 0x10;

    [[nodiscard]] Ip source() const { return *Ip::parse(v4 ? "10.77.1.2" : "fd77::2"); }
    [[nodiscard]] Ip destination() const { return *Ip::parse(v4 ? "10.77.1.1" : "fd77::1"); }
    [[nodiscard]] std::uint8_t protocol() const { return tcp ? 6 : 17; }
    [[nodiscard]] std::size_t ip_size() const { return (v4 ? 20 : 40) + 8 * ip_options; }
    [[nodiscard]] std::size_t headers() const { return ip_size() + (tcp ? 20 + tcp_options.size() : 8); }
    [[nodiscard]] std::size_t checksum_offset() const { return tcp ? 16 : 6; }

    [[nodiscard]] std::uint16_t pseudo_sum(std::size_t length) const {
        Writer pseudo;
        pseudo.bytes(source().octets()).bytes(destination().octets()).u16(protocol());
        return plain_sum(pseudo.u16(static_cast<std::uint16_t>(length)).view());
    }

    [[nodiscard]] Bytes ip_header(std::size_t total) const {
        Writer out;
        if (v4) {
            out.u8(static_cast<std::uint8_t>(0x40 + ip_size() / 4)).u8(tos).u16(static_cast<std::uint16_t>(total));
            out.u16(id).u16(ip_flags).u8(64).u8(protocol()).u16(0);
        } else {
            out.u32(6U << 28U | std::uint32_t{tos} << 20U).u16(static_cast<std::uint16_t>(total - 40));
            out.u8(ip_options != 0 ? 60 : protocol()).u8(64);
        }
        out.bytes(source().octets()).bytes(destination().octets());
        if (!v4 && ip_options != 0) out.u8(protocol()).u8(static_cast<std::uint8_t>(ip_options - 1));
        Bytes header = out.zeros(ip_size() - out.size()).take();
        if (v4) store_be(&header[10], static_cast<std::uint16_t>(~plain_sum(header)));
        return header;
    }

    [[nodiscard]] Bytes packet(ByteView payload) const {
        const std::size_t length = headers() - ip_size() + payload.size();
        Writer out;
        out.bytes(ip_header(ip_size() + length)).u16(source_port).u16(2000);
        if (tcp) {
            out.u32(sequence).u32(77).u8(static_cast<std::uint8_t>((20 + tcp_options.size()) * 4)).u8(tcp_flags);
            out.u16(500).u32(0).bytes(tcp_options);
        } else {
            out.u16(static_cast<std::uint16_t>(length)).u16(0);
        }
        Bytes bytes = out.bytes(payload).take();
        const auto sum = static_cast<std::uint16_t>(~plain_sum(ByteView(bytes).last(length), pseudo_sum(length)));
        store_be(&bytes[ip_size() + checksum_offset()], sum == 0 && !tcp ? std::uint16_t{0xffff} : sum);
        return bytes;
    }

    /// The same as the kernel hands it over, with the pseudo-header's sum for a checksum.
    [[nodiscard]] Bytes offloaded(ByteView payload) const {
        Bytes bytes = packet(payload);
        store_be(&bytes[ip_size() + checksum_offset()], pseudo_sum(bytes.size() - ip_size()));
        return bytes;
    }

    [[nodiscard]] packet::Offload offload(std::size_t segment_size) const {
        const std::uint8_t tcp_kind = v4 ? 1 : 4;
        return {.flags = 1,
                .kind = tcp ? tcp_kind : std::uint8_t{5},
                .header_size = static_cast<std::uint16_t>(headers()),
                .segment_size = static_cast<std::uint16_t>(segment_size),
                .checksum_start = static_cast<std::uint16_t>(ip_size()),
                .checksum_offset = static_cast<std::uint16_t>(checksum_offset())};
    }

    /// What a sender without offloads would emit.
    [[nodiscard]] std::vector<Bytes> segments(ByteView payload, std::size_t size) const {
        std::vector<Bytes> packets;
        for (std::size_t at = 0; at < payload.size(); at += size) {
            Flow part = *this;
            part.id = static_cast<std::uint16_t>(id + packets.size());
            part.sequence += static_cast<std::uint32_t>(at);
            if (at != 0) part.tcp_flags &= 0x7fU;
            if (at + size < payload.size()) part.tcp_flags &= 0xf6U;
            packets.push_back(part.packet(payload.subspan(at, std::min(size, payload.size() - at))));
        }
        return packets;
    }
};

inline std::vector<MutableBytes> views_of(std::vector<Bytes>& packets) {
    return {packets.begin(), packets.end()};
}

/// What the kernel would be given for a run.
inline Bytes joined(const packet::Run& run) {
    Writer out;
    out.bytes(run.headers);
    for (const ByteView packet : run.packets) out.bytes(packet.subspan(run.headers.size()));
    return out.take();
}

}  // namespace shoal::test
