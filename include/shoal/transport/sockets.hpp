// Sends and receives datagrams over every transport.
#pragma once

#include <array>
#include <optional>

#include "shoal/mesh/status.hpp"
#include "shoal/os/udp_receiver.hpp"
#include "shoal/os/udp_sender.hpp"
#include "shoal/transport/streams.hpp"

namespace shoal::transport {

/// The only queues are the kernel's and those of streams: each batch is handed on before the next is read.
class Sockets {
public:
    /// All that can fail to open.
    struct Ports {
        os::UdpPort udp;
        os::Dialler dialler;
        std::vector<Listener> listeners;

        /// With no listeners yet. Port 0 takes any that is free.
        static Result<Ports> open(std::uint16_t udp_port, std::uint32_t mark);
    };

    Sockets(os::Loop& loop, Receiver& receiver, Ports ports);

    void send(Time now, std::span<const Datagram> control, std::span<const Datagram> data = {});
    void set_offload(bool offload) { sender_.set_offload(udp_.set_offload(offload)); }
    /// UDP that comes by this interface is dropped, as no link may run through the mesh.
    void set_tunnel(std::uint32_t interface) { tunnel_ = interface; }

    [[nodiscard]] std::uint16_t udp_port() const { return udp_.number(); }
    [[nodiscard]] Streams& streams() { return streams_; }
    [[nodiscard]] std::vector<mesh::Counter> counters() const;

private:
    os::UdpPort udp_;
    os::UdpReceiver receiver_{udp_};
    os::UdpSender sender_{udp_};
    std::array<std::optional<os::Watch>, os::UdpPort::lane_count> lanes_;
    std::uint32_t tunnel_ = 0;
    Streams streams_;
};

}  // namespace shoal::transport
