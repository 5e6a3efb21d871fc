#include "shoal/packet/checksum.hpp"

#include <vector>

namespace shoal::packet {
namespace {

using Lanes128 [[gnu::vector_size(16)]] = std::uint64_t;
using Lanes256 [[gnu::vector_size(32)]] = std::uint64_t;

std::uint16_t fold(std::uint64_t sum) {
    sum = (sum & 0xffffffffU) + (sum >> 32U);
    sum = (sum & 0xffffU) + (sum >> 16U);
    sum = (sum & 0xffffU) + (sum >> 16U);
    return static_cast<std::uint16_t>((sum & 0xffffU) + (sum >> 16U));
}

template <typename T>
[[gnu::always_inline]] inline void load_native(T& into, const std::uint8_t*& from) {
    std::memcpy(&into, from, sizeof into);
    from += sizeof into;
}

/// Sums in the processor's byte order, and swaps the result (RFC 1071, section 2B).
template <typename Lanes>
[[gnu::always_inline]] inline std::uint16_t sum_in(ByteView bytes) {
    const std::uint8_t* at = bytes.data();
    std::size_t left = bytes.size();

    // `whole` may wrap. With the exact sum of the high halves, it still gives that of the low halves.
    Lanes whole{};
    Lanes high{};
    for (Lanes first, second; left >= 2 * sizeof(Lanes); left -= 2 * sizeof(Lanes)) {
        load_native(first, at);
        load_native(second, at);
        whole += first + second;
        high += (first >> 32U) + (second >> 32U);
    }
    const Lanes halves = whole - (high << 32U) + high;
    std::uint64_t sum = 0;
    for (std::size_t lane = 0; lane < sizeof(Lanes) / sizeof(std::uint64_t); ++lane) sum += halves[lane];

    for (std::uint32_t word = 0; left >= sizeof word; left -= sizeof word) {
        load_native(word, at);
        sum += word;
    }
    std::uint64_t swapped = std::endian::native == std::endian::big ? fold(sum) : std::byteswap(fold(sum));
    for (std::size_t i = 0; i < left; ++i) swapped += std::uint64_t{at[i]} << (i % 2 == 0 ? 8U : 0U);
    return fold(swapped);
}

/// SSE2 on x86-64 and NEON on ARM.
std::uint16_t sum_baseline(ByteView bytes) {
    return sum_in<Lanes128>(bytes);
}

#ifdef __x86_64__
[[gnu::target("avx2")]] std::uint16_t sum_avx2(ByteView bytes) {
    return sum_in<Lanes256>(bytes);
}
#endif

std::vector<Summer> detect_summers() {
    std::vector<Summer> found;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2")) found.push_back({"avx2", sum_avx2});
#endif
    found.push_back({"baseline", sum_baseline});
    return found;
}

}  // namespace

std::span<const Summer> summers() {
    static const std::vector<Summer> found = detect_summers();
    return found;
}

Checksum& Checksum::add(ByteView bytes) {
    static const auto fastest = summers().front().sum;
    return add(fastest(bytes));
}

std::uint16_t Checksum::sum() const {
    return fold(sum_);
}

Checksum pseudo_header(const Ip& source, const Ip& destination, std::uint8_t protocol, std::size_t length) {
    if (source.is_v4()) {
        const std::uint16_t addresses = fold(std::uint64_t{source.v4_value()} + destination.v4_value());
        return Checksum().add(addresses).add(protocol).add(static_cast<std::uint16_t>(length));
    }
    return Checksum()
        .add(source.octets())
        .add(destination.octets())
        .add(protocol)
        .add(static_cast<std::uint16_t>(length));
}

void update_checksum(std::uint8_t* field, std::uint16_t before, std::uint16_t after) {
    store_be(field, Checksum().subtract(load_be<std::uint16_t>(field)).subtract(before).add(after).value());
}

}  // namespace shoal::packet
