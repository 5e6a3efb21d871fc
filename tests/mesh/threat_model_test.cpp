// Sentences of docs/reference/threat-model.md that no test of a single part holds to.
#include <gtest/gtest.h>

#include <set>

#include "shoal/mesh/knock.hpp"
#include "world/traffic.hpp"

namespace shoal::test {
namespace {

TEST(ThreatModel, NoDatagramOfAStrangersDrawsAReply) {
    World world;
    Machine& member = world.add_wired("member");
    Machine& stranger = world.add("stranger");
    stranger.program = [](const Datagram&) {};
    world.start_all();
    for (unsigned type = 0; type < 256; ++type) {
        for (const std::size_t size : {2U, 34U, 100U, 1000U, 1024U, 1400U}) {
            Bytes junk(size);
            world.random.fill(junk);
            junk[0] = static_cast<std::uint8_t>(type);
            world.transmit(stranger, {member.endpoint()}, junk);
            world.run(1ms);
        }
    }
    world.run(1min);
    EXPECT_GT(member.count("bad_gate"), 0U);
    EXPECT_EQ(member.bytes_sent, 0U);
}

TEST(ThreatModel, AStrangersDatagramIsTriedWithAtMostTwoGateKeys) {
    Founder founder;
    for (int i = 0; i < 5; ++i) must(founder.authority.rotate_gate());
    EXPECT_EQ(founder.roster().gate_keys().size(), 2U);
}

TEST(ThreatModel, EachHandshakeHasEphemeralKeysOfItsOwn) {
    World world;
    const auto n = world.add_chain("aa");
    std::size_t messages = 0;
    std::set<Bytes> ephemeral_keys;
    world.tap = [&](const Machine&, const Path&, ByteView bytes) {
        const link::Type type{bytes[0]};
        if (type != link::Type::initiation && type != link::Type::response) return;
        ++messages;
        // It follows the type, the version, and a cookie or an index.
        ephemeral_keys.insert(to_bytes(bytes.subspan(type == link::Type::initiation ? 18 : 6, 32)));
    };
    world.start_all();
    Stream(world, *n[0], *n[1], 1s).run(10min);
    EXPECT_GE(messages, 10U);
    EXPECT_EQ(ephemeral_keys.size(), messages);
}

TEST(ThreatModel, AJoinRequestDrawsNoMoreThanItsOwnSize) {
    World world;
    const auto n = world.add_chain("aa");
    n[1]->inviter = [](ByteView) { return Bytes(mesh::max_knock_payload); };
    Machine& joiner = world.add("joiner");
    std::size_t received = 0;
    joiner.program = [&received](const Datagram& datagram) { received += datagram.bytes.size(); };
    world.start_all();
    const Bytes knock = mesh::encode_knock(joiner.roster.gate_keys().front(), {1, n[1]->address, Bytes(1)});
    for (const Machine* asked : n) {
        received = 0;
        world.transmit(joiner, {asked->endpoint()}, knock);
        world.run(10s);
        EXPECT_GT(received, mesh::max_knock_payload);
        EXPECT_LE(received, knock.size());
    }
}

TEST(ThreatModel, AFormerMemberIsAnsweredUntilTheGateKeyHasBeenRotatedTwice) {
    for (const int rotations : {0, 1, 2}) {
        World world;
        Machine& member = world.add_wired("member");
        Machine& former = world.add_wired("former");
        world.wire(former, member);
        must(world.founder.authority.revoke("former"));
        for (int i = 0; i < rotations; ++i) must(world.founder.authority.rotate_gate());
        world.inform(member);
        world.start_all();
        EXPECT_FALSE(world.link(member, former));
        EXPECT_EQ(member.bytes_sent == 0, rotations == 2) << rotations;
    }
}

TEST(ThreatModel, AMemberThatIsCutOffGoesOnTrustingARevokedOne) {
    World world;
    const auto n = world.add_chain("aa");
    world.start_all();
    must(world.founder.authority.revoke("n1"));
    world.run(25h);
    EXPECT_TRUE(talk(world, *n[0], *n[1]));
    world.inform(*n[0]);
    EXPECT_FALSE(delivers(world, *n[1], *n[0]));
}

TEST(ThreatModel, AMembersKeyAdmitsNobodyAndAssignsNothing) {
    Founder founder;
    const trust::Identity mallory = founder.admit("mallory");
    const trust::Roster before = founder.roster();
    founder.admit("accomplice");
    must(founder.authority.add_subnet("mallory", *Prefix::parse("192.168.1.0/24")));
    must(founder.authority.set_policy(as_bytes("rules")));
    must(founder.authority.rename("mallory", "admin"));
    std::size_t tried = 0;
    for (const trust::RecordPointer& record : founder.roster().log()) {
        trust::Roster roster = before;
        const Bytes genuine = trust::sign_record(*record, crypto::SigningKey(founder.key), before.authority());
        EXPECT_FALSE(roster.merge(trust::sign_record(*record, mallory.signing, before.authority())));
        EXPECT_EQ(roster.digest(), before.digest());
        if (roster.merge(genuine) && roster.digest() != before.digest()) ++tried;
    }
    EXPECT_GE(tried, 4U) << "the same records count when the authority signs them";
}

TEST(ThreatModel, TheSameCiphertextShowsOnBothSidesOfARelay) {
    World world;
    const auto n = world.add_chain("aaa");
    world.start_all();
    ASSERT_TRUE(talk(world, *n[0], *n[2]));
    std::vector<Bytes> bodies;
    world.tap = [&bodies](const Machine&, const Path&, ByteView bytes) {
        if (bytes.size() == 777 + link::max_overhead)
            bodies.push_back(to_bytes(bytes.subspan(link::relay_prefix_size)));
    };
    ASSERT_TRUE(carries(world, *n[0], *n[2], numbered_packet(n[0]->overlay_ip(), n[2]->overlay_ip(), 1, 777)));
    ASSERT_EQ(bodies.size(), 2U);
    EXPECT_EQ(bodies[0], bodies[1]);
}

}  // namespace
}  // namespace shoal::test
