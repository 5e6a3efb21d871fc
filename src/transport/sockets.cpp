#include "shoal/transport/sockets.hpp"

namespace shoal::transport {

Result<Sockets::Ports> Sockets::Ports::open(std::uint16_t udp_port, std::uint32_t mark) {
    auto udp = os::UdpPort::open(udp_port, mark);
    if (!udp) return fail(udp);
    auto dialler = os::Dialler::open(mark);
    if (!dialler) return fail(dialler);
    return Ports{std::move(*udp), std::move(*dialler)};
}

Sockets::Sockets(os::Loop& loop, Receiver& receiver, Ports ports)
    : udp_(std::move(ports.udp)), streams_(loop, receiver, std::move(ports.dialler), std::move(ports.listeners)) {
    for (std::size_t lane = 0; lane < lanes_.size(); ++lane) {
        lanes_[lane].emplace(loop, udp_.lane(lane), [this, &receiver, lane] {
            const auto datagrams = receiver_.receive(lane, tunnel_);
            if (receiver_.full()) lanes_[lane]->expect_more();
            if (!datagrams.empty()) receiver.handle_datagrams(datagrams);
        });
    }
}

void Sockets::send(Time now, std::span<const Datagram> control, std::span<const Datagram> data) {
    sender_.send_control(now, control);
    sender_.send_data(now, data);
    streams_.send(now, control, data);
}

std::vector<mesh::Counter> Sockets::counters() const {
    const auto& received = receiver_.counters();
    const auto& sent = sender_.counters();
    const auto& tcp = streams_.counters();
    constexpr bool event = false, drop = true;
    return {{"udp_receives", event, received.calls},
            {"udp_datagrams_received", event, received.datagrams},
            {"udp_sends", event, sent.calls},
            {"udp_datagrams_sent", event, sent.datagrams},
            {"udp_plain_resends", event, sent.plain_resends},
            {"udp_stale_sources", event, sent.stale_sources},
            {"tcp_accepted", event, tcp.accepted},
            {"tcp_dialled", event, tcp.dialled},
            {"tcp_closed_idle", event, tcp.closed_idle},
            {"tcp_closed_for_room", event, tcp.closed_for_room},
            {"tcp_closed_malformed", event, tcp.closed_malformed},
            {"tls_handshakes_refused", event, tcp.tls_refused},
            {"http_requests_refused", event, tcp.pages_refused},
            {"own_link_in_tunnel", drop, received.through_tunnel},
            {"udp_receive_buffer_full", drop, udp_.overflows()},
            {"udp_send_buffer_full", drop, sent.buffer_full},
            {"udp_too_big", drop, sent.too_big},
            {"udp_unsendable", drop, sent.unsendable},
            {"tcp_queue_full", drop, tcp.queue_full},
            {"tcp_queue_delay", drop, tcp.queue_delay},
            {"tcp_unconnected", drop, tcp.unconnected}};
}

}  // namespace shoal::transport
