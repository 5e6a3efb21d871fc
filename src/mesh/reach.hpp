// Whether the overlay reaches a member. The tables can vouch for one in the scope. For any other, a route leads only to
// its group, so nothing but an answer from the member itself tells.
#pragma once

#include "mesh/forwarding/send_queue.hpp"

namespace shoal::mesh {

class Reach {
public:
    Reach(const routing::Router& router, const Sessions& sessions, SendQueue& send_queue)
        : router_(router), sessions_(sessions), send_queue_(send_queue) {}

    /// Asks for an answer by way of the tables, even where there is a link.
    void ask(Time now, Address member) { send_queue_.test_route(now, member); }
    [[nodiscard]] bool answered_since(Address member, Time asked) const {
        return sessions_.last_heard(member) >= asked;
    }

    [[nodiscard]] bool has_route(Address member) const { return router_.lookup(member, false).has_value(); }
    [[nodiscard]] bool in_scope(Address member) const;
    /// Whether the scope has a route to the neighbour, and none of its routes takes that neighbour's link.
    [[nodiscard]] bool routes_avoid(Address neighbour) const;
    /// The small packets that ask may pass where larger ones do not. A leaf knows only the first hop's cost.
    [[nodiscard]] bool route_loses_data(Address member) const;

private:
    const routing::Router& router_;
    const Sessions& sessions_;
    SendQueue& send_queue_;
};

}  // namespace shoal::mesh
