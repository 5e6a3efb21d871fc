// Keeps a roster the same as those of the neighbours. A pure state machine, silent once they agree.
#pragma once

#include <functional>

#include "shoal/base/time.hpp"
#include "shoal/trust/roster.hpp"

namespace shoal::trust {

class Reconciler {
public:
    /// Messages hold at most 960 bytes. They may be lost or overtaken, but are never duplicated or altered.
    using Send = std::function<void(Address neighbour, ByteView message)>;

    Reconciler(Roster& roster, Send send);

    /// One end may see a link go down and up while the other notices nothing.
    void link_up(Time now, Address neighbour);
    void link_down(Address neighbour);
    /// False if the message was malformed.
    bool handle_message(Time now, Address neighbour, ByteView message);
    /// The roster's generation has grown, for whatever reason.
    void roster_changed(Time now);
    void handle_timeout(Time now);
    /// Constant time.
    [[nodiscard]] Time deadline() const;
};

}  // namespace shoal::trust
