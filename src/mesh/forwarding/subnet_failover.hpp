// Picks one of the members that route a prefix, and stays with it for as long as it answers.
#pragma once

#include <map>

#include "mesh/forwarding/prefix_table.hpp"
#include "mesh/forwarding/send_queue.hpp"

namespace shoal::mesh {

class SubnetFailover {
public:
    SubnetFailover(Context& context, const SendQueue& send_queue) : context_(context), send_queue_(send_queue) {}

    /// The entry has at least one router. Runs for each packet.
    Address router_for(Time now, const PrefixTable::Entry& entry);

private:
    struct Choice {
        Address router;
        Time since;
    };

    Context& context_;
    const SendQueue& send_queue_;
    std::map<Prefix, Choice> choices_;  ///< Only for prefixes that have had several routers.
};

}  // namespace shoal::mesh
