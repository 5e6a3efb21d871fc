#include "daemon/kernel_tunnel.hpp"

namespace shoal::daemon {

KernelTunnel::KernelTunnel(os::Loop& loop, os::Log& log, std::string name, os::Tun tun)
    : loop_(loop),
      log_(log),
      name_(std::move(name)),
      tun_(std::move(tun)),
      reader_([this](const packet::Header& header, ByteView packet) { return listener_->is_own(header, packet); }) {}

void KernelTunnel::start(Listener& listener) {
    listener_ = &listener;
    for (std::size_t lane = 0; lane < lanes_.size(); ++lane)
        lanes_[lane].emplace(loop_, tun_.lane(lane), [this, lane] { read(lane); });
}

void KernelTunnel::read(std::size_t lane) {
    do {
        const auto packets = reader_.read(tun_.lane(lane));
        if (!packets.empty()) listener_->handle_packets(packets);
    } while (reader_.pending());
    if (reader_.full()) return lanes_[lane]->expect_more();
    if (reader_.lost()) remake();
}

void KernelTunnel::remake() {
    for (auto& lane : lanes_) lane.reset();
    log_.warn(fmt::format("another program deleted {}; making it again", name_));
    maker_.run([name = name_] { return os::Tun::open(name); },
               [this](Result<os::Tun> tun) {
                   if (!tun) return listener_->tunnel_remade(fail(tun));
                   tun_ = std::move(*tun);
                   writer_ = os::TunWriter(tun_.write_queue());
                   set_offload(offload_);
                   start(*listener_);
                   listener_->tunnel_remade({});
               });
}

void KernelTunnel::set_offload(bool offload) {
    offload_ = offload;
    writer_.set_offload(tun_.set_offload(offload));
}

std::vector<mesh::Counter> KernelTunnel::counters() const {
    const auto& read = reader_.counters();
    const auto& written = writer_.counters();
    constexpr bool event = false, drop = true;
    return {{"tun_reads", event, read.reads},
            {"tun_packets_read", event, read.packets},
            {"tun_writes", event, written.writes},
            {"tun_packets_written", event, written.packets},
            {"tun_single_rewrites", event, written.single_rewrites},
            {"tun_malformed", drop, read.malformed},
            {"tun_refused", drop, written.refused},
            {"own_link_in_tunnel", drop, read.looped}};
}

}  // namespace shoal::daemon
