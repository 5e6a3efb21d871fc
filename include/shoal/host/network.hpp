// All that a daemon sees of its machine's network, and asks of it. `LinuxNetwork` is the real one.
#pragma once

#include <functional>

#include "shoal/base/way_in.hpp"
#include "shoal/helper/protocol.hpp"
#include "shoal/host/intent.hpp"
#include "shoal/host/port_mapper.hpp"
#include "shoal/mesh/node.hpp"

namespace shoal::host {

class Network {
public:
    /// What the settings and the roster call for.
    struct Wishes {
        std::vector<WayIn> peers;
        std::optional<HostPort> proxy;
        bool has_exit = false;  ///< The name servers may lie beyond it.
        bool port_mapping = false;
        bool relay_cost = false;  ///< Whether to find that out.
    };

    /// What the node's settings depend on.
    struct Conditions {
        std::optional<Endpoint> mapped;
        std::optional<Prefix> nat64;
        std::string_view relay_cost;  ///< In words; empty if there is none.
    };

    struct Report {
        std::vector<std::string> warnings;
        std::vector<mesh::Counter> counters;
        MappingStatus port_mapping;
        helper::Report names;
        std::string dns_problem;  ///< Why systemd-resolved lacks the names; empty if it has them.
    };

    class Listener {
    public:
        virtual ~Listener() = default;
        [[nodiscard]] virtual const mesh::Node& current_node() const = 0;
        [[nodiscard]] virtual Intent intent() const = 0;

        /// Before the first call of `configured`, and whenever they or the default routes have changed.
        virtual void interfaces_changed(const std::vector<mesh::Interface>& interfaces) = 0;
        /// The intent has been carried out. These are all of this machine's addresses.
        virtual void configured(const std::vector<Ip>& addresses) = 0;
        virtual void egresses_found(std::span<const Egress> egresses) = 0;
        virtual void peers_resolved(std::vector<mesh::ConfiguredPeer> peers, std::vector<Endpoint> proxy) = 0;
        virtual void name_service_changed(const mesh::NameService& service) = 0;
        virtual void conditions_changed() = 0;
    };

    virtual ~Network() = default;

    /// Blocks until the tunnel has its addresses.
    virtual Result<> start(Listener& listener, Wishes wishes) = 0;
    /// Tells the listener all that is known once more, as it has a new node.
    virtual void repeat() = 0;
    /// Gives back ports and names, and blocks for a few seconds at most. Routes, rules and the kill switch stay.
    virtual void stop() = 0;
    virtual Result<> remove_routing() = 0;

    /// Also looks afresh at all that it depends on.
    virtual void configure(Wishes wishes) = 0;
    /// Carries out the listener's intent.
    virtual void refresh(std::function<void()> done) = 0;
    virtual void refresh_soon() = 0;
    /// `Node::link_remotes` would give something new.
    virtual void remotes_changed() = 0;
    /// Nothing withdraws the names. `hosts` is given only when it may have changed.
    virtual void publish_names(std::optional<helper::Registration> names, std::optional<helper::HostList> hosts) = 0;
    /// `done` is called later, or never if too many look-ups are waiting. An empty answer is a failure.
    virtual void forward_dns(ByteView query, const mesh::Upstream& upstream,
                             std::function<void(const Bytes& answer)> done) = 0;
    /// These two show whether a port mapping works.
    virtual void note_sent(Time now, std::span<const Datagram> datagrams) = 0;
    virtual void note_received(Time now, std::span<const Datagram> datagrams) = 0;

    [[nodiscard]] virtual Conditions conditions() const = 0;
    virtual Report report() = 0;
};

}  // namespace shoal::host
