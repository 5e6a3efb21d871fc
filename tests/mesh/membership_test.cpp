#include <gtest/gtest.h>

#include "shoal/mesh/knock.hpp"
#include "world/traffic.hpp"

namespace shoal::test {
namespace {

TEST(Membership, TheRosterSpreadsOverLinks) {
    World world;
    const auto n = world.add_chain("aabbccd");
    world.start_all(3s);
    for (const Machine* machine : n) EXPECT_EQ(machine->roster.members().size(), n.size());
}

TEST(Membership, ARevocationEndsLinksRoutesSubnetsAndTheLandmarksRoleWithinThreeSeconds) {
    World world;
    const auto n = world.add_chain("aabbbaa");
    world.wire(*n[6], *n[0]);
    world.wire(*n[2], *n[4]);
    for (Machine* machine : n) machine->settings.accept_subnets = true;
    world.start_all();
    Machine& ousted = **std::ranges::find(n, *n[0]->node->router().landmark(n[3]->address.group), &Machine::address);
    must(world.founder.authority.add_subnet(ousted.name, *Prefix::parse("192.168.50.0/24")));
    world.inform(*n[0]);
    world.run(1s);
    ASSERT_TRUE(talk(world, *n[0], ousted));
    ASSERT_EQ(n[6]->node->routed_prefixes().size(), 1U);

    must(world.founder.authority.revoke(ousted.name));
    world.inform(*n[0]);
    world.run(3s);
    for (const Machine* machine : n) {
        if (machine == &ousted) continue;
        EXPECT_FALSE(world.link(*machine, ousted));
        EXPECT_TRUE(machine->node->routed_prefixes().empty());
        EXPECT_EQ(std::ranges::count(machine->node->router().routes(), ousted.address, &routing::Route::destination),
                  0);
    }
    EXPECT_TRUE(world.warns(ousted, "revoked"));
    EXPECT_FALSE(delivers(world, ousted, *n[0]));
}

TEST(Membership, AMemberThatWasAsleepLearnsOfARevocationOnFirstContact) {
    World world;
    const auto n = world.add_chain("aaa");
    world.start_all();
    world.sleep(*n[1]);
    must(world.founder.authority.revoke("n2"));
    world.inform(*n[0]);
    world.run(1h);
    world.wake(*n[1]);
    world.run(25s);
    EXPECT_TRUE(world.link(*n[1], *n[0]));
    EXPECT_FALSE(world.link(*n[1], *n[2]));
    EXPECT_FALSE(delivers(world, *n[2], *n[1]));
}

TEST(Membership, AGateKeyThatComesWithARevocationNeverReachesTheRevoked) {
    World world;
    const auto n = world.add_chain("aaa");
    world.start_all();
    must(world.founder.authority.revoke("n2"));
    must(world.founder.authority.rotate_gate());
    world.inform(*n[0]);
    world.run(10s);
    EXPECT_EQ(n[1]->roster.gate_keys().size(), 2U);
    EXPECT_EQ(n[2]->roster.gate_keys().size(), 1U);
}

TEST(Membership, AMemberThatIsMovedLearnsItsNewAddress) {
    World world;
    const auto n = world.add_chain("aaa");
    world.start_all();
    const Address moved = must(world.founder.authority.move("n2", "b")).address;
    world.inform(*n[0]);
    ASSERT_TRUE(world.run_until(3s, [&] { return n[2]->roster.find("n2")->address == moved; }));
    world.start(*n[2]);
    world.run(3s);
    EXPECT_TRUE(talk(world, *n[0], *n[2]));
}

TEST(Membership, AMemberThatLeavesIsForgottenEverywhere) {
    World world;
    const auto n = world.add_chain("aaa");
    world.start_all();
    must(n[2]->roster.merge(trust::sign_leave(n[2]->identity, *n[2]->roster.find("n2"), n[2]->roster.authority())));
    world.act(*n[2], [](mesh::Node& node, Time now) { node.roster_changed(now); });
    EXPECT_TRUE(world.run_until(1s, [&] { return n[0]->roster.find("n2") == nullptr; }));
}

TEST(Membership, AKeyThatRunsTwiceIsNamedAndCausesNoStorm) {
    for (const std::size_t neighbour : {1U, 0U}) {
        SCOPED_TRACE(neighbour);
        World world;
        const auto n = world.add_chain("aaa");
        world.start_all();
        Machine& twin = world.clone(*n[2]);
        world.wire(twin, *n[neighbour]);
        world.start_all(1min);
        EXPECT_TRUE(world.warns(twin, "n2's key is running on two") ||
                    world.warns(*n[2], "n2's key is running on two"));
        n[1]->bytes_sent = 0;
        world.run(10min);
        EXPECT_LT(n[1]->bytes_sent / 600, 300U);
        EXPECT_TRUE(talk(world, *n[0], *n[1]));
    }
}

TEST(Membership, AnyMemberPassesAKnockOnToAnInviterBehindANat) {
    World world;
    const auto n = world.add_chain("aa");
    Machine& inviter = world.add("inviter", "a", &world.lan("192.168.1.0/24", Nat::symmetric()));
    inviter.settings.direct = false;
    world.wire(inviter, *n[1]);
    const Bytes request(mesh::max_knock_payload, 1);
    const Bytes answer(mesh::max_knock_payload, 2);
    inviter.inviter = [&](ByteView asked) { return to_bytes(asked) == request ? std::optional(answer) : std::nullopt; };

    const trust::GateKey gate = inviter.roster.gate_keys().front();
    const Bytes knock = mesh::encode_knock(gate, {42, inviter.address, request});
    Machine& joiner = world.add("joiner");
    std::vector<Bytes> answers;
    joiner.program = [&](const Datagram& datagram) {
        const mesh::KnockReply reply = mesh::parse_knock_reply(gate, datagram.bytes).value();
        EXPECT_EQ(reply.id, 42U);
        answers.push_back(to_bytes(reply.answer));
    };
    world.start_all();
    n[0]->bytes_sent = 0;
    world.transmit(joiner, {n[0]->endpoint()}, knock);
    world.run(1s);
    EXPECT_EQ(answers, (std::vector{Bytes(), answer}));

    answers.clear();
    world.kill(inviter);
    world.transmit(joiner, {n[0]->endpoint()}, knock);
    world.run(5s);
    EXPECT_EQ(answers, std::vector<Bytes>(1));
}

}  // namespace
}  // namespace shoal::test
