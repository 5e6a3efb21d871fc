#include "daemon/data_path.hpp"

#include <algorithm>

namespace shoal::daemon {

DataPath::DataPath(os::Loop& loop, Owner& owner, Tunnel& tunnel, transport::Sockets::Ports ports)
    : owner_(owner),
      tunnel_(tunnel),
      sockets_(loop, owner, std::move(ports)),
      ports_{{packet::protocol_udp, sockets_.udp_port()}} {
    for (const std::uint16_t port : streams().ports()) ports_.push_back({packet::protocol_tcp, port});
    sockets_.set_tunnel(tunnel.index());
    tunnel.start(*this);
}

/// Rules keep a link's own packets out of the tunnel. This catches those to the overlay's addresses, and those that
/// another program's route leads in.
bool DataPath::is_own(const packet::Header& header, ByteView packet) const {
    if (header.later_fragment || packet.size() < header.header_size + 2) return false;
    const host::OwnPort source{header.protocol, load_be<std::uint16_t>(&packet[header.header_size])};
    return std::ranges::count(ports_, source) > 0 && std::ranges::count(local_addresses_, header.source) > 0;
}

void DataPath::tunnel_remade(const Result<>& outcome) {
    sockets_.set_tunnel(tunnel_.index());
    owner_.tunnel_remade(outcome);
}

void DataPath::send(Time now, mesh::Output& output) {
    sockets_.send(now, output.control, output.data);
    tunnel_.write(output.packets);
    output.clear();
}

void DataPath::set_offload(bool offload) {
    sockets_.set_offload(offload);
    tunnel_.set_offload(offload);
}

void DataPath::set_local_addresses(std::vector<Ip> addresses) {
    local_addresses_ = std::move(addresses);
    streams().keep_only(local_addresses_);
}

std::vector<mesh::Counter> DataPath::counters() const {
    std::vector<mesh::Counter> all = tunnel_.counters();
    for (const mesh::Counter& counter : sockets_.counters()) {
        const auto same = std::ranges::find(all, counter.name, &mesh::Counter::name);
        same != all.end() ? void(same->value += counter.value) : all.push_back(counter);
    }
    return all;
}

}  // namespace shoal::daemon
