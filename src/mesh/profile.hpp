// What kind of member this is, from its settings, its interfaces and whether others can dial it, and what follows from
// that: how many links it keeps, whom it may choose, and how often it sends keepalives and beacons.
#pragma once

#include <map>

#include "mesh/underlay.hpp"

namespace shoal::mesh {

class Profile {
public:
    /// What a member that anyone can dial chooses, however many choose it. That connects any mesh, and survives
    /// several failures.
    static constexpr std::size_t open_target = 6;
    /// A member with more links has no battery to spare, and stays where it is.
    static constexpr std::size_t most_on_a_laptop = 16;
    /// Whoever arrives on a LAN announces itself, so later beacons matter only when two LANs are bridged together.
    static constexpr Duration routine_beacon_interval = 5min;

    Profile(Context& context, const Underlay& underlay) : context_(context), underlay_(underlay) {}

    /// This member has sent to that address without having a link there, so its NAT may let answers in.
    void contacted(Time now, const Ip& remote);
    /// Another member has started a new link over this path.
    void dialled_by(const Path& path);
    /// A NAT on the way has forgotten an idle link. False if keepalives are already as frequent as they get.
    bool shorten_keepalive(Time now);
    void network_changed();

    /// A member from beyond the LAN has come in unasked, at an address that this machine still has. So anyone can.
    [[nodiscard]] bool open() const { return dialled_at_.has_value(); }
    [[nodiscard]] bool holds_back() const { return context_.settings.relay != routing::Relay::always; }
    [[nodiscard]] static bool is_hub(std::size_t links) { return links > most_on_a_laptop; }
    /// Of routing links, whoever chose them. Nothing stands for no limit.
    [[nodiscard]] std::optional<std::size_t> budget() const;

    /// Whether it seeks links beyond its LAN and its configured peers.
    [[nodiscard]] bool explores() const { return context_.settings.direct; }
    [[nodiscard]] bool uses_lan() const { return context_.settings.lan; }
    [[nodiscard]] bool may_keep(bool on_lan) const { return explores() || (on_lan && uses_lan()); }

    /// For all links, as they pass the same NAT.
    [[nodiscard]] Duration keepalive() const;
    [[nodiscard]] bool has_usual_keepalive() const { return keepalive_step_ == 0; }
    [[nodiscard]] bool beacons_on(const Interface& interface) const;
    /// After the first burst.
    [[nodiscard]] static Duration beacon_interval(std::size_t links) {
        return links == 0 ? Duration(20s) : routine_beacon_interval;
    }

private:
    Context& context_;
    const Underlay& underlay_;
    std::map<Ip, Time> contacted_;
    Time contacted_pruned_ = long_ago;
    std::optional<Ip> dialled_at_;
    std::size_t keepalive_step_ = 0;
};

}  // namespace shoal::mesh
