// Knocks at members by every transport, with the ladder and the sockets that a member's links use. Any member of the
// mesh replies to a knock.
#pragma once

#include "shoal/base/rate_limit.hpp"
#include "shoal/host/peer_resolver.hpp"
#include "shoal/mesh/knock.hpp"
#include "shoal/transport/sockets.hpp"

namespace shoal::cli {

class Knocker final : transport::Receiver, host::PeerResolver::Owner {
public:
    struct Options {
        trust::GateKey gate;
        Address inviter;
        std::function<Bytes()> request;
        std::function<void(const Path& from, ByteView answer)> replied;
        std::vector<WayIn> ways;
        std::optional<HttpProxy> proxy;
        std::uint16_t lan_port = 0;  ///< If not 0, it also knocks at all hosts of each LAN.
        bool answer_dials = false;   ///< It also knocks back at a member that dials it.
        bool all_at_once = false;    ///< It is to find out about every rung, so the later ones hardly wait.
    };

    /// One rung of the ladder to one of the ways in.
    struct Attempt {
        std::size_t way = 0;
        Path path;
        Time due;
        bool replied = false;
    };

    Knocker(transport::Sockets::Ports ports, Options options);
    ~Knocker() override;

    /// Each rung is knocked at every second. It may be called again.
    void run_until(Duration longest, const std::function<bool()>& done);

    [[nodiscard]] const std::vector<Attempt>& attempts() const { return attempts_; }
    [[nodiscard]] const host::PeerResolver& resolver() const { return resolver_; }
    [[nodiscard]] const transport::Streams& streams() { return sockets_.streams(); }

private:
    void handle_datagrams(std::span<const Datagram> datagrams) override;
    [[nodiscard]] bool uses(const Path& /*path*/) const override { return true; }
    void peers_resolved(std::vector<mesh::ConfiguredPeer> peers) override;
    std::vector<mesh::UnreachedPeer> unreached() override { return {}; }

    void plan_attempts();
    void knock_where_due();
    void knock(const Path& path);

    std::unique_ptr<os::Loop> loop_;
    Options options_;
    mesh::Settings settings_;
    Time started_ = os::now();
    os::Dialler dialler_;
    transport::Sockets sockets_;
    host::PeerResolver resolver_;
    os::Worker nat64_finder_;
    os::Timer timer_;
    std::vector<Attempt> attempts_;
    Time lans_due_ = started_;
    RateLimit dials_{200ms, 4};
};

}  // namespace shoal::cli
