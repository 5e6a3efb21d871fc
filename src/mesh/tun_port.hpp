// The border between the TUN and the mesh: where a packet goes, and whether one may come in.
#pragma once

#include "courier.hpp"
#include "prefixes.hpp"
#include "shoal/packet/icmp.hpp"
#include "shoal/packet/ip.hpp"

namespace shoal::mesh {

class TunPort {
public:
    TunPort(Context& context, const Prefixes& prefixes, Courier& courier)
        : context_(context), prefixes_(prefixes), courier_(courier) {}

    void outbound(Time now, MutableBytes packet);
    /// `from` is the member that sealed the packet.
    void inbound(Address from, MutableBytes packet, std::uint8_t outer_tos);
    /// Answers an outbound packet with an ICMP error.
    void reject(Time now, ByteView packet, packet::IcmpError error);

private:
    bool answer_name_query(ByteView packet);
    void clamp_if_forwarded(MutableBytes packet, const packet::Header& header) const;
    void write(ByteView packet);

    Context& context_;
    const Prefixes& prefixes_;
    Courier& courier_;
    RateLimit icmp_limit_{5ms, 100};
};

}  // namespace shoal::mesh
