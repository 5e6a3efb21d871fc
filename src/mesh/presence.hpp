// Who is online. Nobody is asked until a person wants to know, so a mesh at rest stays silent.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "mesh/forwarding/send_queue.hpp"

namespace shoal::mesh {

class Presence {
public:
    Presence(Context& context, const Links& links, const routing::Router& router, const Sessions& sessions,
             SendQueue& send_queue)
        : context_(context), links_(links), router_(router), sessions_(sessions), send_queue_(send_queue) {}

    /// Sends every member an echo, unless a survey is running already.
    void survey(Time now);
    /// The reply carries this member's version.
    void handle_echo(Time now, Address from, ByteView value);
    /// False unless it answers a survey.
    bool handle_reply(Time now, Address from, ByteView value);

    void seen(Address member, Time when);
    void link_changed(Address peer, const LinkState& before, const LinkState& after);

    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return next_round_; }

    [[nodiscard]] std::vector<Sighting> sightings(Time now) const;

private:
    struct Known {
        Time last_seen = long_ago;
        std::optional<bool> online;
        bool stopped = false;  ///< Its last word was that it is stopping.
        std::string version;
    };

    void ask_more(Time now);
    void ask(Time now, Address member);
    void finish();
    [[nodiscard]] std::optional<bool> judge_silent(Address member) const;

    Context& context_;
    const Links& links_;
    const routing::Router& router_;
    const Sessions& sessions_;
    SendQueue& send_queue_;

    std::map<Address, Known> known_;
    std::vector<Address> to_ask_;
    std::map<Address, Time> asked_;  ///< Those that have yet to answer.
    std::uint32_t question_ = 0;
    Time started_ = long_ago;
    Time next_round_ = never;
};

}  // namespace shoal::mesh
