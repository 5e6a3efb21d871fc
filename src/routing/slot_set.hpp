// A set of neighbours, one bit each. Up to 64 it allocates nothing.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <vector>

namespace shoal::routing {

/// A neighbour's place in the neighbour list. It is given out again once the neighbour has gone.
using Slot = std::uint32_t;

class SlotSet {
public:
    void insert(Slot slot) { grown(slot / bits) |= bit(slot); }
    void erase(Slot slot) {
        if (contains(slot)) grown(slot / bits) &= ~bit(slot);
    }
    [[nodiscard]] bool contains(Slot slot) const { return (word(slot / bits) & bit(slot)) != 0; }

    void clear() {
        first_ = 0;
        rest_.clear();
    }

    [[nodiscard]] bool empty() const {
        for (std::size_t i = 0; i < words(); ++i) {
            if (word(i) != 0) return false;
        }
        return true;
    }

    SlotSet& operator|=(const SlotSet& other) {
        for (std::size_t i = other.words(); i-- > 0;) grown(i) |= other.word(i);
        return *this;
    }

    friend bool operator==(const SlotSet& a, const SlotSet& b) {
        for (std::size_t i = 0; i < std::max(a.words(), b.words()); ++i) {
            if (a.word(i) != b.word(i)) return false;
        }
        return true;
    }

    friend SlotSet operator-(SlotSet set, const SlotSet& other) {
        for (std::size_t i = 0; i < set.words(); ++i) set.grown(i) &= ~other.word(i);
        return set;
    }

    /// `visit` may erase the slot that it is given.
    template <typename Visit>
    void for_each(Visit visit) const {
        for (std::size_t i = 0; i < words(); ++i) {
            for (std::uint64_t left = word(i); left != 0; left &= left - 1) {
                visit(static_cast<Slot>(i * bits) + static_cast<Slot>(std::countr_zero(left)));
            }
        }
    }

private:
    static constexpr Slot bits = 64;

    static std::uint64_t bit(Slot slot) { return std::uint64_t{1} << slot % bits; }
    [[nodiscard]] std::size_t words() const { return rest_.size() + 1; }
    [[nodiscard]] std::uint64_t word(std::size_t i) const {
        if (i == 0) return first_;
        return i < words() ? rest_[i - 1] : 0;
    }
    std::uint64_t& grown(std::size_t i) {
        if (i >= words()) rest_.resize(i);
        return i == 0 ? first_ : rest_[i - 1];
    }

    std::uint64_t first_ = 0;
    std::vector<std::uint64_t> rest_;
};

}  // namespace shoal::routing
