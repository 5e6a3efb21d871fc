// What goes wrong with the machines and the network: kills, restarts, sleeps, moves, clock jumps, partitions, loss,
// duplication, reordering, and links that drop data while probes pass.
#pragma once

#include "chaos/scene.hpp"

namespace shoal::test {

class Faults {
public:
    explicit Faults(Scene& scene);

    void strike(Machine& machine);
    /// Has a link of this machine's drop data, or mends all such links.
    void strike_link(const Machine& machine);
    /// Ends all faults, but for some links whose fault `members` can overcome.
    void calm(const std::vector<Machine*>& members);
    /// A filter for the world.
    bool pass(Flight& flight);

    [[nodiscard]] bool apart(const Machine& a, const Machine& b) const { return side_[a.order] != side_[b.order]; }
    [[nodiscard]] std::size_t faulty_links() const { return links_.size(); }
    /// Whether an end of a faulty link now says that it loses data.
    [[nodiscard]] bool faulty_link_is_found() const;

private:
    struct FaultyLink {
        const Machine* from = nullptr;
        const Machine* to = nullptr;
        bool both_ways = false;
        std::size_t over = 0;     ///< Data frames up to this size pass.
        bool no_streams = false;  ///< Else the link can leave UDP for TCP.

        [[nodiscard]] bool joins(const Machine& a, const Machine& b) const {
            return (from == &a && to == &b) || (from == &b && to == &a);
        }
        [[nodiscard]] bool drops(const Flight& flight) const;
        [[nodiscard]] std::string describe() const;
    };

    [[nodiscard]] bool has_sound_way(const Machine& from, const Machine& to,
                                     const std::vector<Machine*>& members) const;
    [[nodiscard]] bool can_be_overcome(const FaultyLink& link, const std::vector<Machine*>& members) const;

    Scene& scene_;
    SeededRandom dice_;  ///< For single flights.
    bool storming_ = true;
    std::vector<int> side_;
    double loss_ = 0;
    Duration jitter_{};
    std::vector<FaultyLink> links_;
};

}  // namespace shoal::test
