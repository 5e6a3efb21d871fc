#include "shoal/os/udp_port.hpp"

#include <linux/sock_diag.h>
#include <netinet/udp.h>

#include "os/socket.hpp"
#include "shoal/os/stream.hpp"

namespace shoal::os {
namespace {

/// About 8 ms at the fastest rate that one core seals: enough to ride out a turn of the scheduler.
constexpr int socket_buffer = 4 << 20;

void enlarge_buffer(const Descriptor& socket, int beyond_limit, int within_limit) {
    if (!set_option(socket, SOL_SOCKET, beyond_limit, socket_buffer)) {
        set_option(socket, SOL_SOCKET, within_limit, socket_buffer);
    }
}

bool configure_lane(const Descriptor& lane) {
    enlarge_buffer(lane, SO_RCVBUFFORCE, SO_RCVBUF);
    enlarge_buffer(lane, SO_SNDBUFFORCE, SO_SNDBUF);
    // Without it, a busy machine only prices its links too high.
    set_option(lane, SOL_SOCKET, SO_TIMESTAMP, 1);
    // Links probe for their own path MTU, so the kernel must neither fragment nor believe ICMP, which anyone can forge.
    const bool v4 = set_option(lane, SOL_SOCKET, SO_BROADCAST, 1) && set_option(lane, IPPROTO_IP, IP_PKTINFO, 1) &&
                    set_option(lane, IPPROTO_IP, IP_RECVTOS, 1) &&
                    set_option(lane, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE);
    if (!v4 || widest_family() == AF_INET) return v4;
    return set_option(lane, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1) && set_option(lane, IPPROTO_IPV6, IPV6_RECVTCLASS, 1) &&
           set_option(lane, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE) &&
           set_option(lane, IPPROTO_IPV6, IPV6_DONTFRAG, 1) && set_option(lane, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, 0);
}

}  // namespace

Result<UdpPort> UdpPort::open(std::uint16_t port, std::uint32_t mark) {
    UdpPort opened;
    while (opened.lanes_.size() < lane_count) {
        Descriptor lane = open_socket(SOCK_DGRAM, mark);
        if (!lane || !configure_lane(lane)) return port_failure("UDP", port);
        // The first lane binds before it allows sharing, so it cannot slip in among the lanes of another daemon.
        const auto share = [&] { return set_option(lane, SOL_SOCKET, SO_REUSEPORT, 1); };
        const bool bound =
            opened.lanes_.empty() ? bind_port(lane, port) && share() : share() && bind_port(lane, opened.number());
        if (!bound) return port_failure("UDP", port);
        opened.lanes_.push_back(std::move(lane));
    }
    return opened;
}

std::uint16_t UdpPort::number() const {
    return local_endpoint(lane(0)).port;
}

bool UdpPort::set_offload(bool wanted) {
    for (const Descriptor& lane : lanes_) set_option(lane, SOL_UDP, UDP_GRO, wanted ? 1 : 0);
    // A kernel that does not know this option would ignore it in a send, and emit one huge datagram.
    return wanted && set_option(lanes_.front(), SOL_UDP, UDP_SEGMENT, 0);
}

std::uint64_t UdpPort::overflows() const {
    std::uint64_t total = 0;
    for (const Descriptor& lane : lanes_) {
        std::array<std::uint32_t, SK_MEMINFO_VARS> memory{};
        socklen_t size = sizeof memory;
        if (getsockopt(lane.get(), SOL_SOCKET, SO_MEMINFO, memory.data(), &size) == 0) {
            total += memory[SK_MEMINFO_DROPS];
        }
    }
    return total;
}

}  // namespace shoal::os
