// One running member: it joins a node to its settings, its files, its machine's network and the control socket.
#pragma once

#include "daemon/control_socket.hpp"
#include "daemon/exit_pause.hpp"
#include "daemon/node_runner.hpp"
#include "daemon/notifier.hpp"
#include "daemon/store_thread.hpp"
#include "daemon/ways_in.hpp"

namespace shoal::daemon {

class Daemon final : mesh::Host, host::Network::Listener, ControlHost {
public:
    /// All that can fail to be read or opened.
    struct Resources {
        store::FilePaths paths;
        Config config;
        store::Membership membership;  ///< In good standing.
        transport::Sockets::Ports ports;
        os::Descriptor control_socket;
        os::Descriptor root_socket;
        std::vector<std::string> warnings;
    };

    Daemon(os::Loop& loop, os::Log& log, Tunnel& tunnel, host::Network& network, Resources resources);

    /// Gives the interface its addresses, and begins to look for peers.
    Result<> start();
    void reload(std::function<void(const Result<std::vector<std::string>>&)> done) override;
    /// Says goodbye and saves, once the loop has stopped. Gives the failure that stopped it, if one did.
    Result<> finish();

private:
    void log(Severity severity, std::string_view line) override { log_.write(severity, line); }
    void roster_changed() override;
    void contacts_changed() override { store_.contacts_changed(); }
    void join_requested(const mesh::JoinOrigin& origin, ByteView request) override;
    void remotes_changed() override { network_.remotes_changed(); }
    void steering_changed() override { network_.refresh_soon(); }
    void forward_dns(std::uint32_t id, ByteView query, const mesh::Upstream& upstream) override;
    void traced(std::uint32_t id, const mesh::Trace& trace) override;
    void surveyed() override { control_.surveyed(runner_.node(), os::now()); }

    [[nodiscard]] const mesh::Node& current_node() const override { return runner_.node(); }
    [[nodiscard]] host::Intent intent() const override;
    void interfaces_changed(const std::vector<mesh::Interface>& interfaces) override;
    void configured(const std::vector<Ip>& addresses) override;
    void egresses_found(std::span<const Egress> egresses) override;
    void peers_resolved(std::vector<mesh::ConfiguredPeer> peers, std::vector<Endpoint> proxy_endpoints) override;
    void name_service_changed(const mesh::NameService& service) override;
    void conditions_changed() override { runner_.call(&mesh::Node::configure, node_settings()); }

    Facts facts() override;
    void reload_roster(std::function<void(const Result<>&)> done) override { store_.sync(std::move(done)); }
    Result<> pause_exit(Duration longest) override;
    void stop() override;

    void make_node(const Result<Bytes>& contacts);
    void roster_stored(bool grown);
    void follow_move();
    /// Says whether the exit has another name than before.
    bool follow_exit();
    /// Says whether they have changed.
    bool follow_ways_in();
    std::vector<std::string> apply(Config wanted, trust::NameBinding exit);
    void handle_request(std::string_view request, bool privileged, Control::Reply reply);
    void publish_names();
    void ping_exit();
    void exit_paused_or_resumed(std::string_view line);
    [[nodiscard]] mesh::Settings node_settings() const;
    [[nodiscard]] host::Network::Wishes wishes() const;
    [[nodiscard]] const HttpProxy* proxy() const { return proxy_ && *proxy_ ? &**proxy_ : nullptr; }
    [[nodiscard]] const trust::Member* self() const;

    os::Loop& loop_;
    os::Log& log_;
    host::Network& network_;
    store::FilePaths paths_;
    std::uint32_t mark_ = host::mark_for(paths_);  ///< Working it out may look at the disk.
    Config config_;
    Result<std::optional<HttpProxy>> proxy_ = proxy_in_force(config_);
    store::Membership membership_;
    Address address_;
    Time started_ = os::now();
    std::vector<std::string> start_warnings_;
    std::vector<std::string> awaiting_restart_;
    trust::NameBinding exit_;
    std::string exit_name_;  ///< What the configuration's exit is called now.
    /// The generations of the roster that `exit_name_` and the hosts file were made from.
    std::uint64_t exit_generation_ = 0;
    std::uint64_t hosts_generation_ = 0;

    NodeRunner runner_;
    StoreThread store_;
    Notifier notifier_{loop_};
    WaysIn ways_in_;
    os::Timer invitation_expiry_;
    ExitPause exit_pause_;
    Control control_;
    ControlSocket control_socket_;
    ControlSocket root_socket_;
};

}  // namespace shoal::daemon
