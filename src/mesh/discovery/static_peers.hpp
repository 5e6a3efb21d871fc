// The configured peers: each is dialled until it answers, and again whenever its link is lost.
#pragma once

#include "mesh/discovery/contacts.hpp"
#include "mesh/links.hpp"

namespace shoal::mesh {

class StaticPeers {
public:
    StaticPeers(Context& context, Links& links, Dialler& dialler, Contacts& contacts)
        : context_(context), links_(links), dialler_(dialler), contacts_(contacts) {}

    void set(Time now, std::vector<ConfiguredPeer> peers);
    void network_changed(Time now);
    void dial_answered(Time now, link::DialId dial, Address member);
    void dial_refused(link::DialId dial, const std::string& reason);
    void link_changed(Time now, Address member, const LinkState& before, const LinkState& after);

    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return deadline_; }
    [[nodiscard]] std::vector<UnreachedPeer> unreached() const;
    [[nodiscard]] bool lists(Address member) const { return members_.contains(member); }
    [[nodiscard]] std::vector<Rung> ladder_to(Address member) const;
    /// What the entries for that member allow. Until an entry's member is known, it speaks for its addresses.
    [[nodiscard]] link::Transports transports_to(std::optional<Address> member, const Ip& ip) const;

private:
    struct Peer {
        ConfiguredPeer configured;
        std::optional<Address> member;  ///< Whoever answered there last.
        bool in_doubt = false;  ///< The name has since led elsewhere. That member's link serves until another answers.
        std::array<link::DialId, 2> dials{};  ///< The latest two, which overlap.
        unsigned tries = 0;
        Time next_try;
        std::string refusal;
        unsigned refused_try = 0;  ///< The reason lapses when a later try draws none.
    };

    [[nodiscard]] bool reached(const Peer& peer) const;
    /// The entry, with the endpoint that last answered if its name does not resolve.
    [[nodiscard]] ConfiguredPeer as_dialled(const Peer& peer) const;
    /// The one of the entry's endpoints that a link's path leads to.
    [[nodiscard]] std::optional<Endpoint> endpoint_on(const ConfiguredPeer& peer, const Path& path) const;
    Peer* dialled_as(link::DialId dial);
    void identify(Time now, Peer& peer, Address member);
    void release(Time now, std::optional<Address> member);
    void start_over(Time when, Peer& peer);
    void dial(Time now, Peer& peer);

    Context& context_;
    Links& links_;
    Dialler& dialler_;
    Contacts& contacts_;
    std::vector<Peer> peers_;
    std::set<Address> members_;
    bool any_forced_ = false;
    Time deadline_ = never;
};

}  // namespace shoal::mesh
