// Follows each end-to-end frame by its tag, and fails the test if one loops. Members of 0.1.0 promise nothing here.
#pragma once

#include <unordered_map>

#include "chaos/scene.hpp"

namespace shoal::test {

class LoopWatch {
public:
    explicit LoopWatch(Scene& scene) : scene_(scene) {}

    /// For the world's tap.
    void sent(const Machine& from, ByteView bytes);
    /// For the world's filter.
    void flies(const Flight& flight);

private:
    static constexpr std::size_t most_machines = 16;

    struct Visit {
        std::uint16_t givers = 0;  ///< A bit for each machine that sent the frame here.
        std::uint16_t sendings = 0;
    };

    Scene& scene_;
    std::unordered_map<std::uint64_t, std::array<Visit, most_machines>> frames_;
};

}  // namespace shoal::test
