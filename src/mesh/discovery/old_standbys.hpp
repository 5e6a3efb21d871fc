// A neighbour of version 0.1.0 goes on listing a link that this member has made a standby, and does not pass on the
// record that says so. Members behind it would route by the old record for ever. So the link is closed until they have
// dropped that.
#pragma once

#include <map>

#include "mesh/discovery/contacts.hpp"
#include "mesh/reach.hpp"

namespace shoal::mesh {

class OldStandbys {
public:
    OldStandbys(Context& context, const Profile& profile, Links& links, Dialler& dialler, const routing::Router& router,
                Reach& reach, Contacts& contacts)
        : context_(context),
          profile_(profile),
          links_(links),
          dialler_(dialler),
          router_(router),
          reach_(reach),
          contacts_(contacts) {}

    void link_changed(Address peer, const LinkState& before, const LinkState& after);
    /// Also notices what the router has made of each link.
    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return deadline_; }

private:
    enum class History : std::uint8_t { never_listed, listed, forgotten };
    struct Suspension {
        Time began;
        Time asked = long_ago;  ///< When the overlay was last tested for another way to it.
    };

    void suspend_stale(Time now);
    /// False once it has ended.
    bool maintain(Time now, Address peer, Suspension& suspension);

    Context& context_;
    const Profile& profile_;
    Links& links_;
    Dialler& dialler_;
    const routing::Router& router_;
    Reach& reach_;
    Contacts& contacts_;
    std::map<Address, History> history_;  ///< Of the neighbours of that version.
    std::map<Address, Suspension> suspended_;
    Time deadline_ = never;
};

}  // namespace shoal::mesh
