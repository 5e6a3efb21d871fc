// The reliable stream between two neighbours, and how each learns that the other has started afresh.
#include "routing/fixture.hpp"

namespace shoal::routing::test {
namespace {

TEST(Session, WhatIsNotAcknowledgedIsRepeatedEverMoreSlowlyUntilItIs) {
    Bench bench;
    bench.run_for(1s);
    const std::uint64_t at_first = bench.router.counters().retransmissions;
    bench.run_for(60s);
    EXPECT_EQ(at_first, 3);
    EXPECT_NEAR(static_cast<double>(bench.router.counters().retransmissions - at_first), 29, 2);
    bench.say({});
    bench.run_for(1s);
    EXPECT_EQ(bench.router.deadline(), never);
}

TEST(Session, AMessageThatOvertakesAnotherWaitsForIt) {
    Bench bench;
    const Claim claim{foreigner, 1};
    const Bytes update =
        bench.compose({LandmarkUpdate{{Cost{1}, 1}, claim, signed_by(foreigner, Statement::claim, claim_body(claim))}});
    const Bytes retraction = bench.compose({LandmarkDistance{foreigner.group, {}}});
    bench.router.handle_message(bench.now, peer, retraction);
    bench.run_for(10ms);
    EXPECT_EQ(parse_message(bench.sent.back())->header->ahead, 0b10U);
    bench.router.handle_message(bench.now, peer, update);
    bench.router.handle_message(bench.now, peer, update);
    bench.run_for(50ms);
    EXPECT_EQ(parse_message(bench.sent.back())->header->received, 2);
    EXPECT_FALSE(bench.router.landmark(foreigner.group));
}

TEST(Session, ANewIncarnationEndsWhatTheOldOneSaidAndIsToldEverythingAgain) {
    Bench bench;
    bench.say_claim(foreigner, {foreigner, 1});
    const Bytes straggler = bench.compose({});
    bench.run_for(5s);
    bench.sent.clear();
    bench.header = {.sender = 9};
    bench.say({});
    EXPECT_FALSE(bench.router.landmark(foreigner.group));
    EXPECT_EQ(bench.last<Summary>().value().origin, us);

    bench.say_claim(foreigner, {foreigner, 2});
    bench.router.handle_message(bench.now, peer, straggler);
    bench.run_for(1s);
    EXPECT_EQ(bench.router.landmark(foreigner.group), foreigner);
}

TEST(Session, ALiveIncarnationThatAStragglerDisplacedIsTakenBack) {
    Bench bench;
    Writer straggler;
    write(straggler, Header{.sender = 5});
    bench.router.handle_message(bench.now, peer, straggler.view());
    bench.run_for(1s);
    bench.say({});
    bench.say_claim(foreigner, {foreigner, 1});
    EXPECT_EQ(bench.router.landmark(foreigner.group), foreigner);
}

TEST(Session, AnItemThatCannotBeReadHoldsUpNeitherItsMessageNorTheNext) {
    Bench bench;
    const Bytes record = record_by(peer, peer, 1, {us});
    const Bytes message = Writer().bytes(bench.compose({parse_record(record).value()})).field(7, Bytes(2)).take();
    bench.router.handle_message(bench.now, peer, message);
    bench.say_claim(foreigner, {foreigner, 1});
    EXPECT_TRUE(bench.router.lookup(peer, false));
    EXPECT_EQ(bench.router.landmark(foreigner.group), foreigner);
    EXPECT_EQ(bench.router.counters().malformed, 1);
}

TEST(Session, AStatementThatNeedsALaterVersionEndsTheOneThatItReplaces) {
    Bench bench;
    const Claim claim{foreigner, 1};
    const Registration registration{third, 1};
    bench.say_claim(foreigner, claim);
    bench.say_registration(third, registration);
    const auto later = [](const Bytes& body) { return Writer().bytes(body).field(0xff, Bytes(1)).take(); };
    const Bytes later_claim = signed_by(foreigner, Statement::claim, later(claim_body(claim)));
    const Bytes later_registration = signed_by(third, Statement::registration, later(registration_body(registration)));
    bench.say({LandmarkUpdate{{Cost{1}, 1}, claim, later_claim},
               DrifterUpdate{{Cost{1}, 1}, registration, later_registration}});
    bench.say({LandmarkDistance{foreigner.group, {Cost{2}, 2}}});
    EXPECT_FALSE(bench.router.landmark(foreigner.group));
    EXPECT_FALSE(bench.router.lookup(third, true));
    bench.say_claim(foreigner, claim);
    EXPECT_EQ(bench.router.landmark(foreigner.group), foreigner);
}

TEST(Session, AMissOnADriftersPathRetractsIt) {
    Bench bench;
    bench.router.drifter_missed(bench.now, foreigner, peer);
    bench.run_for(10ms);
    EXPECT_EQ(bench.last<DrifterRetraction>().value().drifter, foreigner);
}

TEST(Session, ARecordLongOutsideTheScopeIsDroppedAndItsGiverIsTold) {
    Bench bench;
    bench.say_record(record_by(third, third, 1, {foreigner}));
    bench.run_for(170s);
    EXPECT_FALSE(bench.last<Lack>());
    bench.run_for(20s);
    EXPECT_EQ(bench.last<Lack>().value().signer, third);
}

}  // namespace
}  // namespace shoal::routing::test
