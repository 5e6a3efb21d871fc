// UDP datagrams inside the overlay, for the services that a node answers itself.
#pragma once

#include <optional>

#include "shoal/base/bytes.hpp"
#include "shoal/base/ip.hpp"

namespace shoal::packet {

struct Udp {
    Endpoint source;
    Endpoint destination;
    ByteView payload;
};

/// Refuses fragments, wrong lengths and wrong checksums. The payload lies in `packet`.
std::optional<Udp> parse_udp(ByteView packet);
/// Both endpoints are of one family, and the payload fits a packet.
Bytes make_udp(const Udp& datagram);

}  // namespace shoal::packet
