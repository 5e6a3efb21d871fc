// A TUN device on the loop. It is made again if another program deletes it.
#pragma once

#include "daemon/tunnel.hpp"
#include "shoal/os/log.hpp"
#include "shoal/os/tun.hpp"
#include "shoal/os/worker.hpp"

namespace shoal::daemon {

class KernelTunnel final : public Tunnel {
public:
    KernelTunnel(os::Loop& loop, os::Log& log, std::string name, os::Tun tun);

    void start(Listener& listener) override;
    void write(std::span<const MutableBytes> packets) override { writer_.write(packets); }
    void set_offload(bool offload) override;
    [[nodiscard]] std::uint32_t index() const override { return tun_.index(); }
    [[nodiscard]] std::vector<mesh::Counter> counters() const override;

private:
    void read(std::size_t lane);
    void remake();

    os::Loop& loop_;
    os::Log& log_;
    std::string name_;
    Listener* listener_ = nullptr;
    bool offload_ = false;
    os::Tun tun_;
    os::TunReader reader_;
    os::TunWriter writer_{tun_.write_queue()};
    std::array<std::optional<os::Watch>, os::Tun::lane_count> lanes_;
    os::Worker maker_{loop_, "tun"};
};

}  // namespace shoal::daemon
