// IP packets and offload headers: all that a TUN or a neighbour can hand over.
#include <cstdlib>

#include "shoal/base/wire.hpp"
#include "shoal/packet/coalesce.hpp"
#include "shoal/packet/icmp.hpp"
#include "shoal/packet/segment.hpp"
#include "shoal/packet/udp.hpp"

namespace {

using namespace shoal;
using namespace shoal::packet;

void insist(bool condition) {
    if (!condition) std::abort();
}

void handle_one_packet(Bytes packet, std::uint8_t outer_tos) {
    const auto header = parse(packet);
    if (!header) return;
    insist(header->header_size <= packet.size());
    if (const auto udp = parse_udp(packet)) insist(parse_udp(make_udp(*udp)).has_value());
    if (const auto error = icmp_error(packet, IcmpError::no_route, header->destination)) {
        insist(parse(*error).has_value());
    }
    clamp_mss(packet, *header, 1360);
    apply_outer_ecn(packet, outer_tos);
    insist(parse(packet).has_value());
}

std::vector<Bytes> some_segments(ByteView packet, const Offload& offload) {
    std::vector<Bytes> packets;
    for (auto segments = Segments::of(packet, offload); segments && !segments->empty() && packets.size() < 100;) {
        segments->write_next(packets.emplace_back(segments->next_size()));
        insist(parse(packets.back()).has_value());
    }
    return packets;
}

/// Every run must split again into as many packets, of the same sizes.
void coalesce(std::vector<Bytes> packets) {
    const std::vector<MutableBytes> views(packets.begin(), packets.end());
    Coalescer coalescer;
    std::size_t seen = 0;
    for (std::size_t i = 0, runs = coalescer.sort(views, {}); i < runs; ++i) {
        const Run run = coalescer.run(i);
        seen += run.packets.size();
        if (run.packets.size() == 1) continue;
        Writer joined;
        joined.bytes(run.headers);
        for (const ByteView packet : run.packets) joined.bytes(packet.subspan(run.headers.size()));
        insist(std::ranges::equal(some_segments(joined.view(), run.offload), run.packets, {}, &Bytes::size,
                                  &ByteView::size));
    }
    insist(seen == packets.size());
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    Reader input({data, size});
    const std::uint8_t mode = input.u8();
    if (mode % 3 == 0) {
        handle_one_packet(to_bytes(input.rest()), mode / 3);
        return 0;
    }
    // Segments have right checksums, which a fuzzer would seldom find. Further packets are put in their midst.
    const auto offload = std::bit_cast<Offload>(input.array<sizeof(Offload)>());
    std::vector<Bytes> packets = some_segments(mode % 3 == 1 ? input.rest() : input.blob(), offload);
    while (!input.empty()) packets.insert(packets.begin() + std::ssize(packets) / 2, to_bytes(input.blob()));
    coalesce(std::move(packets));
    return 0;
}
