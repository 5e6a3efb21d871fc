// When a session draws no answer although its links look well, its frames go to another first hop than the tables'.
#pragma once

#include <optional>
#include <utility>

#include "shoal/base/address.hpp"
#include "shoal/link/wire.hpp"

namespace shoal::mesh {

/// The state of one session. Traffic moves only to a hop that has answered a probe, and returns once the tables' does.
class Detour {
public:
    [[nodiscard]] std::optional<Address> first_hop(Time now) const {
        return now < until_ ? std::optional(via_) : std::nullopt;
    }
    /// This end has found it, and was not just asked to use it.
    [[nodiscard]] bool is_own(Time now) const { return own_ && now < until_; }
    /// Probes are as large as what went unanswered.
    [[nodiscard]] std::size_t probe_size() const { return probe_size_; }

    /// The session is silent. True if every first hop is to be probed now.
    bool search(Time now, std::size_t size) {
        if (now < next_search_) return false;
        next_search_ = now + search_interval;
        searching_until_ = now + link::longest_round_trip;
        probe_size_ = size;
        return true;
    }

    /// A probe by another hop is answered. True if traffic now takes that hop.
    bool found(Time now, Address via) {
        const bool searching = now < std::exchange(searching_until_, long_ago);
        if (searching || via == via_) unanswered_ = 0;
        if (!searching) return false;
        via_ = via;
        own_ = true;
        until_ = now + lifetime;
        next_check_ = now + check_interval;
        // The tables' hop may only be slower to answer the same search.
        answers_ = answers_to_return - 1;
        answered_ = false;
        return true;
    }

    /// Something is being sent. True if this hop and the tables' are to be probed, and the other end reminded.
    bool check(Time now) {
        if (!is_own(now) || now < next_check_) return false;
        next_check_ = now + check_interval;
        until_ = now + lifetime;
        ++unanswered_;
        if (!std::exchange(answered_, false)) answers_ = 0;
        return true;
    }

    /// A probe by the tables is answered. True if that ends a detour.
    bool tables_answered(Time now) {
        const bool searching = now < std::exchange(searching_until_, long_ago);
        answered_ = true;
        // The other end's traffic hides it when the detour fails in this direction, as when routes turn it back.
        const bool detour_fails = unanswered_ > 1;
        if (!searching && (!own_ || (++answers_ < answers_to_return && !detour_fails))) return false;
        return now < std::exchange(until_, long_ago);
    }

    /// The other end asks to be answered by this hop, or by the tables again.
    void asked(Time now, std::optional<Address> via) {
        if (is_own(now)) return;
        own_ = false;
        via_ = via.value_or(Address());
        until_ = via ? now + lifetime : long_ago;
    }

private:
    static constexpr Duration search_interval = 500ms;
    static constexpr Duration check_interval = 1s;
    static constexpr Duration lifetime = 15s;
    /// In a row, so that a path which loses most does not win traffic back by luck.
    static constexpr unsigned answers_to_return = 3;

    Address via_;
    bool own_ = false;
    bool answered_ = false;
    unsigned answers_ = 0;
    unsigned unanswered_ = 0;  ///< Probes by the detour, of which the latest may be on its way.
    std::size_t probe_size_ = 0;
    Time until_ = long_ago;
    Time next_check_ = long_ago;
    Time next_search_ = long_ago;
    Time searching_until_ = long_ago;
};

}  // namespace shoal::mesh
