#include "daemon/data_path.hpp"

#include "daemon/kernel_tunnel.hpp"
#include "shoal/mesh/node.hpp"
#include "shoal/os/network.hpp"
#include "shoal/packet/udp.hpp"
#include "support/allocations.hpp"
#include "support/packets.hpp"
#include "support/run_until.hpp"
#include "support/udp_socket.hpp"

namespace shoal::daemon {
namespace {

using test::ip;

/// In a node's place stands a mirror: packets from the TUN go to our own port, and from there back into the TUN with
/// their addresses swapped. So a program that sends to 10.77.1.2 hears itself, after the whole data path.
class Mirror : public test::InNamespace, protected DataPath::Owner {
protected:
    void SetUp() override {
        InNamespace::SetUp();
        if (IsSkipped() || HasFailure()) return;
        SHOAL_SKIP_UNDER_QEMU("the UDP port's socket options, such as IPV6_DONTFRAG");
        DataPath::Owner& owner = *this;
        auto ports = transport::Sockets::Ports::open(mesh::default_port, 83).value();
        ports.listeners.push_back({os::listen_tcp({{}, mesh::default_port}, 83).value()});
        tunnel_.emplace(loop_, log_, "shoal0", os::Tun::open("shoal0").value());
        path_.emplace(loop_, owner, *tunnel_, std::move(ports));
        path_->set_offload(true);
        path_->set_local_addresses({ip("10.77.1.1")});
        sysctl("ipv6/conf/shoal0/disable_ipv6", "1");
        shell("ip link set shoal0 up && ip address add 10.77.1.1/16 dev shoal0");
    }

    void handle_packets(std::span<const MutableBytes> packets) override {
        for (const MutableBytes packet : packets) output_.data.push_back({link_, packet});
        if (packets_ == 0) datagrams_before_packets_ = datagrams_;
        packets_ += packets.size();
        path_->send(os::now(), output_);
    }

    void handle_datagrams(std::span<const Datagram> datagrams) override {
        for (const Datagram& datagram : datagrams) {
            const MutableBytes packet = datagram.bytes;
            if (packet.size() < 20) continue;
            std::swap_ranges(&packet[12], &packet[16], &packet[16]);
            output_.packets.push_back(packet);
        }
        datagrams_ += datagrams.size();
        path_->send(os::now(), output_);
    }

    [[nodiscard]] bool uses(const Path& /*path*/) const override { return true; }
    void tunnel_remade(const Result<>& outcome) override { losses_ += outcome ? 1 : 100; }

    std::uint64_t counted(std::string_view name) {
        const auto counters = path_->counters();
        return std::ranges::find(counters, name, &mesh::Counter::name)->value;
    }

    /// Bursts of 40 datagrams go round, one after another. Gives the allocations once all is warm.
    std::size_t allocations_in_a_long_exchange() {
        constexpr std::size_t burst = 40, warm = 20 * burst, total = 300 * burst;
        const Bytes payload = test::counting_bytes(burst * 1200);
        const Endpoint mirror{ip("10.77.1.2"), 2000};
        test::UdpSocket program(2000);
        std::size_t heard = 0;
        std::size_t at_warm = 0;
        std::size_t at_end = 0;
        const os::Watch watch(loop_, program.descriptor(), [&] {
            EXPECT_TRUE(std::ranges::equal(program.receive(), ByteView(payload).subspan(heard % burst * 1200, 1200)));
            if (++heard == warm) at_warm = test::allocations;
            at_end = test::allocations;
            if (heard % burst == 0 && heard < total) program.send(mirror, payload, 1200);
        });
        program.send(mirror, payload, 1200);
        EXPECT_TRUE(test::run_until(loop_, [&] { return heard == total; }));
        EXPECT_GT(at_warm, 0U) << "allocations are not being counted";
        return at_end - at_warm;
    }

    os::Loop loop_;
    os::Log log_;
    std::optional<KernelTunnel> tunnel_;
    std::optional<DataPath> path_;
    mesh::Output output_;
    Path link_{{ip("127.0.0.1"), mesh::default_port}};
    std::size_t packets_ = 0;
    std::size_t datagrams_ = 0;
    std::size_t datagrams_before_packets_ = 0;
    int losses_ = 0;
};

TEST_F(Mirror, NothingIsAllocatedWithOffloads) {
    EXPECT_EQ(allocations_in_a_long_exchange(), 0U);
    EXPECT_EQ(counted("udp_datagrams_sent"), 12000U);
    EXPECT_LE(counted("udp_sends"), 300U);
}

TEST_F(Mirror, NothingIsAllocatedWithoutThem) {
    path_->set_offload(false);
    EXPECT_EQ(allocations_in_a_long_exchange(), 0U);
    EXPECT_EQ(counted("tun_writes"), 12000U);
}

TEST_F(Mirror, NothingIsAllocatedOverTcp) {
    link_.transport = Transport::tcp;
    EXPECT_EQ(allocations_in_a_long_exchange(), 0U);
    EXPECT_EQ(counted("tcp_accepted"), 1U);
}

TEST_F(Mirror, ABacklogInOneDirectionDoesNotHoldUpTheOther) {
    const test::UdpSocket program(2000);
    for (int i = 0; i < 4000; ++i) program.send({ip("127.0.0.1"), mesh::default_port}, as_bytes("junk"));
    program.send({ip("10.77.1.2"), 2001}, as_bytes("urgent"));
    ASSERT_TRUE(test::run_until(loop_, [&] { return packets_ > 0; }));
    EXPECT_LT(datagrams_before_packets_, 100U);
}

TEST_F(Mirror, NoLinkRunsThroughTheTunnelInEitherDirection) {
    Bytes message(30);
    for (const Transport transport : {Transport::udp, Transport::tcp}) {
        output_.control.push_back({{.remote = {ip("10.77.1.2"), 7462}, .transport = transport}, message});
    }
    Bytes inward = packet::make_udp({{ip("10.77.1.2"), 7462}, {ip("10.77.1.1"), 7462}, message});
    output_.packets.emplace_back(inward);
    path_->send(os::now(), output_);
    EXPECT_TRUE(test::run_until(loop_, [&] { return counted("own_link_in_tunnel") >= 3; }));
    EXPECT_EQ(packets_ + datagrams_, 0U);
}

TEST_F(Mirror, ADeletedInterfaceIsMadeAgainOnce) {
    shell("ip link delete shoal0");
    ASSERT_TRUE(test::run_until(loop_, [&] { return losses_ > 0; }));
    int turns = 0;
    test::run_until(loop_, [&] { return ++turns == 5; });
    EXPECT_EQ(losses_, 1);
    EXPECT_TRUE(shell("ip link show shoal0").starts_with(fmt::format("{}: ", path_->interface())));
}

}  // namespace
}  // namespace shoal::daemon
