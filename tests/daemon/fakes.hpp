// Stand-ins for the two sides of the machine that a daemon sees.
#pragma once

#include "daemon/tunnel.hpp"
#include "shoal/base/wire.hpp"
#include "shoal/host/network.hpp"

namespace shoal::test {

struct FakeTunnel final : daemon::Tunnel {
    void start(Listener& started) override { listener = &started; }
    void write(std::span<const MutableBytes> packets) override {
        for (const MutableBytes packet : packets) written.push_back(to_bytes(packet));
    }
    void set_offload(bool wanted) override { offload = wanted; }
    [[nodiscard]] std::uint32_t index() const override { return interface; }
    [[nodiscard]] std::vector<mesh::Counter> counters() const override { return {}; }

    /// As a program on this machine would.
    void send(ByteView packet) const {
        Bytes buffer = Writer().zeros(packet_headroom).bytes(packet).zeros(packet_tailroom).take();
        listener->handle_packets(std::array{MutableBytes(buffer).subspan(packet_headroom, packet.size())});
    }

    Listener* listener = nullptr;
    std::vector<Bytes> written;
    bool offload = false;
    std::uint32_t interface = 100;
};

/// It carries out each intent at once, by remembering it. Peers are addresses, and there is only loopback.
struct FakeNetwork final : host::Network {
    Result<> start(Listener& started, Wishes first) override {
        listener = &started;
        wishes = std::move(first);
        repeat();
        return {};
    }
    void repeat() override {
        listener->interfaces_changed({});
        configure(wishes);
        refresh({});
    }
    void stop() override {}
    Result<> remove_routing() override {
        intent.reset();
        return {};
    }

    void configure(Wishes next) override {
        wishes = std::move(next);
        std::vector<mesh::ConfiguredPeer> peers;
        peers.reserve(wishes.peers.size());
        for (const auto& peer : wishes.peers)
            peers.push_back({to_string(peer), {Endpoint::parse(to_string(peer)).value()}});
        listener->peers_resolved(peers, {});
    }
    void refresh(std::function<void()> done) override {
        intent = listener->intent();
        listener->configured({Ip::v4(0x7f000001)});
        if (done) done();
    }
    void refresh_soon() override {}
    void remotes_changed() override {}
    void publish_names(std::optional<helper::Registration>, std::optional<helper::HostList>) override {}
    void forward_dns(ByteView, const mesh::Upstream&, std::function<void(const Bytes&)>) override {}
    void note_sent(Time, std::span<const Datagram>) override {}
    void note_received(Time, std::span<const Datagram>) override {}
    [[nodiscard]] Conditions conditions() const override { return present; }
    Report report() override { return {}; }

    Listener* listener = nullptr;
    Wishes wishes;
    Conditions present;
    std::optional<host::Intent> intent;
};

}  // namespace shoal::test
