// Frozen samples of version 1, worked out from docs/internals/protocol.md. tests/interop/peer.py holds those of the
// handshake. A change that breaks one of these breaks released members.
#include <gtest/gtest.h>

#include "shoal/mesh/knock.hpp"
#include "world/rogue.hpp"
#include "world/traffic.hpp"

namespace shoal::test {
namespace {

Bytes sample(std::string_view hex) {
    return from_hex(hex).value();
}

TEST(Compatibility, StoredContactsOpenWholeAndAreWrittenTheSame) {
    const Bytes stored = sample("010d00010002030104c61200021d26020b0376707304c61200021d26");
    const Bytes with_unknown_field = sample("010d00010002030104c61200021d26020b0376707304c61200021d267e013f");
    for (const Bytes& file : {stored, with_unknown_field}) {
        World world;
        Machine& machine = world.add("alice");
        machine.stored_contacts = file;
        world.start(machine);
        EXPECT_EQ(machine.node->contacts(), stored);
        EXPECT_FALSE(
            machine.node->restore_contacts(world.now() + machine.clock_offset, ByteView(file).first(file.size() - 1)));
    }
}

TEST(Compatibility, KnocksAndTheirReplies) {
    const Bytes knock = mesh::encode_knock({}, {7, {Group{1}, 2}, as_bytes("hi")});
    EXPECT_EQ(knock, Writer()
                         .bytes(sample("0501000000000000000700010002026869"))
                         .zeros(967)
                         .bytes(sample("a7f2e126bc3c5b2f00cecb8b5f26b6b4"))
                         .take());
    const Bytes reply = sample("06010000000000000007026f6b6d6f726529556c266067be0d9fcb1e9222db3b28");
    EXPECT_EQ(as_text(mesh::parse_knock_reply({}, reply).value().answer), "ok");
}

TEST(Compatibility, ARelayedFrame) {
    struct Capture final : link::Sink {
        MutableBytes allocate(std::size_t size) override { return output.allocate(size); }
        void send_control(const Path&, MutableBytes) override {}
        void send_data(const Path&, MutableBytes datagram, std::uint8_t) override { sent = to_bytes(datagram); }
        mesh::Output output;
        Bytes sent;
    } sink;
    SeededRandom random(1);
    link::Counters counters;
    link::SessionIndex index;
    link::Link link({}, {}, {}, sink, random, counters);
    link.add_keys({},
                  std::make_unique<link::Keys>(
                      link::Keys{{crypto::Cipher::chacha20_poly1305, {}, {}}, {index, random}, 0xabcdef}),
                  {});

    Bytes buffer = Writer()
                       .zeros(link::relay_prefix_size)
                       .bytes(sample("000102030405060708090a0b0c0d0e0f1011121314151617"))
                       .take();
    link.send_relayed({}, {{Group{1}, 2}, {Group{3}, 4}, 128, true},
                      MutableBytes(buffer).subspan(link::relay_prefix_size), 0);
    EXPECT_EQ(to_hex(sink.sent),
              "12abcdef0000000126f9bd866693fe37f71077c5fd9a6974710f50b1111ea1d3eeab000102030405060708090a0b0c0d"
              "0e0f1011121314151617");
}

TEST(Compatibility, ABeaconAndACookie) {
    World world;
    Network& lan = world.lan("192.168.1.0/24");
    Machine& alice = world.add("alice", "main", &lan);
    Machine& other = world.add("other", "main", &lan);
    const trust::GateKey gate = alice.roster.gate_keys().front();
    std::map<std::uint8_t, Bytes> heard;
    other.program = [&heard](const Datagram& datagram) { heard[datagram.bytes[0]] = to_bytes(datagram.bytes); };
    world.start_all(1s);

    const Bytes beacon = heard.at(7);
    const ByteView covered = ByteView(beacon).first(18);
    EXPECT_EQ(beacon, Writer().bytes(covered).bytes(crypto::mac(gate.key.bytes, {covered, sample("c0a80101")})).take());
    const crypto::Mac mask = crypto::mac(gate.key.bytes, {as_bytes("beacon mask"), covered.subspan(2, 12)});
    EXPECT_EQ(load_be<std::uint32_t>(&beacon[14]) ^ load_be<std::uint32_t>(mask.data()), 0x00010001U);

    const Bytes body = Writer().zeros(16).bytes(Bytes(32, 9)).bytes(sample("010400abcdef00d505")).zeros(725).take();
    for (int i = 0; i < 100; ++i)
        world.transmit(other, {alice.endpoint()}, link::stamp(gate, link::Type::initiation, body));
    world.run(10ms);
    EXPECT_EQ(to_hex(ByteView(heard.at(4)).first(6)), "040100abcdef");
    EXPECT_EQ(heard.at(4).size(), 38U);
}

TEST(Compatibility, ControlMessagesDrawTheSameAnswers) {
    World world;
    Machine& alice = world.add("alice");
    Machine& bob = world.add_wired("bob");
    Machine& asker = world.add("asker");
    alice.inviter = [](ByteView request) { return to_bytes(request); };
    world.wire(bob, alice);
    world.start(alice);
    world.start(bob);
    Rogue rogue(world, asker, alice);
    rogue.run(10s);

    const auto answer = [&rogue](std::string_view question, std::uint8_t type) {
        rogue.send_frame(link::Type::control, sample(question));
        rogue.run(20ms);
        return to_hex(rogue.last_heard[type]);
    };
    EXPECT_EQ(answer("0800", 9), "010001000204c61200021d26010008");
    EXPECT_EQ(answer("200a00020104c61300091d26", 32), "01010104c61200011d26");
    EXPECT_EQ(answer("2309000000050001000200", 36), "00000005000100020000001f400000000000");
    EXPECT_EQ(answer("250b0000000000000007026869", 38), "0000000000000007026869");
    world.act(alice, [](mesh::Node& node, Time now) { node.shut_down(now); });
    EXPECT_EQ(answer("", 4), "0100");
}

}  // namespace
}  // namespace shoal::test
