#include <gtest/gtest.h>

#include "shoal/trust/name_binding.hpp"
#include "support/deputy.hpp"

namespace shoal::trust {
namespace {

using namespace test;

struct Removal : testing::Test {
    Identity join(std::string_view name) {
        const Identity joiner = new_identity(founder.random);
        const Invitation invitation = must(invite(bob.authority, name, "main", WallTime(1h), founder.random));
        EXPECT_EQ(accept(bob.authority.roster(), invitation, bob.identity, joiner), Verdict::welcome);
        return joiner;
    }
    /// Removes bob, keeping all up to this version.
    void remove(std::uint64_t until = UINT64_MAX) {
        must(founder.authority.remove_admin(serial, [&](const Record& record) { return record.version <= until; }));
    }
    void catch_up() { tell(founder.authority.roster(), bob.roster()); }
    /// One that had all of bob's records before the removal, and one that joins after it.
    [[nodiscard]] std::vector<Roster> witnesses() const {
        std::vector<Roster> all{bob.roster(), founder.roster_of("alice")};
        for (Roster& roster : all) tell(roster, founder.roster());
        all.push_back(must(Roster::create(founder.roster().authority(), all.front().encode())));
        return all;
    }

    Founder founder;
    Identity alice = founder.admit("alice");
    Identity eve = founder.admit("eve");
    Deputy bob{founder, "bob"};
    Serial serial = bob.serial();
    Prefix office = *Prefix::parse("192.168.50.0/24");
};

TEST_F(Removal, WhatTheAdminRightlyDidStays) {
    const Identity dave = join("dave");
    const Identity gone = join("gone");
    must(bob.authority.roster().merge(sign_leave(gone, *bob.roster().find("gone"), bob.roster().authority())));
    must(bob.authority.add_subnet("dave", office));
    must(bob.authority.rename("alice", "alicia"));
    must(bob.authority.rename("alicia", "alice"));
    must(bob.authority.revoke("eve"));
    must(bob.authority.set_policy(as_bytes("rules")));
    const Member before = *bob.roster().find("dave");
    const Bytes credential = bob.roster().credential(before);
    catch_up();
    remove();
    for (Roster& roster : witnesses()) {
        EXPECT_FALSE(roster.is_admin(serial));
        EXPECT_NE(roster.find("bob"), nullptr);
        ASSERT_NE(roster.find("dave"), nullptr);
        EXPECT_EQ(std::tie(roster.find("dave")->serial, roster.find("dave")->address),
                  std::tie(before.serial, before.address));
        EXPECT_TRUE(roster.admit(credential));
        EXPECT_EQ(roster.subnets().size(), 1U);
        EXPECT_EQ(roster.standing(eve.signing.public_key()), Standing::revoked);
        EXPECT_FALSE(roster.awaits_removal(eve.signing.public_key()));
        EXPECT_EQ(roster.standing(gone.signing.public_key()), Standing::left);
        EXPECT_EQ(policy_of(roster), "rules");
        EXPECT_EQ(roster.digest(), founder.roster().digest());
        EXPECT_EQ(roster.warnings(), std::vector<std::string>());
    }
}

TEST_F(Removal, NothingThatItHadPreparedOrSignsLaterCounts) {
    const Invitation open = must(invite(bob.authority, "open", "main", WallTime(1h), founder.random));
    catch_up();
    remove();
    const Roster removed = founder.roster();
    const Identity late = new_identity(founder.random);
    ASSERT_EQ(accept(bob.authority.roster(), open, bob.identity, late), Verdict::welcome);
    const Identity unseen = join("unseen");
    must(bob.authority.add_subnet("bob", office));
    must(bob.authority.set_policy(as_bytes("mine")));
    const std::uint64_t earliest = std::to_underlying(bob.authority.appointment()) + 1;
    for (const std::uint64_t version : {earliest, std::uint64_t{UINT64_MAX}}) {
        bob.forge({.kind = Kind::withdrawal, .version = version, .serial = founder.member("alice").serial});
        bob.forge({.kind = Kind::revocation, .version = version, .serial = Serial{version}});
    }
    catch_up();
    EXPECT_EQ(founder.roster().generation(), removed.generation());
    EXPECT_EQ(policy_of(founder.roster()), "(none)");
    for (const std::string_view name : {"open", "unseen"}) {
        EXPECT_FALSE(founder.authority.roster().admit(bob.roster().credential(*bob.roster().find(name))));
    }
    for (const Roster& roster : witnesses()) {
        EXPECT_EQ(roster.member_count(), 3U);
        EXPECT_TRUE(roster.subnets().empty());
        EXPECT_TRUE(roster.invited().empty());
        EXPECT_EQ(roster.digest(), removed.digest());
    }
    EXPECT_FALSE(Authority::resume_as_admin(bob.seed, removed, founder.random));
}

TEST_F(Removal, KeepingUntilAnEntryUndoesATheft) {
    const Identity dave = join("dave");
    must(bob.authority.set_policy(as_bytes("rules")));
    const std::uint64_t last_honest = bob.roster().log().back()->version;
    join("mallory");
    must(bob.authority.set_policy(as_bytes("thief's")));
    for (const std::string_view name : {"alice", "eve", "dave"}) must(bob.authority.revoke(name));
    bob.forge({.kind = Kind::subnet, .version = UINT64_MAX, .serial = serial, .prefix = office, .assigned = true});
    catch_up();
    ASSERT_EQ(founder.roster().member_count(), 2U);
    EXPECT_TRUE(founder.roster().awaits_removal(dave.signing.public_key()));
    remove(last_honest);
    must(founder.authority.revoke("bob"));
    for (const Roster& roster : witnesses()) {
        for (const std::string_view name : {"alice", "eve", "dave"}) EXPECT_NE(roster.find(name), nullptr) << name;
        EXPECT_EQ(roster.member_count(), 3U);
        EXPECT_EQ(policy_of(roster), "rules");
        EXPECT_EQ(roster.warnings(), std::vector<std::string>());
        EXPECT_EQ(roster.digest(), founder.roster().digest());
        EXPECT_LT(roster.latest_version() >> random_version_bits, 100U);
    }
}

TEST_F(Removal, AnImplausibleVersionIsNeverKept) {
    bob.forge({.kind = Kind::revocation, .version = UINT64_MAX, .serial = founder.member("eve").serial});
    catch_up();
    must(founder.authority.revoke("bob"));
    EXPECT_FALSE(founder.roster().is_admin(serial));
    EXPECT_NE(founder.roster().find("eve"), nullptr);
}

TEST_F(Removal, ItTakesEffectOnlyOnceAllItsRecordsAreHeld) {
    join("dave");
    must(bob.authority.revoke("eve"));
    must(bob.authority.set_policy(as_bytes(std::string(1500, 'p'))));
    catch_up();
    remove();
    const auto whole = founder.roster().removal_of(bob.authority.appointment());
    ASSERT_EQ(whole.size(), 6U);
    for (const RecordPointer& withheld : whole) {
        Roster roster = bob.roster();
        for (const RecordPointer& record : whole) {
            if (record != withheld) must(roster.merge(record->bytes));
            EXPECT_EQ(roster.find("eve"), nullptr);
            EXPECT_NE(roster.find("dave"), nullptr);
            EXPECT_EQ(roster.policy().kind, PolicyState::Kind::held);
        }
        EXPECT_TRUE(roster.is_admin(serial));
        EXPECT_EQ(warns(roster, "not in force yet"), withheld->kind != Kind::removal);
        must(roster.merge(withheld->bytes));
        EXPECT_FALSE(roster.is_admin(serial));
    }
}

TEST_F(Removal, ARevocationThatAStaleAuthorityUndidIsListedUntilItIsDealtWith) {
    must(bob.authority.revoke("eve"));
    must(bob.authority.revoke("alice"));
    remove();
    catch_up();
    for (const Roster& roster : witnesses()) EXPECT_TRUE(warns(roster, "had not seen, of alice, eve;"));
    must(founder.authority.revoke("eve"));
    EXPECT_TRUE(warns(founder.roster(), "had not seen, of alice;"));
    remove();
    for (const Roster& roster : witnesses()) EXPECT_EQ(roster.warnings(), std::vector<std::string>());
}

TEST_F(Removal, APolicyThatAStaleAuthorityVoidedFailsClosedUntilTheNext) {
    must(founder.authority.set_policy(as_bytes("loose")));
    tell(bob.authority.roster(), founder.roster());
    must(bob.authority.set_policy(as_bytes("strict")));
    remove();
    Roster roster = witnesses().front();
    EXPECT_EQ(policy_of(roster), "(missing)");
    EXPECT_EQ(policy_of(must(Roster::restore(roster.authority(), roster.encode()))), "(missing)");
    must(founder.authority.set_policy(as_bytes("next")));
    tell(roster, founder.roster());
    EXPECT_EQ(policy_of(roster), "next");
}

TEST_F(Removal, AppointingItAgainRevivesNothing) {
    must(bob.authority.revoke("eve"));
    remove();
    Deputy again(founder, "bob", bob.identity);
    catch_up();
    must(again.authority.revoke("alice"));
    tell(founder.authority.roster(), again.roster());
    EXPECT_NE(founder.roster().find("eve"), nullptr);
    EXPECT_EQ(founder.roster().find("alice"), nullptr);
}

TEST_F(Removal, AMemberOutlastsBothTheAdminThatAdmittedItAndAThiefThatRenamedIt) {
    Deputy carol(founder, "carol");
    join("dave");
    tell(carol.authority.roster(), bob.roster());
    must(carol.authority.rename("dave", "fool"));
    tell(founder.authority.roster(), carol.roster());
    remove();
    EXPECT_NE(founder.roster().find("fool"), nullptr);
    must(founder.authority.remove_admin(carol.serial(), [](const Record&) { return false; }));
    EXPECT_NE(founder.roster().find("dave"), nullptr);
}

TEST_F(Removal, APolicyThatTheAuthorityHeldOnlyInPartFailsClosed) {
    must(bob.authority.set_policy(as_bytes(std::string(1500, 'p'))));
    must(founder.authority.roster().merge(bob.roster().log().back()->bytes));
    remove();
    EXPECT_EQ(policy_of(witnesses().front()), "(missing)");
}

TEST_F(Removal, ClearingThePolicyOpensAMemberThatHeldAVoidOne) {
    must(bob.authority.set_policy(as_bytes("unseen")));
    remove();
    ASSERT_EQ(policy_of(witnesses().front()), "(missing)");
    must(founder.authority.set_policy({}));
    EXPECT_EQ(policy_of(witnesses().front()), "(none)");
    const std::uint64_t cleared = founder.roster().generation();
    must(founder.authority.set_policy({}));
    EXPECT_EQ(founder.roster().generation(), cleared);
}

TEST_F(Removal, BringingAnEarlierPolicyBackOverAnotherAdminsIsNamed) {
    must(founder.authority.set_policy(as_bytes("loose")));
    Deputy carol(founder, "carol");
    tell(bob.authority.roster(), founder.roster());
    must(bob.authority.set_policy(as_bytes("thief's")));
    catch_up();
    tell(carol.authority.roster(), bob.roster());
    must(carol.authority.set_policy(as_bytes("strict")));
    founder.admit("so-that-the-removal-is-later");
    remove(0);
    EXPECT_EQ(founder.roster().warnings(), std::vector<std::string>());
    tell(founder.authority.roster(), carol.roster());
    ASSERT_EQ(policy_of(founder.roster()), "loose");
    EXPECT_TRUE(warns(founder.roster(), "the authority and carol each changed the access policy"));
}

TEST_F(Removal, AReplacementThatTheAuthorityRenamedStillStandsIn) {
    const Serial old = founder.member("eve").serial;
    const Member replacement = must(bob.authority.admit_in_place_of("eve", new_identity(founder.random).public_keys()));
    catch_up();
    must(founder.authority.rename("eve", "eva"));
    remove();
    EXPECT_EQ(founder.roster().successor(old), replacement.serial);
}

TEST_F(Removal, ItSignsNoOtherAdminsClaimThatAMemberIsAReplacement) {
    const Serial old = must(founder.authority.revoke("eve")).serial;
    Deputy thief(founder, "carol");
    const Member dave = must(bob.authority.admit("dave", "main", new_identity(founder.random).public_keys()));
    Statement claim = static_cast<const Statement&>(*bob.roster().place(dave.serial));
    claim.version = 0;
    claim.predecessor = old;
    thief.forge(claim);
    catch_up();
    tell(founder.authority.roster(), thief.roster());
    remove();
    must(founder.authority.remove_admin(thief.serial(), [](const Record&) { return false; }));
    EXPECT_EQ(founder.roster().successor(old), old);
}

TEST_F(Removal, AChoiceOfExitReturnsFromTheThiefsReplacement) {
    NameBinding exit{"eve"};
    exit.follow(founder.roster());
    must(bob.authority.admit_in_place_of("eve", new_identity(founder.random).public_keys()));
    catch_up();
    exit.follow(founder.roster());
    remove(0);
    EXPECT_EQ(exit.follow(founder.roster()), "eve");
    EXPECT_EQ(exit.serial, founder.member("eve").serial);
}

TEST_F(Removal, AVoidRecordLeadsNoChoiceOfExitToAnotherMember) {
    must(founder.authority.rename("eve", "eva"));
    Statement claim = static_cast<const Statement&>(*bob.roster().place(serial));
    claim.version = UINT64_MAX;
    claim.name = "eve";
    bob.forge(claim);
    catch_up();
    remove();
    EXPECT_EQ(NameBinding{"eve"}.follow(founder.roster()), "eva");
}

}  // namespace
}  // namespace shoal::trust
