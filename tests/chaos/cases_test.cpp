// The smallest forms of what seeds have found.
#include <gtest/gtest.h>

#include "support/deputy.hpp"
#include "world/traffic.hpp"

namespace shoal::test {
namespace {

/// n0 -- n1, each of which has heard of only one of two signers.
struct OutOfTouch : testing::Test {
    void appoint(const Machine& machine) { const Deputy appointed(world.founder, machine.name, machine.identity); }

    /// One member goes on taking n1 for an admin.
    void appoint_and_remove_n1(Machine& unaware) {
        appoint(*n[1]);
        world.inform(unaware);
        must(world.founder.authority.remove_admin(world.founder.member("n1").serial));
        admin.authority.roster().absorb(world.founder.roster());
    }

    /// One of them has the authority's records, and the other the admin's.
    bool they_meet(Machine& informed, Machine& other) {
        other.roster.absorb(admin.roster());
        world.inform(informed);
        return they_meet();
    }

    bool they_meet() {
        for (Machine* machine : n) world.start(*machine);
        world.run_until(2min, [this] {
            for (Machine* machine : n) world.follow_move(*machine);
            return false;
        });
        return talk(world, *n[0], *n[1]);
    }

    World world;
    std::vector<Machine*> n = world.add_chain("aa");
    Deputy admin{world.founder, "laptop"};
};

TEST_F(OutOfTouch, AMemberThatAnAdminMovedLearnsThatItIsAnAdminItself) {
    must(admin.authority.move("n1", "b"));
    appoint(*n[1]);
    EXPECT_TRUE(they_meet(*n[0], *n[1]));
}

TEST_F(OutOfTouch, AnAdminShowsItsAppointmentToOneWhoThinksItMoved) {
    must(admin.authority.move("n0", "b"));
    appoint(*n[0]);
    EXPECT_TRUE(they_meet(*n[0], *n[1]));
}

TEST_F(OutOfTouch, AnAdminShowsItsAppointmentToOneWhoThinksItRevoked) {
    must(admin.authority.revoke("n0"));
    appoint(*n[0]);
    EXPECT_TRUE(they_meet(*n[0], *n[1]));
}

TEST_F(OutOfTouch, AMemberThatARemovedAdminRevokedFollowsItsMove) {
    must(admin.authority.revoke("n1"));
    must(world.founder.authority.remove_admin(admin.serial()));
    must(world.founder.authority.move("n1", "b"));
    EXPECT_TRUE(they_meet(*n[0], *n[1]));
}

TEST_F(OutOfTouch, AMemberThatARemovedAdminRevokedTakesUpItsNewName) {
    must(admin.authority.revoke("n1"));
    must(world.founder.authority.remove_admin(admin.serial()));
    must(world.founder.authority.rename("n1", "renamed"));
    EXPECT_TRUE(they_meet(*n[0], *n[1]));
}

TEST_F(OutOfTouch, AFormerAdminThatWasMovedShowsItsRemoval) {
    appoint_and_remove_n1(*n[0]);
    must(admin.authority.move("n1", "b"));
    n[1]->roster = admin.roster();
    EXPECT_TRUE(they_meet());
}

TEST_F(OutOfTouch, AFormerAdminThatWasMovedShowsItsRemovalToOneWhoHasOnlyItsAppointment) {
    appoint(*n[1]);
    const trust::Serial serial = world.founder.member("n1").serial;
    const Bytes appointment = to_bytes(world.founder.roster().appointment_of(serial));
    must(world.founder.authority.remove_admin(serial));
    admin.authority.roster().absorb(world.founder.roster());
    must(admin.authority.move("n1", "b"));
    n[1]->roster = admin.roster();
    must(n[0]->roster.merge(appointment));
    EXPECT_TRUE(they_meet());
}

TEST_F(OutOfTouch, AFormerAdminThatWasMovedIsShownItsRemoval) {
    appoint_and_remove_n1(*n[1]);
    must(admin.authority.move("n1", "b"));
    n[0]->roster = admin.roster();
    EXPECT_TRUE(they_meet());
}

TEST_F(OutOfTouch, TheSuccessorOfAFormerAdminShowsItsRemoval) {
    appoint_and_remove_n1(*n[0]);
    n[1]->identity = new_identity(world.random);
    must(admin.authority.admit_in_place_of("n1", n[1]->identity.public_keys()));
    n[1]->roster = admin.roster();
    EXPECT_TRUE(they_meet());
}

TEST_F(OutOfTouch, TheSuccessorOfAFormerAdminStartsBeforeItHasTheRemoval) {
    appoint_and_remove_n1(*n[1]);
    n[1]->identity = new_identity(world.random);
    const auto successor = must(admin.authority.admit_in_place_of("n1", n[1]->identity.public_keys()));
    must(n[1]->roster.merge(admin.roster().credential(successor)));
    n[0]->roster = admin.roster();
    EXPECT_TRUE(they_meet());
}

TEST_F(OutOfTouch, TheSuccessorOfAMemberThatWasMovedShowsItsRevocation) {
    n[1]->identity = new_identity(world.random);
    must(admin.authority.admit_in_place_of("n1", n[1]->identity.public_keys()));
    n[1]->roster = admin.roster();
    must(world.founder.authority.move("n1", "b"));
    world.inform(*n[0]);
    EXPECT_TRUE(they_meet());
}

TEST_F(OutOfTouch, AVoidRevocationIsTakenByOneWhoHasYetToHearOfThatMember) {
    must(admin.authority.revoke("n1"));
    const trust::RecordPointer revocation = admin.roster().log().back();
    must(world.founder.authority.remove_admin(admin.serial()));
    for (const auto& record : world.founder.roster().removal_of(admin.authority.appointment()))
        must(n[0]->roster.merge(record->bytes));
    world.founder.authority.roster().absorb(admin.roster());
    must(n[0]->roster.merge(world.founder.roster().with_issuers(*revocation)));
    EXPECT_TRUE(n[0]->roster.records().contains(revocation->id));
}

TEST(FaultyLinks, OneThatIsTheOnlyWayToAFarMemberWithinTheHorizonIsWithdrawn) {
    // n0 -x- n1 -- n2 -- n3, with a way round the fault by `spare`. The source has no other first hop.
    World world;
    const auto n = world.add_chain("aaaa");
    Machine& source = world.add_wired("source", "a");
    Machine& spare = world.add_wired("spare", "a");
    for (Machine* machine : {&source, &spare}) world.wire(*machine, *n[0]);
    world.wire(spare, *n[1]);
    world.start_all(30s);
    world.filter = [&](const Flight& flight) {
        return !flight.between(*n[0], *n[1]) || flight.type() <= link::Type::control;
    };
    Stream stream(world, source, *n[3]);
    stream.run(8s);
    EXPECT_GT(stream.lost(), 0U);
    stream.run(1min);
    EXPECT_EQ(stream.lost(), 0U);
}

TEST(FaultyLinks, ALeafTurnsToAStandbyThatWasOnceADeadEnd) {
    World world;
    Machine& laptop = world.add_wired("laptop", "a");
    Machine& spare = world.add_wired("spare", "a");
    Machine& hub = world.add_wired("hub", "a");
    Machine& far = world.add_wired("far", "a");
    laptop.settings.relay = routing::Relay::last_resort;
    for (Machine& machine : world.machines) machine.settings.large_mesh = 3;
    spare.delay = 30ms;
    world.wire(laptop, spare);
    world.wire(far, hub);
    world.start_all();
    const auto add_peer = [&world](Machine& machine, Machine& peer) {
        world.wire(machine, peer);
        world.act(machine, [&](mesh::Node& node, Time now) { node.set_peers(now, machine.peers); });
    };
    // The last record that the laptop gets of the spare lists no other link, as it then becomes the spare's leaf.
    add_peer(spare, hub);
    add_peer(spare, far);
    ASSERT_TRUE(world.run_until(5s, [&] { return world.status(laptop).upstream == spare.address; }));
    add_peer(laptop, hub);
    ASSERT_TRUE(world.run_until(5s, [&] { return world.status(laptop).upstream == hub.address; }));

    // Small packets still pass, so the link is not withdrawn.
    world.filter = [&](const Flight& flight) {
        return !flight.between(laptop, hub) || flight.type() <= link::Type::control || flight.bytes.size() <= 300;
    };
    Stream stream(world, laptop, far, 50ms, 1200);
    stream.run(8s);
    EXPECT_GT(stream.lost(), 0U);
    stream.run(10s);
    EXPECT_EQ(stream.lost(), 0U);
}

TEST(UnwantedLinks, NoPacketIsOnOneWhenItCloses) {
    World world;
    const auto n = world.add_chain("aaabbb");
    world.wire(*n[0], *n[5]);
    for (Machine* machine : n) machine->delay = 10ms;
    world.start_all(30s);
    std::erase_if(n[0]->peers, [](const mesh::ConfiguredPeer& peer) { return peer.name == "n5"; });
    world.act(*n[0], [&](mesh::Node& node, Time now) { node.set_peers(now, n[0]->peers); });
    world.run(5s);
    // n0 is the first to find the link unwanted, and so the first to close it.
    Stream stream(world, *n[5], *n[0], 2ms);
    stream.run(10s);
    EXPECT_EQ(stream.lost(), 0U);
    EXPECT_EQ(world.status(*n[5]).links.size(), 1U);
}

void expect_closed_link_to_reopen(std::size_t large_mesh) {
    World world;
    Machine& laptop = world.add_wired("laptop", "a");
    Machine& old = world.add_wired("old", "a");
    Machine& hub = world.add_wired("hub", "a");
    old.released = Release::v0_1;
    laptop.settings.large_mesh = hub.settings.large_mesh = large_mesh;
    world.wire(laptop, old);
    world.wire(laptop, hub);
    world.wire(old, hub);
    old.delay = 30ms;
    world.start_all(30s);
    laptop.settings.relay = routing::Relay::last_resort;
    world.start(laptop);
    world.run(20s);
    ASSERT_EQ(world.status(laptop).links.size(), 1U);

    // Not even the parts of a large packet pass.
    world.filter = [&](const Flight& flight) {
        return !flight.between(laptop, hub) || flight.type() <= link::Type::control || flight.bytes.size() <= 300;
    };
    const auto large_packet_arrives = [&](std::uint32_t number) {
        return carries(world, laptop, old, numbered_packet(laptop.overlay_ip(), old.overlay_ip(), number, 1200));
    };
    const Time start = world.now();
    for (std::uint32_t number = 0; !large_packet_arrives(number); ++number) ASSERT_LT(world.now() - start, 30s);
}

TEST(FaultyLinks, ALinkToTheFirstReleaseIsNotKeptClosedWhileTheOtherWayLosesData) {
    if (!ReleasedNode::available()) GTEST_SKIP() << "SHOAL_RELEASED_NODES is not set";
    expect_closed_link_to_reopen(mesh::Settings().large_mesh);
    SCOPED_TRACE("as a leaf");
    expect_closed_link_to_reopen(1);
}

}  // namespace
}  // namespace shoal::test
