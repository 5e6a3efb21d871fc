// The mesh's network interface, as the daemon sees it. `KernelTunnel` is the real one.
#pragma once

#include "shoal/base/error.hpp"
#include "shoal/mesh/status.hpp"
#include "shoal/packet/ip.hpp"

namespace shoal::daemon {

class Tunnel {
public:
    class Listener {
    public:
        virtual ~Listener() = default;
        /// Each has a node's headroom and tailroom.
        virtual void handle_packets(std::span<const MutableBytes> packets) = 0;
        /// Whether a packet, before it is segmented, is a link's own that a route has led back here.
        [[nodiscard]] virtual bool is_own(const packet::Header& header, ByteView packet) const = 0;
        /// Another program had deleted the interface. The new one has another index, and no addresses.
        virtual void tunnel_remade(const Result<>& outcome) = 0;
    };

    virtual ~Tunnel() = default;
    virtual void start(Listener& listener) = 0;
    virtual void write(std::span<const MutableBytes> packets) = 0;
    virtual void set_offload(bool offload) = 0;
    [[nodiscard]] virtual std::uint32_t index() const = 0;
    [[nodiscard]] virtual std::vector<mesh::Counter> counters() const = 0;
};

}  // namespace shoal::daemon
