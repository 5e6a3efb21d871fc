#include "shoal/link/gate.hpp"

namespace shoal::link {

Bytes stamp(const trust::GateKey& key, Type type, ByteView body, ByteView context) {
    Writer datagram;
    datagram.u8(std::to_underlying(type)).u8(protocol_version).bytes(body);
    return datagram.bytes(crypto::mac(key.key.bytes, {datagram.view(), context})).take();
}

std::expected<Gated, Count> pass_gate(std::span<const trust::GateKey> keys, ByteView datagram, ByteView context) {
    if (datagram.size() < gated_overhead || datagram.size() > base_datagram_size) {
        return std::unexpected(Count::malformed);
    }
    const ByteView covered = datagram.first(datagram.size() - sizeof(crypto::Mac));
    for (const trust::GateKey& key : keys) {
        if (!crypto::equal(crypto::mac(key.key.bytes, {covered, context}), datagram.subspan(covered.size()))) continue;
        if (datagram[1] != protocol_version) return std::unexpected(Count::unknown_version);
        return Gated{static_cast<Type>(datagram[0]), covered.subspan(2), key};
    }
    return std::unexpected(Count::bad_gate);
}

}  // namespace shoal::link
