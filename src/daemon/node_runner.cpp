#include "daemon/node_runner.hpp"

#include "shoal/os/asio.hpp"

namespace shoal::daemon {

NodeRunner::NodeRunner(os::Loop& loop, Tunnel& tunnel, host::Network& network, transport::Sockets::Ports ports,
                       std::function<void(mesh::Node&, Time)> after_call)
    : loop_(loop),
      network_(network),
      after_call_(std::move(after_call)),
      timer_(loop,
             [this] {
                 call([](mesh::Node& node, Time now) {
                     if (node.deadline() <= now) node.handle_timeout(now);
                 });
             }),
      data_path_(loop, *this, tunnel, std::move(ports)) {}

void NodeRunner::make_node(store::Membership& membership, const mesh::Settings& settings, mesh::Host& host) {
    node_.emplace(membership.identity, membership.roster, settings, host, crypto::system_random(), output_, os::now());
    running_ = true;
}

void NodeRunner::shut_down() {
    call(&mesh::Node::shut_down);
    running_ = false;
}

void NodeRunner::send(Time now) {
    after_call_(*node_, now);
    // Every link sends probes, so its data need not be looked at.
    network_.note_sent(now, output_.control);
    data_path_.send(now, output_);
    // The deadline mostly moves back with traffic. Waking early now and then costs less than moving the timer each
    // time.
    timer_.fire_by(node_->deadline());
}

void NodeRunner::handle_datagrams(std::span<const Datagram> datagrams) {
    call([&](mesh::Node& node, Time now) {
        network_.note_received(now, datagrams);
        node.handle_datagrams(now, datagrams);
    });
}

void NodeRunner::tunnel_remade(const Result<>& outcome) {
    outcome_ = outcome;
    outcome ? network_.refresh({}) : loop_.stop();
}

}  // namespace shoal::daemon
