// The ways to one neighbour: the path in use, and others that an answered probe could put in its place.
#pragma once

#include <optional>
#include <vector>

#include "shoal/base/path.hpp"
#include "shoal/base/random.hpp"
#include "shoal/link/counters.hpp"

namespace shoal::link {

class PathSet {
public:
    static constexpr std::size_t max_spares = 8;

    struct Spare {
        Path path;
        std::uint32_t challenge = 0;  ///< Only someone who can hear at `path` learns it.
        Time probed = long_ago;
    };

    PathSet(const Path& first, Random& random, Counters& counters)
        : active_(first), random_(random), counters_(counters) {}

    [[nodiscard]] const Path& active() const { return active_; }
    /// The active path becomes a spare.
    void activate(const Path& path);
    /// Finds or adds a spare. The oldest gives way.
    Spare& spare(const Path& path);
    [[nodiscard]] std::vector<Spare>& spares() { return spares_; }
    [[nodiscard]] const std::vector<Spare>& spares() const { return spares_; }

    /// The path that an answer to a challenge proves, given the path that the answer came by.
    std::optional<Path> proven_by(std::uint32_t challenge, const Path& arrival);
    /// UDP is better than TCP, and a private address better than a public one, as it is nearer.
    [[nodiscard]] bool better_than_active(const Path& path) const;

private:
    Path active_;
    std::vector<Spare> spares_;
    Random& random_;
    Counters& counters_;
};

}  // namespace shoal::link
