// Randomness is handed in like time, so that a whole mesh can be replayed from a seed.
#pragma once

#include <cstdint>

#include "shoal/base/bytes.hpp"
#include "shoal/base/time.hpp"

namespace shoal {

class Random {
public:
    virtual ~Random() = default;
    virtual void fill(MutableBytes bytes) = 0;

    std::uint64_t u64();
    std::uint32_t u32() { return static_cast<std::uint32_t>(u64()); }
    /// In [0, bound); `bound` is not zero.
    std::uint64_t below(std::uint64_t bound) { return u64() % bound; }
    /// In [0, 1).
    double fraction();
    /// In [low, high].
    Duration between(Duration low, Duration high);
};

/// SplitMix64. For tests and the simulator only: its output is predictable.
class SeededRandom final : public Random {
public:
    explicit SeededRandom(std::uint64_t seed) : state_(seed) {}
    void fill(MutableBytes bytes) override;

private:
    std::uint64_t state_;
};

}  // namespace shoal
