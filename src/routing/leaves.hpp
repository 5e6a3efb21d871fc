// What a member tells its leaves and standbys. Round a hub everyone is in everyone's scope, so passing on each change
// would cost the square of their number. A leaf has only one way to send, and needs none of it.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <utility>

#include "routing/landmark.hpp"
#include "routing/neighbour.hpp"

namespace shoal::routing {

class Leaves {
public:
    Leaves(NeighbourList& neighbours, const LandmarkVector& landmarks)
        : neighbours_(neighbours), landmarks_(landmarks) {}

    void handle(Time now, Neighbour& from, const Lack& lack);

    /// The neighbour's treatment, or what it wants, may have changed.
    void update(Neighbour& neighbour);
    /// The session with this neighbour has ended.
    void forget(const Neighbour& neighbour);
    /// The route to this group's landmark may have changed.
    void landmark_changed(Group group);
    /// Has the standbys that rely on this member look whether it is still there.
    void upstream_lost(Time now, Address upstream);
    void advertise(Time now, Time& deadline);

private:
    struct Leaf {
        Address upstream;
        LeafUpdate told;
        std::optional<Claim> told_claim;
    };
    struct LeafGroup {
        std::set<Slot> leaves;
        std::optional<Claim> claim;  ///< These two are as they were when its leaves were last told.
        std::optional<Slot> via;
        bool diverged = false;  ///< Some have been told otherwise since.
    };

    void tell(Neighbour& neighbour, Leaf& leaf);
    void look_for_news();

    NeighbourList& neighbours_;
    const LandmarkVector& landmarks_;
    std::map<Slot, Leaf> leaves_;  ///< Also the neighbours that only hold back.
    std::map<Group, LeafGroup> groups_;
    std::set<std::pair<Address, Slot>> by_upstream_;
    std::set<Group> changed_;
    std::set<Slot> owed_;
    std::optional<Root> root_;
    Time next_round_ = long_ago;
};

}  // namespace shoal::routing
