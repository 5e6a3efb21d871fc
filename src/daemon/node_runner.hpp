// Runs a node on the loop. It is the only way to call the node, so no call's output or deadline can be left behind.
#pragma once

#include "daemon/data_path.hpp"
#include "shoal/host/network.hpp"
#include "shoal/store/store.hpp"

namespace shoal::daemon {

class NodeRunner final : DataPath::Owner {
public:
    /// `after_call` may call the node once more, before anything is sent or the next packet is read.
    NodeRunner(os::Loop& loop, Tunnel& tunnel, host::Network& network, transport::Sockets::Ports ports,
               std::function<void(mesh::Node&, Time)> after_call);

    /// It takes the place of any earlier node.
    void make_node(store::Membership& membership, const mesh::Settings& settings, mesh::Host& host);
    /// Has the node say goodbye. Until there is a new one, calls do nothing.
    void shut_down();

    /// Calls `function(node, now, arguments...)`, sends what that produced, and looks at the node's deadline.
    template <typename Function, typename... Arguments>
    void call(Function function, Arguments&&... arguments) {
        if (!running_) return;
        const Time now = os::now();
        std::invoke(function, *node_, now, std::forward<Arguments>(arguments)...);
        send(now);
    }

    [[nodiscard]] const mesh::Node& node() const { return *node_; }
    [[nodiscard]] DataPath& data_path() { return data_path_; }
    [[nodiscard]] const DataPath& data_path() const { return data_path_; }
    /// The failure for which this has stopped the loop, if it has.
    [[nodiscard]] const Result<>& outcome() const { return outcome_; }

private:
    void handle_datagrams(std::span<const Datagram> datagrams) override;
    void handle_packets(std::span<const MutableBytes> packets) override { call(&mesh::Node::handle_packets, packets); }
    [[nodiscard]] bool uses(const Path& path) const override { return node_->uses(path); }
    void tunnel_remade(const Result<>& outcome) override;

    void send(Time now);

    os::Loop& loop_;
    host::Network& network_;
    std::function<void(mesh::Node&, Time)> after_call_;
    mesh::Output output_;
    std::optional<mesh::Node> node_;
    bool running_ = false;
    os::Timer timer_;
    DataPath data_path_;
    Result<> outcome_;
};

}  // namespace shoal::daemon
