// Carries batches between the kernel and a node: the tunnel on one side, and the transports on the other.
#pragma once

#include "daemon/tunnel.hpp"
#include "shoal/host/intent.hpp"
#include "shoal/mesh/io.hpp"
#include "shoal/transport/sockets.hpp"

namespace shoal::daemon {

class DataPath final : Tunnel::Listener {
public:
    /// The owner calls `send` before it returns from a batch.
    class Owner : public transport::Receiver {
    public:
        virtual void handle_packets(std::span<const MutableBytes> packets) = 0;
        virtual void tunnel_remade(const Result<>& outcome) = 0;
    };

    DataPath(os::Loop& loop, Owner& owner, Tunnel& tunnel, transport::Sockets::Ports ports);

    /// Sends all of it, and clears it.
    void send(Time now, mesh::Output& output);

    void set_offload(bool offload);
    /// Every address of this machine.
    void set_local_addresses(std::vector<Ip> addresses);

    [[nodiscard]] transport::Streams& streams() { return sockets_.streams(); }
    [[nodiscard]] std::uint32_t interface() const { return tunnel_.index(); }
    [[nodiscard]] const std::vector<host::OwnPort>& ports() const { return ports_; }
    [[nodiscard]] std::vector<mesh::Counter> counters() const;

private:
    void handle_packets(std::span<const MutableBytes> packets) override { owner_.handle_packets(packets); }
    [[nodiscard]] bool is_own(const packet::Header& header, ByteView packet) const override;
    void tunnel_remade(const Result<>& outcome) override;

    Owner& owner_;
    Tunnel& tunnel_;
    transport::Sockets sockets_;
    std::vector<host::OwnPort> ports_;
    std::vector<Ip> local_addresses_;
};

}  // namespace shoal::daemon
