// The neighbour list (FSR section 7.1.1), and the damping of links that flap.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <ranges>
#include <set>
#include <unordered_map>

#include "routing/price.hpp"
#include "routing/reliable_stream.hpp"
#include "routing/slot_set.hpp"
#include "shoal/base/timer_queue.hpp"
#include "shoal/routing/messages.hpp"

namespace shoal::routing {

inline constexpr std::size_t max_neighbours = 16384;
/// The links that one record has room for.
inline constexpr std::size_t max_listed = links_per_part * max_parts;

/// How the tables treat a link. It follows from the link's state and from what both ends want of it.
struct Treatment {
    bool standby = true;  ///< One end or the other does not list it.
    bool listed = false;  ///< In this member's record.
    bool usable = false;  ///< Routes may take it.
    bool leaf = false;    ///< The neighbour is given a default route in place of the tables.

    friend bool operator==(const Treatment&, const Treatment&) = default;
};

struct Neighbour {
    enum class State : std::uint8_t {
        steady,
        damped,     ///< Up, but it has flapped, and is not listed until it has stayed up a while.
        lingering,  ///< Down, but still listed: it is a flapping member's only link, so nobody has another way to take.
    };

    Address address;
    Slot slot = 0;
    ReliableStream stream;
    Price price;
    TimerQueue<Address>::Timer review;
    Cost cost{};
    State state = State::steady;
    Time since{};        ///< When it became damped or began to linger.
    Duration penalty{};  ///< How long it stays damped while there is another way to it.
    Time heard{};
    RateLimit suspicion{1s, 1};

    Treatment treatment;
    std::optional<std::uint32_t> place;  ///< In this member's record.
    bool held_back = false;              ///< This member keeps the link as a standby.
    bool introduced = false;             ///< Its first message of this session has come.
    /// In a large mesh nothing is listed or sent before that, as the neighbour may turn out to be a leaf.
    bool awaited = false;
    LinkUse said;
    LinkUse use;  ///< What it said, once `changes` has allowed it.
    LinkUse told;
    RateLimit changes{1s, 8};
    LeafUpdate leaf_update;  ///< To this member.

    /// Those whose signatures on this neighbour's items could not be checked.
    std::set<Address> missed_signers;
    bool missed_too_many = false;

    [[nodiscard]] bool usable() const { return treatment.usable; }
    [[nodiscard]] bool up() const { return state != State::lingering; }
};

class NeighbourList {
public:
    explicit NeighbourList(Context& context) : context_(context), broadcast_(context, everyone) {}

    /// For a link that is not up. Null if the list is full.
    Neighbour* link_up(Time now, Address address, const LinkQuality& quality);
    /// `only_link` says that one of the two ends has no other. True if the link lingers; else it is to be removed.
    bool link_down(Time now, Neighbour& neighbour, bool only_link);
    void remove(Neighbour& neighbour);

    /// Works out the link's treatment and cost afresh. With `large`, leaves and standbys get a default route.
    void classify(Neighbour& neighbour, bool large);
    /// Added to every cost by the next `classify`.
    void set_surcharge(Cost surcharge) { surcharge_ = surcharge; }

    enum class Review : std::uint8_t { plain, repriced, expired };
    /// Ends damping that has run out, and adopts a new price and what the neighbour has said.
    Review review(Time now, Neighbour& neighbour, bool in_scope, const Price::Beat& beat);
    /// Visits those whose review is due. `visit` may remove the one that it is given.
    void for_each_to_review(Time now, const std::function<void(Neighbour&)>& visit);
    /// How long a link stays damped depends on the scope, which has changed.
    void review_damped();
    /// Those that the draft profile has not heard for too long.
    std::vector<Address> silent(Time now, Time& deadline) const;
    /// Those whose backlog is over its limit.
    std::vector<Neighbour*> overflowing(Time now);
    void transmit(Time now, Time& deadline);

    /// Null unless the link is up.
    [[nodiscard]] Neighbour* find(Address address) const;
    [[nodiscard]] bool lingers(Address address) const;
    [[nodiscard]] Neighbour& at(Slot slot) const { return *slots_[slot]; }
    [[nodiscard]] std::size_t size() const { return by_address_.size(); }
    /// Those that are neither standbys nor damped.
    [[nodiscard]] const std::set<Slot>& in_use() const { return in_use_; }
    /// Those that exchange whole tables with this member: all but its leaves and the awaited.
    [[nodiscard]] const std::set<Slot>& routers() const { return routers_; }
    [[nodiscard]] const std::map<std::uint32_t, Neighbour*>& by_place() const { return by_place_; }
    /// The only neighbour in use, if it gives this member a default route.
    [[nodiscard]] Neighbour* upstream() const;
    /// A usable leaf that this member's record leaves out.
    [[nodiscard]] bool is_unlisted_leaf(Address address) const;
    /// In the order of their slots, the lingering included.
    [[nodiscard]] auto all() const {
        return slots_ | std::views::filter([](const auto& slot) { return slot != nullptr; }) |
               std::views::transform([](const auto& slot) -> Neighbour& { return *slot; });
    }
    /// Reaches every neighbour at once, in the draft profile.
    ReliableStream& broadcast() { return broadcast_; }

private:
    struct Flaps {
        double count = 0;
        Time counted = long_ago;

        [[nodiscard]] double recent(Time now) const;
    };

    [[nodiscard]] double recent_flaps(Time now, Address address) const;
    void count_flap(Time now, Address address);
    void set_place(Neighbour& neighbour, bool wanted, std::size_t limit);

    Context& context_;
    TimerQueue<Address> reviews_;
    std::vector<std::unique_ptr<Neighbour>> slots_;
    std::set<Slot> free_slots_;
    std::set<Slot> in_use_;
    std::set<Slot> routers_;
    std::set<Slot> damped_;
    std::set<Slot> unlisted_;
    std::map<std::uint32_t, Neighbour*> by_place_;
    std::set<std::uint32_t> free_places_;
    Cost surcharge_{};
    std::unordered_map<Address, Neighbour*> by_address_;
    std::unordered_map<Address, Flaps> flaps_;
    Time flaps_pruned_ = long_ago;
    ReliableStream broadcast_;
};

}  // namespace shoal::routing
