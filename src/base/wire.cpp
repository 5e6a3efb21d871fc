#include "shoal/base/wire.hpp"

#include <utility>

namespace shoal {

std::uint64_t Reader::varint() {
    std::uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        const std::uint64_t byte = u8();
        const bool overflows = shift == 63 && byte > 1;
        const bool padded = shift > 0 && byte == 0;
        if (overflows || padded) break;
        value |= (byte & 0x7fU) << shift;
        if (byte < 0x80) return value;
    }
    reject();
    return 0;
}

Ip Reader::ip() {
    const ByteView octets = blob();
    if (octets.size() == 4 || octets.size() == 16) return Ip::from(octets);
    reject();
    return {};
}

Prefix Reader::prefix() {
    const Prefix result{ip(), u8()};
    if (result.length <= result.ip.octets().size() * 8) return result;
    reject();
    return {};
}

Endpoint Reader::endpoint() {
    return {ip(), u16()};
}

ByteView Reader::bytes(std::uint64_t count) {
    if (count > rest_.size()) {
        reject();
        return {};
    }
    const ByteView taken = rest_.first(count);
    rest_ = rest_.subspan(count);
    return taken;
}

std::optional<Field> Reader::field() {
    if (empty()) return std::nullopt;
    const Field result{u8(), blob()};
    if (!ok_) return std::nullopt;
    return result;
}

Writer& Writer::varint(std::uint64_t value) {
    for (; value >= 0x80; value >>= 7U) bytes_.push_back(static_cast<std::uint8_t>(value | 0x80U));
    bytes_.push_back(static_cast<std::uint8_t>(value));
    return *this;
}

Writer& Writer::bytes(ByteView value) {
    bytes_.insert(bytes_.end(), value.begin(), value.end());
    return *this;
}

Writer& Writer::zeros(std::size_t count) {
    bytes_.resize(bytes_.size() + count);
    return *this;
}

Bytes Writer::take() {
    return std::exchange(bytes_, {});
}

}  // namespace shoal
