// The machine's real network: it joins the other classes of this part.
#pragma once

#include "shoal/host/dns_forwarder.hpp"
#include "shoal/host/nat64.hpp"
#include "shoal/host/network.hpp"
#include "shoal/host/network_keeper.hpp"
#include "shoal/host/peer_resolver.hpp"
#include "shoal/host/relay_conditions.hpp"
#include "shoal/host/split_dns.hpp"

namespace shoal::host {

class LinuxNetwork final : public Network, NetworkKeeper::Owner, PeerResolver::Owner {
public:
    /// The dialler has the mesh's mark. `port` is the one to have forwarded.
    LinuxNetwork(os::Loop& loop, os::Log& log, os::NetworkMonitor monitor, os::Dialler dialler, std::uint16_t port);

    Result<> start(Listener& listener, Wishes wishes) override;
    void repeat() override;
    void stop() override;
    Result<> remove_routing() override { return host::remove_routing(dialler_.mark()); }

    void configure(Wishes wishes) override;
    void refresh(std::function<void()> done) override;
    void refresh_soon() override { keeper_.refresh_soon(); }
    void remotes_changed() override;
    void publish_names(std::optional<helper::Registration> names, std::optional<helper::HostList> hosts) override;
    void forward_dns(ByteView query, const mesh::Upstream& upstream, DnsForwarder::Done done) override {
        dns_forwarder_.ask(query, upstream, std::move(done));
    }
    void note_sent(Time now, std::span<const Datagram> datagrams) override;
    void note_received(Time now, std::span<const Datagram> datagrams) override;

    [[nodiscard]] Conditions conditions() const override;
    Report report() override;

private:
    void interfaces_changed(const std::vector<mesh::Interface>& interfaces) override;
    void configured(const Configured& outcome) override;
    std::vector<Ip> link_remotes() override;
    void egresses_found(std::span<const Egress> egresses) override { listener_->egresses_found(egresses); }
    Intent intent() override;

    void peers_resolved(std::vector<mesh::ConfiguredPeer> peers) override;
    std::vector<mesh::UnreachedPeer> unreached() override { return listener_->current_node().unreached(); }

    /// What depends both on the wishes and on the network.
    void look_again();
    /// The name servers may lie beyond an exit that cannot be reached until they have answered.
    [[nodiscard]] std::optional<os::Dialler> outside_exit() const;
    void look_up_peers();
    void check_mapping();
    void update_name_service();

    Listener* listener_ = nullptr;
    Wishes wishes_;
    os::Dialler dialler_;
    os::Worker netlink_;
    NetworkKeeper keeper_;
    PeerResolver peer_resolver_;
    PortMapper port_mapper_;
    os::Timer mapping_check_;
    Nat64Discovery nat64_;
    RelayConditions relay_conditions_;
    SplitDns dns_;
    DnsForwarder dns_forwarder_;
    os::ResolvConf resolv_conf_;
    bool stopped_ = false;
};

}  // namespace shoal::host
