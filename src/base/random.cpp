#include "shoal/base/random.hpp"

#include <algorithm>
#include <array>

namespace shoal {

std::uint64_t Random::u64() {
    std::array<std::uint8_t, 8> raw{};
    fill(raw);
    return load_be<std::uint64_t>(raw.data());
}

double Random::fraction() {
    return static_cast<double>(u64() >> 11U) * 0x1p-53;
}

Duration Random::between(Duration low, Duration high) {
    return low + Duration(below(static_cast<std::uint64_t>((high - low).count()) + 1));
}

void SeededRandom::fill(MutableBytes bytes) {
    while (!bytes.empty()) {
        state_ += 0x9e3779b97f4a7c15U;
        std::uint64_t mixed = (state_ ^ state_ >> 30U) * 0xbf58476d1ce4e5b9U;
        mixed = (mixed ^ mixed >> 27U) * 0x94d049bb133111ebU;
        std::array<std::uint8_t, 8> raw{};
        store_be(raw.data(), mixed ^ mixed >> 31U);
        const std::size_t count = std::min(raw.size(), bytes.size());
        std::memcpy(bytes.data(), raw.data(), count);
        bytes = bytes.subspan(count);
    }
}

}  // namespace shoal
