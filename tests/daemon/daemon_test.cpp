// Whole daemons on loopback, each with a fake tunnel and a fake network.
#include "daemon/daemon.hpp"

#include "daemon/fakes.hpp"
#include "shoal/packet/udp.hpp"
#include "support/founder.hpp"
#include "support/namespace.hpp"
#include "support/run_until.hpp"
#include "support/scratch.hpp"

namespace shoal::daemon {
namespace {

using test::must;

class Daemons : public test::InNamespace {
protected:
    struct Machine {
        test::Scratch folder;
        store::FilePaths paths = store::FilePaths::in(folder.path());
        test::FakeTunnel tunnel;
        test::FakeNetwork network;
        std::optional<Daemon> daemon;

        [[nodiscard]] Ip ip() const { return network.intent->addresses.front().ip; }
        [[nodiscard]] mesh::Status status() const { return network.listener->current_node().status(os::now()); }
    };

    void SetUp() override {
        InNamespace::SetUp();
        if (IsSkipped() || HasFailure()) return;
        SHOAL_SKIP_UNDER_QEMU("the UDP port's socket options, such as IPV6_DONTFRAG");
        start(alice_, "alice", "port = 7001\n");
        start(bob_, "bob", "port = 7002\npeers = ['127.0.0.1:7001']\n");
    }

    void TearDown() override {
        for (Machine* machine : {&alice_, &bob_}) {
            if (machine->daemon) std::ignore = machine->daemon->finish();
        }
        InNamespace::TearDown();
    }

    void start(Machine& machine, std::string_view name, std::string_view settings) {
        const store::Store store(machine.paths);
        const trust::Identity identity = must(store.ensure_identity(founder_.random));
        const trust::Member self = must(founder_.authority.admit(name, "main", identity.public_keys()));
        must(store.save_membership(founder_.roster(), self, {}));
        Config config = must(parse_config(as_bytes(settings), "shoal.toml"));
        auto ports = must(transport::Sockets::Ports::open(config.node.port, 0));
        machine.daemon.emplace(
            loop_, log_, machine.tunnel, machine.network,
            Daemon::Resources{machine.paths, std::move(config), must(store.load()), std::move(ports),
                              must(os::listen_local(machine.paths.control_socket(), os::Access::owner)),
                              must(os::listen_local(machine.paths.root_socket(), os::Access::owner))});
        must(machine.daemon->start());
    }

    bool reaches(Machine& from, Machine& to) {
        to.tunnel.written.clear();
        return test::run_until(loop_, [&] {
            const Bytes packet = packet::make_udp({{from.ip(), 1}, {to.ip(), 2}, as_bytes("hello")});
            from.tunnel.send(packet);
            return std::ranges::count(to.tunnel.written, packet) > 0;
        });
    }

    void reload(Machine& machine, std::string_view settings) {
        must(os::replace_file(machine.paths.config(), as_bytes(settings), os::Access::owner));
        bool done = false;
        machine.daemon->reload([&](const auto& keys) { done = keys.has_value(); });
        ASSERT_TRUE(test::run_until(loop_, [&] { return done; }));
    }

    os::Loop loop_;
    os::Log log_;
    test::Founder founder_;
    Machine alice_;
    Machine bob_;
};

TEST_F(Daemons, APacketCrossesFromTunnelToTunnelAndTheRosterIsStored) {
    EXPECT_TRUE(reaches(bob_, alice_));
    EXPECT_TRUE(reaches(alice_, bob_));
    EXPECT_TRUE(alice_.daemon->finish());
    EXPECT_NE(must(store::Store(alice_.paths).load()).roster.find("bob"), nullptr);
}

TEST_F(Daemons, AReloadReachesTheTunnelAndTheNetwork) {
    EXPECT_TRUE(bob_.tunnel.offload && bob_.network.wishes.port_mapping);
    reload(bob_, "port = 7002\ninterface = {mtu = 1300, offload = false}\ndiscovery.port_mapping = false\n");
    EXPECT_FALSE(bob_.tunnel.offload || bob_.network.wishes.port_mapping);
    EXPECT_EQ(bob_.network.intent->mtu, 1300U);
    EXPECT_TRUE(bob_.network.wishes.peers.empty());
}

TEST_F(Daemons, AMappedPortReachesTheNode) {
    bob_.network.present.mapped = Endpoint::parse("198.18.0.1:7002");
    bob_.network.listener->conditions_changed();
    EXPECT_EQ(bob_.status().endpoints, std::vector{*bob_.network.present.mapped});
}

TEST_F(Daemons, AMemberThatIsMovedStartsAfreshUnderItsNewAddress) {
    ASSERT_TRUE(reaches(bob_, alice_));
    const Ip before = bob_.ip();
    must(founder_.authority.move("bob", "staff"));
    trust::Roster signed_here = founder_.roster();
    must(store::Store(bob_.paths).sync(signed_here));
    const os::Descriptor command = os::connect_local(bob_.paths.root_socket()).value();
    os::write_some(command, as_bytes("{\"command\": \"sync\"}\n"));
    ASSERT_TRUE(test::run_until(loop_, [&] { return bob_.ip() != before; }));
    EXPECT_TRUE(reaches(bob_, alice_));
}

TEST_F(Daemons, StoppingSaysGoodbyeAndLiftsTheKillSwitch) {
    ASSERT_TRUE(reaches(bob_, alice_));
    EXPECT_TRUE(bob_.daemon->finish());
    EXPECT_FALSE(bob_.network.intent);
    EXPECT_TRUE(test::run_until(loop_, [&] {
        const auto counters = alice_.network.listener->current_node().counters();
        return std::ranges::find(counters, "goodbyes_received", &mesh::Counter::name)->value == 1;
    }));
}

TEST_F(Daemons, ANewTunnelIsSetUpAndOneThatCannotBeMadeLeavesTheKillSwitch) {
    bob_.tunnel.interface = 101;
    bob_.tunnel.listener->tunnel_remade({});
    EXPECT_EQ(bob_.network.intent->interface, 101U);
    bob_.tunnel.listener->tunnel_remade(fail("no such device"));
    EXPECT_TRUE(loop_.stopped());
    EXPECT_EQ(bob_.daemon->finish().error().message, "no such device");
    EXPECT_TRUE(bob_.network.intent);
}

}  // namespace
}  // namespace shoal::daemon
