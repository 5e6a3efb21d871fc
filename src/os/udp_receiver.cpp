#include "shoal/os/udp_receiver.hpp"

#include <netinet/udp.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "os/socket.hpp"

namespace shoal::os {
namespace {

constexpr std::size_t receive_slots = 32;
/// The most that the kernel joins, plus a stagger that keeps the slots' first bytes in different cache sets.
constexpr std::size_t receive_slot_size = 65536 + 1088;
/// What one batch aims to hold: it stays in the cache, and the other direction waits under a millisecond.
constexpr std::size_t receive_budget = std::size_t{256} * 1024;

constexpr Duration longest_socket_wait = 5s;

/// What the kernel says of a message beside its bytes.
struct Arrival {
    Ip local;  ///< Unspecified if it was sent to everyone.
    std::uint32_t interface = 0;
    std::uint8_t tos = 0;
    std::size_t segment_size = 0;
    Duration wall_time{};
};

template <typename T>
T value_of(const cmsghdr* message) {
    T value;
    std::memcpy(&value, CMSG_DATA(message), sizeof value);
    return value;
}

Arrival read_arrival(msghdr& header, bool v4) {
    Arrival arrival;
    for (cmsghdr* item = CMSG_FIRSTHDR(&header); item != nullptr; item = CMSG_NXTHDR(&header, item)) {
        const auto is = [&](int level, int type) { return item->cmsg_level == level && item->cmsg_type == type; };
        if (is(IPPROTO_IP, IP_PKTINFO)) {
            const auto info = value_of<in_pktinfo>(item);
            const bool unicast = info.ipi_addr.s_addr == info.ipi_spec_dst.s_addr;
            if (unicast) arrival.local = Ip::v4(ntohl(info.ipi_addr.s_addr));
            arrival.interface = static_cast<std::uint32_t>(info.ipi_ifindex);
        } else if (is(IPPROTO_IPV6, IPV6_PKTINFO) && !v4) {
            const auto info = value_of<in6_pktinfo>(item);
            if (const Ip ip = Ip::from(info.ipi6_addr.s6_addr); !ip.is_multicast()) arrival.local = ip;
            arrival.interface = info.ipi6_ifindex;
        } else if (is(IPPROTO_IP, IP_TOS)) {
            arrival.tos = value_of<std::uint8_t>(item);
        } else if (is(IPPROTO_IPV6, IPV6_TCLASS)) {
            arrival.tos = static_cast<std::uint8_t>(value_of<int>(item));
        } else if (is(SOL_UDP, UDP_GRO)) {
            arrival.segment_size = static_cast<std::size_t>(value_of<int>(item));
        } else if (is(SOL_SOCKET, SCM_TIMESTAMP)) {
            const auto stamp = value_of<timeval>(item);
            arrival.wall_time = std::chrono::seconds(stamp.tv_sec) + Duration(stamp.tv_usec);
        }
    }
    return arrival;
}

}  // namespace

/// The bytes are left untouched until the kernel writes them, so that a quiet member holds few pages.
struct UdpReceiver::Slots {
    struct alignas(cmsghdr) Cmsgs {
        std::array<char, CMSG_SPACE(sizeof(in_pktinfo)) + CMSG_SPACE(sizeof(in6_pktinfo)) +
                             3 * CMSG_SPACE(sizeof(int)) + CMSG_SPACE(sizeof(timeval))>
            bytes;
    };

    void prepare(std::size_t i) {
        vectors[i] = {bytes[i].data(), bytes[i].size()};
        messages[i].msg_hdr = {.msg_name = &senders[i],
                               .msg_namelen = sizeof(SocketAddress),
                               .msg_iov = &vectors[i],
                               .msg_iovlen = 1,
                               .msg_control = &cmsgs[i],
                               .msg_controllen = sizeof(Cmsgs)};
    }

    std::array<mmsghdr, receive_slots> messages;
    std::array<iovec, receive_slots> vectors;
    std::array<SocketAddress, receive_slots> senders;
    std::array<Cmsgs, receive_slots> cmsgs;
    alignas(64) std::array<std::array<std::uint8_t, receive_slot_size>, receive_slots> bytes;
};

UdpReceiver::UdpReceiver(const UdpPort& port) : port_(port), slots_(std::make_unique_for_overwrite<Slots>()) {
    for (std::size_t i = 0; i < receive_slots; ++i) slots_->prepare(i);
    batch_.fill(receive_budget / receive_slot_size);
}

UdpReceiver::~UdpReceiver() = default;

std::span<const Datagram> UdpReceiver::receive(std::size_t lane, std::uint32_t tunnel) {
    datagrams_.clear();
    const int count =
        recvmmsg(port_.lane(lane), slots_->messages.data(), static_cast<unsigned>(batch_[lane]), 0, nullptr);
    full_ = std::cmp_equal(count, batch_[lane]);
    const auto wall_time = std::chrono::floor<Duration>(std::chrono::system_clock::now().time_since_epoch());
    std::size_t largest = 1;
    for (std::size_t i = 0; std::cmp_less(i, count); ++i) {
        const Endpoint remote = slots_->senders[i].endpoint();
        const Arrival arrival = read_arrival(slots_->messages[i].msg_hdr, remote.ip.is_v4());
        const MutableBytes bytes = MutableBytes(slots_->bytes[i]).first(slots_->messages[i].msg_len);
        slots_->prepare(i);
        largest = std::max(largest, bytes.size());

        // Every lane gets its own copy of a broadcast.
        const bool copy = lane != 0 && arrival.local.is_unspecified();
        if (copy || remote.ip.is_unspecified()) continue;
        if (arrival.interface == tunnel) {
            ++counters_.through_tunnel;
            continue;
        }
        const Path path{remote, arrival.local, remote.ip.is_link_local() ? arrival.interface : 0};
        const std::size_t step = arrival.segment_size != 0 ? arrival.segment_size : bytes.size();
        // The kernel stamps by the wall clock, which may have been set in between.
        const Duration since = wall_time - arrival.wall_time;
        const Duration waited = since > 0s && since < longest_socket_wait ? since : 0s;
        for (std::size_t at = 0; at < bytes.size(); at += step) {
            datagrams_.emplace_back(path, bytes.subspan(at, std::min(step, bytes.size() - at)), arrival.tos, waited);
        }
    }
    // It grows by steps, so that one small message amid a bulk transfer does not bring every slot into memory.
    batch_[lane] = std::min({receive_budget / largest, batch_[lane] + 1, receive_slots});
    ++counters_.calls;
    counters_.datagrams += datagrams_.size();
    return datagrams_;
}

}  // namespace shoal::os
