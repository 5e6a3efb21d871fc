// Whether this group's landmark is really there. A claim has no date, so any member could pass on an old one of a
// member that has gone; only the landmark itself can answer end to end.
#pragma once

#include <set>

#include "mesh/reach.hpp"

namespace shoal::mesh {

class LandmarkCheck {
public:
    LandmarkCheck(Context& context, routing::Router& router, Reach& reach)
        : context_(context), router_(router), reach_(reach) {}

    /// Also notices a new landmark, or a new way to it. One that does not answer is displaced.
    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return watched_ ? deadline_ : never; }

private:
    /// A landmark that is out of scope, and the next hop to it.
    using Watched = std::optional<std::pair<Address, Address>>;

    [[nodiscard]] Watched far_landmark() const;
    [[nodiscard]] Duration spread() const;

    Context& context_;
    routing::Router& router_;
    Reach& reach_;
    Watched watched_;
    Time since_;
    std::set<Address> asked_;  ///< In this check. They are members of one group.
    Time deadline_ = never;
    unsigned tries_ = 0;
    unsigned displaced_ = 0;
};

}  // namespace shoal::mesh
