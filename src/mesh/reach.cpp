#include "mesh/reach.hpp"

namespace shoal::mesh {

bool Reach::in_scope(Address member) const {
    const auto hop = router_.lookup(member, false);
    return hop && hop->table == routing::Table::scope;
}

bool Reach::routes_avoid(Address neighbour) const {
    return in_scope(neighbour) && std::ranges::none_of(router_.routes(), [neighbour](const routing::Route& route) {
               return route.table == routing::Table::scope && route.via == neighbour;
           });
}

bool Reach::route_loses_data(Address member) const {
    const auto hop = router_.lookup(member, false);
    return hop && std::ranges::any_of(router_.routes(), [&](const routing::Route& route) {
               return route.table == routing::Table::scope && route.cost >= cost_of_losing_data &&
                      (route.destination == member || route.destination == hop->via);
           });
}

}  // namespace shoal::mesh
