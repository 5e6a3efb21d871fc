#include <gtest/gtest.h>

#include "shoal/mesh/knock.hpp"
#include "world/rogue.hpp"
#include "world/traffic.hpp"

namespace shoal::test {
namespace {

/// mallory - alice - bob. Carol, who is in mallory's group, is away, so what is meant for her goes to mallory.
class Misbehaviour : public testing::Test {
protected:
    void SetUp() override {
        world.wire(bob, alice);
        for (Machine& machine : world.machines) machine.roster = world.founder.roster();
        world.start(alice);
        world.start(bob);
        rogue.emplace(world, mallory, alice);
        rogue->run(10s);
        ASSERT_TRUE(rogue->linked());
    }

    /// Whether a packet that mallory seals for her link reaches alice's TUN.
    bool gets_in(const Ip& from, const Ip& to) {
        const Bytes packet = numbered_packet(from, to, world.random.u64());
        rogue->send_frame(link::Type::packet, packet);
        rogue->run(100ms);
        return has_received(alice, packet);
    }

    World world;
    Machine& alice = world.add_wired("alice");
    Machine& bob = world.add_wired("bob");
    Machine& mallory = world.add_wired("mallory", "far");
    Machine& carol = world.add_wired("carol", "far");
    std::optional<Rogue> rogue;
};

TEST_F(Misbehaviour, AMemberSpeaksOnlyFromItsOwnAddressesAndOnlyToTheReceiver) {
    EXPECT_TRUE(gets_in(mallory.overlay_ip(), alice.overlay_ip()));
    EXPECT_FALSE(gets_in(bob.overlay_ip(), alice.overlay_ip()));
    EXPECT_FALSE(gets_in(bob.overlay_ip6(), alice.overlay_ip6()));
    EXPECT_FALSE(gets_in(*Ip::parse("192.168.1.1"), alice.overlay_ip()));
    EXPECT_FALSE(gets_in(mallory.overlay_ip(), bob.overlay_ip()));
    EXPECT_FALSE(gets_in(mallory.overlay_ip(), *Ip::parse("192.168.1.1")));
}

TEST_F(Misbehaviour, EvenAnAssignmentOfEverythingCoversNoOverlayAddress) {
    must(world.founder.authority.add_subnet("mallory", *Prefix::parse("0.0.0.0/0")));
    must(world.founder.authority.add_subnet("alice", *Prefix::parse("0.0.0.0/0")));
    alice.settings.exit = "mallory";
    world.inform(alice);
    EXPECT_FALSE(gets_in(*Ip::parse("203.0.113.1"), alice.overlay_ip())) << "not yet the exit";
    world.reconfigure(alice);
    EXPECT_TRUE(gets_in(*Ip::parse("203.0.113.1"), alice.overlay_ip()));
    EXPECT_FALSE(gets_in(bob.overlay_ip(), alice.overlay_ip()));
    EXPECT_FALSE(gets_in(mallory.overlay_ip(), bob.overlay_ip()));
    EXPECT_FALSE(gets_in(mallory.overlay_ip(), *Ip::parse("127.0.0.1")));
    EXPECT_FALSE(gets_in(*Ip::parse("127.0.0.1"), alice.overlay_ip()));
    EXPECT_FALSE(gets_in(*Ip::parse("169.254.1.1"), alice.overlay_ip()));
}

TEST_F(Misbehaviour, ARelayThatAnswersInTheDestinationsPlaceGetsNothing) {
    rogue->pose_as(carol.address);
    world.write_tun(bob, numbered_packet(bob.overlay_ip(), carol.overlay_ip(), 1));
    rogue->run(6s);
    EXPECT_GT(rogue->routed_handshakes_seen, 0U);
    EXPECT_GT(bob.count("handshake_refused"), 0U);
    EXPECT_FALSE(rogue->has_session());
    EXPECT_TRUE(rogue->relayed_seen.empty());
    EXPECT_EQ(icmp_errors(bob), 1U);
}

TEST_F(Misbehaviour, AMemberCannotStartASessionInAnothersName) {
    rogue->pose_as(carol.address);
    rogue->open_session(bob.address);
    rogue->run(1s);
    ASSERT_TRUE(rogue->has_session()) << "the responder is the last to learn who is there";
    rogue->send_through_session({carol.address, bob.address}, link::Type::packet,
                                numbered_packet(carol.overlay_ip(), bob.overlay_ip(), 1));
    rogue->run(1s);
    EXPECT_EQ(bob.count("handshake_refused"), 1U);
    EXPECT_TRUE(bob.tun.empty());
}

TEST_F(Misbehaviour, AMembersOwnSessionCarriesNothingInAnothersName) {
    rogue->open_session(bob.address);
    rogue->run(1s);
    const Bytes forged = numbered_packet(carol.overlay_ip(), bob.overlay_ip(), 1);
    const Bytes honest = numbered_packet(mallory.overlay_ip(), bob.overlay_ip(), 2);
    rogue->send_through_session({carol.address, bob.address}, link::Type::packet, forged);
    rogue->send_through_session({mallory.address, bob.address}, link::Type::packet, forged);
    rogue->send_through_session({mallory.address, bob.address}, link::Type::packet, honest);
    rogue->run(1s);
    EXPECT_EQ(bob.tun, std::vector<Bytes>(1, honest));
}

TEST_F(Misbehaviour, TheHopLimitEndsAPacketsTravels) {
    rogue->send_relayed({mallory.address, bob.address, 1}, Bytes(40));
    rogue->send_relayed({mallory.address, bob.address, 2}, Bytes(40));
    rogue->run(100ms);
    EXPECT_EQ(alice.count("hop_limit"), 1U);
    EXPECT_EQ(bob.count("unknown_session"), 1U);
}

TEST_F(Misbehaviour, UnknownFieldsAreSkippedUnlessTheyAreEssential) {
    const Bytes offer = Writer().u8(0).u8(0).u8(0).bytes(as_bytes("more in a later version")).take();
    for (const std::uint8_t unknown : {std::uint8_t{0x7f}, std::uint8_t{0xff}}) {
        const std::uint64_t before = alice.bytes_sent;
        rogue->send_frame(
            link::Type::control,
            Writer().field(unknown, Bytes(9)).field(std::to_underlying(link::Message::offer), offer).view());
        world.run(5ms);
        const bool essential = unknown == 0xff;
        EXPECT_EQ(alice.bytes_sent == before, essential);
        EXPECT_EQ(alice.count("malformed"), essential ? 1U : 0U);
        rogue->run(1s);
    }
}

TEST_F(Misbehaviour, ARevokedMemberCannotGetBackInWithItsOldRecords) {
    must(world.founder.authority.revoke("mallory"));
    world.inform(alice);
    world.run(1s);
    world.start(bob);
    rogue.emplace(world, mallory, bob);
    rogue->run(5s);
    EXPECT_FALSE(rogue->linked());
    EXPECT_EQ(bob.roster.find("mallory"), nullptr);
}

TEST_F(Misbehaviour, EndlessReferralsAndHandshakesMeetTheirCaps) {
    const Bytes contacts = alice.node->contacts();
    for (std::uint32_t round = 0; round < 500; ++round) {
        Writer list;
        list.u8(12);
        for (int i = 0; i < 12; ++i)
            list.u32(world.random.u32()).endpoint({Ip::v4(0xc6130000 + round), 9}).u8(1).u16(0);
        rogue->send_message(link::Message::referrals, list.view());
        rogue->pose_as(Address::unpack(world.random.u32()));
        rogue->open_session(alice.address);
        rogue->run(10ms);
    }
    EXPECT_EQ(alice.node->contacts(), contacts) << "she never asked";
    EXPECT_GT(alice.count("cookies_sent"), 300U);
    EXPECT_TRUE(talk(world, alice, bob));
}

TEST_F(Misbehaviour, OneFrameDrawsAtMostOneAnswerOfEachKind) {
    Writer probes;
    for (int i = 0; i < 100; ++i) probes.field(std::to_underlying(link::Message::probe), Writer().u32(1).u8(2));
    const std::uint64_t before = alice.bytes_sent;
    rogue->send_frame(link::Type::control, probes.view());
    world.run(5ms);
    EXPECT_LE(alice.bytes_sent - before, probes.size());
}

TEST_F(Misbehaviour, ANeighbourCannotMakeALinkComeAndGoWithEveryFrame) {
    int changes = 0;
    bool routed = true;
    for (std::uint8_t i = 0; i < 200; ++i) {
        rogue->send_message(link::Message::probe, Writer().u32(1).u8(i % 2 == 0 ? 1 : 2).view());
        world.run(5ms);
        const bool now_routed = !world.link(alice, mallory).value().shortcut;
        changes += std::exchange(routed, now_routed) != now_routed ? 1 : 0;
    }
    EXPECT_GT(changes, 0);
    EXPECT_LE(changes, 12);
}

TEST_F(Misbehaviour, AClaimThatOurKeyRunsTwiceNamesWhoMadeIt) {
    rogue->send_message(link::Message::goodbye, Writer().u8(std::to_underlying(link::Goodbye::twin)).blob({}).view());
    world.run(10ms);
    EXPECT_TRUE(world.warns(alice, "mallory reports"));
}

TEST(Tampering, InventedContactsGiveWayToRealOnes) {
    World world;
    Machine& laptop = world.add("laptop");
    Machine& hub = world.add_wired("hub");
    for (int i = 0; i < 12; ++i) {
        Machine& hidden = world.add(fmt::format("m{}", i), "main", &world.lan("192.168.1.0/24", Nat::symmetric()));
        hidden.settings.direct = false;
        world.wire(hidden, hub);
    }
    // As a liar's referrals leave them: a full table of members that do not exist, each said to be open.
    Writer invented;
    for (std::uint16_t host = 1; host <= 256; ++host) {
        invented.field(1, Writer().address({Group{60000}, host}).u8(1).u8(1).endpoint({Ip::v4(0xc6130001), 9}));
    }
    laptop.stored_contacts = invented.take();
    world.inform(laptop);
    world.start_all();
    world.wire(laptop, hub);
    world.run(1min);
    int real = 0;
    const Bytes contacts = laptop.node->contacts();
    for (Reader stored(contacts); const auto field = stored.field();) {
        real += field->type == 1 && laptop.roster.find(Reader(field->value).address()) != nullptr ? 1 : 0;
    }
    EXPECT_EQ(real, 13);
}

TEST(Tampering, AnEchoOfOurOwnHandshakeDoesNotTurnOffAPeer) {
    World world;
    const auto n = world.add_chain("aa");
    world.filter = [&n](Flight& flight) {
        flight.to = n[1];
        flight.path = {n[0]->endpoint(), n[1]->ip};
        return true;
    };
    world.start_all(6s);
    ASSERT_GT(n[1]->count("handshake_refused"), 0U);
    world.filter = nullptr;
    EXPECT_TRUE(world.run_until(25s, [&] { return world.link(*n[1], *n[0]).has_value(); }));
}

TEST(Tampering, JunkFromOneOfAPeersEndpointsDoesNotSpoilTheOthers) {
    World world;
    Machine& server = world.add_wired("server");
    Machine& laptop = world.add_wired("laptop");
    Machine& spoiler = world.add_wired("spoiler");
    spoiler.delay = 0ms;
    spoiler.program = [&](const Datagram& initiation) {
        const Bytes body = Writer().bytes(initiation.bytes.subspan(52, 4)).zeros(200).take();
        const Bytes junk = link::stamp(spoiler.roster.gate_keys().front(), link::Type::response, body);
        for (int i = 0; i < 50; ++i) world.transmit(spoiler, {laptop.endpoint()}, junk);
    };
    laptop.peers = {{"server", {spoiler.endpoint(), server.endpoint()}}};
    world.start_all(1s);
    EXPECT_GT(laptop.count("handshake_failed"), 0U);
    EXPECT_TRUE(world.link(laptop, server));
}

TEST(Tampering, AReplayedKnockDoesNotKeepOthersOut) {
    World world;
    Machine& inviter = world.add("inviter");
    Machine& joiner = world.add("joiner");
    joiner.program = [](const Datagram&) {};
    std::map<std::string, int> asked;
    inviter.inviter = [&asked](ByteView request) {
        ++asked[std::string(as_text(request))];
        return std::nullopt;
    };
    world.start_all();
    const auto knock = [&](std::string_view request) {
        const trust::GateKey& gate = inviter.roster.gate_keys().front();
        world.transmit(joiner, {inviter.endpoint()}, mesh::encode_knock(gate, {1, inviter.address, as_bytes(request)}));
    };
    for (int i = 1; i <= 5000; ++i, world.run(1ms)) knock(i % 999 == 0 ? "real" : "replayed");
    world.run(10ms);
    EXPECT_EQ(asked["real"], 5);
    EXPECT_LT(asked["replayed"], 30);
}

TEST(Tampering, BeaconsOfInventedMembersDoNotKeepARealOneFromLinking) {
    World world;
    Network& lan = world.lan("192.168.1.0/24");
    Machine& a = world.add("a", "main", &lan);
    Machine& b = world.add("b", "main", &lan);
    Machine& forger = world.add("forger", "main", &lan);
    forger.program = [](const Datagram&) {};
    world.start(a);
    for (int i = 0; i < 1000; ++i, world.run(10ms)) {
        Bytes body(16);
        world.random.fill(body);
        world.transmit(forger, {a.endpoint()},
                       link::stamp(forger.roster.gate_keys().front(), link::Type::beacon, body, forger.ip.octets()));
    }
    EXPECT_GT(a.count("offer_limit"), 900U);
    EXPECT_LT(a.bytes_sent, 50'000U);
    world.start(b);
    EXPECT_TRUE(world.run_until(3s, [&] { return world.link(a, b).has_value(); }));
}

TEST(Tampering, NoReplayedOrAlteredDatagramGetsThrough) {
    World world;
    const auto n = world.add_chain("aaa");
    world.start_all();
    for (Machine* to : {n[1], n[2]}) {
        ASSERT_TRUE(talk(world, *n[0], *to));
        to->tun.clear();
        Flight genuine;
        world.filter = [&](Flight& flight) {
            const bool ours = flight.from == n[0] && flight.type() != link::Type::control && flight.bytes.size() > 100;
            if (ours) genuine = flight;
            return !ours;
        };
        // A relay cannot tell that the middle of a frame was altered and uses up its counter, so each try is a new one.
        const std::size_t size = 100 + (to == n[1] ? link::sealed_overhead : link::max_overhead);
        for (std::size_t i = 0; i < size + 2; ++i) {
            Stream(world, *n[0], *to).send();
            if (i < size) genuine.bytes.at(i) ^= static_cast<std::uint8_t>(1U << i % 8);
            if (i >= size) genuine.bytes.resize(i == size ? size - 1 : size + 1);
            world.inject(genuine);
            world.run(1ms);
        }
        world.run(100ms);
        EXPECT_TRUE(to->tun.empty());

        Stream(world, *n[0], *to).send();
        for (int i = 0; i < 3; ++i) world.inject(genuine);
        world.run(100ms);
        EXPECT_EQ(to->tun.size(), 1U);
        world.filter = nullptr;
    }
}

}  // namespace
}  // namespace shoal::test
