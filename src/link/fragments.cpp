#include "shoal/link/fragments.hpp"

namespace shoal::link {

void FragmentHeader::store(std::uint8_t* to) const {
    store_be(to, id);
    store_be(to + 2, total);
    to[4] = index;
    to[5] = count;
}

std::optional<Reassembler::Whole> Reassembler::add(ByteView text, std::uint8_t tos, Counters& counters) {
    Reader reader(text);
    const FragmentHeader header{reader.u16(), reader.u16(), reader.u8(), reader.u8()};
    const ByteView part = reader.rest();
    const bool sound = reader.ok() && header.index < header.count && header.count <= FragmentHeader::max_parts &&
                       header.total <= FragmentHeader::max_total && header.offset() < header.total &&
                       part.size() == header.length();
    if (!sound) {
        counters.add(Count::malformed);
        return std::nullopt;
    }

    Partial& partial = partials_[header.id % partials_.size()];
    const bool belongs = partial.missing != 0 && partial.header.id == header.id &&
                         partial.header.total == header.total && partial.header.count == header.count;
    if (!belongs) {
        if (partial.missing != 0) counters.add(Count::fragment_lost);
        partial.header = header;
        partial.missing = (1U << header.count) - 1;
        partial.tos = tos;
        partial.bytes.resize(header.total);
    }
    // A congestion mark on any part is a mark on the whole (RFC 3168, section 5.3).
    if ((tos & 3U) == 3) partial.tos = tos;
    std::memcpy(&partial.bytes[header.offset()], part.data(), part.size());
    partial.missing &= ~(1U << header.index);
    if (partial.missing != 0) return std::nullopt;
    return Whole{partial.bytes, partial.tos};
}

}  // namespace shoal::link
