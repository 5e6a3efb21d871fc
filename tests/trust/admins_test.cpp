#include <gtest/gtest.h>

#include "shoal/mesh/knock.hpp"
#include "shoal/trust/history.hpp"
#include "support/deputy.hpp"

namespace shoal::trust {
namespace {

using namespace test;

struct Admins : testing::Test {
    /// A certificate like this member's, for forging.
    [[nodiscard]] Statement place_of(std::string_view name) const {
        const Member& member = *bob.roster().find(name);
        return {.kind = Kind::certificate,
                .serial = member.serial,
                .name = member.name,
                .group = member.group,
                .address = member.address,
                .keys = {member.signing_key, member.dh_key}};
    }
    void sync() {
        for (Authority* one : {&bob.authority, &carol.authority}) tell(founder.authority.roster(), one->roster());
        for (Authority* one : {&bob.authority, &carol.authority}) tell(one->roster(), founder.roster());
    }
    void SetUp() override { sync(); }

    Founder founder;
    Identity alice = founder.admit("alice");
    Deputy bob{founder, "bob"};
    Deputy carol{founder, "carol"};
    Identity stranger = new_identity(founder.random);
    Prefix office = *Prefix::parse("192.168.50.0/24");
};

TEST_F(Admins, AnAdminDoesWhatTheAuthorityDoes) {
    const Invitation invitation =
        must(invite(bob.authority, "dave", "lab", WallTime(1h), founder.random, {bob.serial()}));
    ASSERT_EQ(accept(bob.authority.roster(), invitation, bob.identity, stranger), Verdict::welcome);
    must(bob.authority.add_subnet("dave", office));
    must(bob.authority.set_policy(as_bytes("rules")));
    must(bob.authority.revoke("alice"));
    // A member that has heard of no admin takes the credential, and the joiner its welcome.
    EXPECT_EQ(founder.roster_of("alice").admit(bob.roster().credential(*bob.roster().find("dave"))).has_value(), true);
    must(Roster::create(founder.roster().authority(), bob.roster().welcome(*bob.roster().find("dave"))));
    sync();
    must(carol.authority.rename("dave", "david"));
    must(carol.authority.move("david", "main"));
    sync();
    EXPECT_EQ(founder.member("david").signing_key, stranger.signing.public_key());
    EXPECT_EQ(founder.member("david").group, "main");
    EXPECT_EQ(founder.roster().subnets().size(), 1U);
    EXPECT_EQ(policy_of(founder.roster()), "rules");
    EXPECT_EQ(founder.roster().standing(alice.signing.public_key()), Standing::revoked);
    EXPECT_TRUE(founder.roster().warnings().empty());
}

TEST_F(Admins, AnAdminIsRefusedWhatOnlyTheAuthorityMayDo) {
    const std::uint64_t before = bob.roster().generation();
    EXPECT_FALSE(bob.authority.nominate("alice"));
    EXPECT_FALSE(bob.authority.appoint("alice"));
    EXPECT_FALSE(bob.authority.remove_admin(carol.serial()));
    EXPECT_FALSE(bob.authority.rotate_gate());
    EXPECT_FALSE(bob.authority.revoke("carol"));
    EXPECT_FALSE(bob.authority.rename("carol", "c"));
    EXPECT_FALSE(bob.authority.move("carol", "lab"));
    EXPECT_FALSE(bob.authority.admit_in_place_of("carol", stranger.public_keys()));
    for (const Kind kind : {Kind::settings, Kind::gate, Kind::nomination, Kind::appointment, Kind::removal}) {
        const Statement statement{.kind = kind,
                                  .version = bob.next_version(),
                                  .serial = carol.serial(),
                                  .network = founder.roster().plan().network,
                                  .network6 = founder.roster().plan().network6};
        EXPECT_FALSE(bob.authority.roster().merge(bob.sign(statement)));
        EXPECT_FALSE(bob.authority.roster().merge(
            sign_record(statement, crypto::SigningKey(bob.seed), bob.roster().authority())));
    }
    EXPECT_EQ(bob.roster().generation(), before);
}

TEST_F(Admins, TheMemberKeyOfAnAdminSignsNothing) {
    const Statement revocation{
        .kind = Kind::revocation, .version = bob.next_version(), .serial = founder.member("alice").serial};
    EXPECT_FALSE(founder.authority.roster().merge(
        sign_record(revocation, bob.identity.signing, bob.roster().authority(), bob.authority.appointment())));
    EXPECT_FALSE(founder.authority.roster().merge(sign_record(
        revocation, crypto::SigningKey(bob.seed), bob.roster().authority(), carol.authority.appointment())));
}

TEST_F(Admins, OnlyTheNominatedMemberCanNameAKey) {
    const Serial serial = must(founder.authority.nominate("alice"));
    const Bytes candidacy = sign_candidacy(bob.identity, *founder.roster().nomination(serial),
                                           stranger.signing.public_key(), founder.roster().authority());
    EXPECT_FALSE(founder.authority.roster().merge(candidacy));
    EXPECT_FALSE(founder.authority.appoint("alice"));
}

TEST_F(Admins, NoAdminsRecordEndsOrDisplacesAnAdmin) {
    const Member before = founder.member("carol");
    const Statement own = place_of("carol");
    const auto rival = [&](std::uint64_t number) {
        Statement place = own;
        // Earlier than carol's, and saying that it replaces hers.
        place.version = std::to_underlying(bob.authority.appointment()) + number;
        place.serial = Serial{place.version};
        place.replaces = {UINT64_MAX, UINT64_MAX, UINT64_MAX};
        place.keys = new_identity(founder.random).public_keys();
        return place;
    };
    bob.forge({.kind = Kind::revocation, .serial = own.serial});
    bob.forge({.kind = Kind::withdrawal, .serial = own.serial});
    Statement moved = own;
    moved.address.host = 99;
    bob.forge(moved);
    bob.forge(rival(1));
    Statement regrouped = rival(2);
    regrouped.name = "other";
    regrouped.group = "other";
    regrouped.address.host = 98;
    bob.forge(regrouped);
    Statement twin = rival(3);
    twin.name = "twin";
    twin.address.host = 97;
    twin.keys = own.keys;
    bob.forge(twin);
    bob.forge({.kind = Kind::revocation, .serial = twin.serial});
    bob.forge({.kind = Kind::subnet,
               .serial = bob.serial(),
               .prefix = Prefix::host(bob.roster().plan().ip(own.address)),
               .assigned = true});

    for (const bool removed : {false, true}) {
        sync();
        // Keeping all of that must not lend it the authority's force.
        if (removed) must(founder.authority.remove_admin(bob.serial()));
        const Member* after = founder.roster().find(before.signing_key);
        ASSERT_NE(after, nullptr);
        EXPECT_EQ(std::tie(after->name, after->address, after->serial),
                  std::tie(before.name, before.address, before.serial));
        EXPECT_TRUE(founder.roster().subnets().empty());
    }
}

TEST_F(Admins, NoAdminChangesTheKeysThatTheAuthorityGave) {
    Statement stolen = place_of("alice");
    stolen.keys = stranger.public_keys();
    stolen.version = UINT64_MAX;
    bob.forge(stolen);
    // Whoever has only the forgery takes the leave of the forger's key, which must not end the true member.
    Roster fooled = founder.roster_of("carol");
    must(fooled.merge(bob.roster().with_issuers(*bob.roster().log().back())));
    must(fooled.merge(sign_leave(stranger, {.serial = stolen.serial}, fooled.authority())));
    tell(fooled, founder.roster());
    sync();
    for (const Roster* roster : {&founder.roster(), &std::as_const(fooled)}) {
        ASSERT_NE(roster->find("alice"), nullptr);
        EXPECT_EQ(roster->find("alice")->signing_key, alice.signing.public_key());
        EXPECT_EQ(roster->find(stranger.signing.public_key()), nullptr);
    }
}

TEST_F(Admins, OtherKeysForAnAdminsMemberShutItOutUntilTheForgerIsRemoved) {
    const Identity dave = new_identity(founder.random);
    const Invitation invitation = must(invite(carol.authority, "dave", "main", WallTime(1h), founder.random));
    accept(carol.authority.roster(), invitation, carol.identity, dave);
    sync();
    Statement stolen = place_of("dave");
    stolen.keys = stranger.public_keys();
    bob.forge(stolen);
    sync();
    EXPECT_EQ(founder.roster().find("dave"), nullptr);
    EXPECT_TRUE(warns(founder.roster(), "other keys for dave"));
    EXPECT_TRUE(founder.roster().awaits_removal(dave.signing.public_key()));
    must(founder.authority.remove_admin(bob.serial()));
    EXPECT_EQ(founder.member("dave").signing_key, dave.signing.public_key());
}

TEST_F(Admins, ALeaveSpreadsEvenWhileItsSerialIsContested) {
    const Identity dave = new_identity(founder.random);
    const Invitation invitation = must(invite(carol.authority, "dave", "main", WallTime(1h), founder.random));
    accept(carol.authority.roster(), invitation, carol.identity, dave);
    sync();
    must(carol.authority.roster().merge(sign_leave(dave, founder.member("dave"), founder.roster().authority())));
    Statement stolen = place_of("dave");
    stolen.keys = stranger.public_keys();
    bob.forge(stolen);
    sync();
    EXPECT_EQ(founder.roster().digest(), carol.roster().digest());
}

TEST_F(Admins, SignersDoNotFollowAnImplausibleVersion) {
    Statement renamed = place_of("alice");
    renamed.name = "mallory";
    renamed.version = UINT64_MAX;
    bob.forge(renamed);
    sync();
    for (Authority* signer : {&founder.authority, &carol.authority}) {
        const Member member = must(signer->admit("dave", "main", new_identity(founder.random).public_keys()));
        EXPECT_LT(std::to_underlying(member.serial) >> random_version_bits, 100U);
        const auto refused = signer->rename("mallory", "alice");
        ASSERT_FALSE(refused);
        EXPECT_TRUE(refused.error().message.contains("admin remove bob"));
    }
}

TEST_F(Admins, SignersThatAreOutOfTouchDrawAddressesApart) {
    int count = 0;
    for (Authority* signer : {&founder.authority, &bob.authority, &carol.authority}) {
        for (int i = 0; i < 10; ++i) {
            for (const std::string& group :
                 {std::string("main"), std::string("shared"), fmt::format("own{}", count / 30)})
                must(signer->admit(fmt::format("m{}", count++), group, new_identity(founder.random).public_keys()));
        }
    }
    sync();
    EXPECT_EQ(founder.roster().member_count(), 93U);
    EXPECT_EQ(founder.member("m1").address.group, founder.member("m88").address.group);
}

TEST_F(Admins, ANameThatTwoAdminsGaveOutGoesToTheEarlierAndIsNamed) {
    const Member first = must(bob.authority.admit("dave", "main", stranger.public_keys()));
    const Member second = must(carol.authority.admit("dave", "main", new_identity(founder.random).public_keys()));
    sync();
    EXPECT_EQ(founder.member("dave").serial, std::min(first.serial, second.serial));
    EXPECT_TRUE(
        warns(founder.roster(), "dave was given the name of an earlier member, so it is shut out (were two admins"));
}

TEST_F(Admins, PoliciesThatTwoAdminsSignedApartAreNamedUntilOneIsSignedAgain) {
    must(bob.authority.set_policy(as_bytes("bob's")));
    must(carol.authority.revoke("alice"));
    must(carol.authority.set_policy(as_bytes("carol's")));
    sync();
    EXPECT_EQ(policy_of(bob.roster()), "carol's");
    EXPECT_TRUE(warns(bob.roster(), "carol and bob each changed the access policy"));
    must(bob.authority.set_policy(as_bytes("carol's")));
    must(bob.authority.set_policy(as_bytes("next")));
    EXPECT_EQ(bob.roster().warnings(), std::vector<std::string>());
}

TEST_F(Admins, EveryNameThatAnAdminMayInviteFitsAWelcomeAndAHandshake) {
    must(founder.authority.revoke("alice"));
    must(bob.authority.revoke("alice"));
    must(bob.authority.set_policy(as_bytes("rules")));
    sync();
    must(founder.authority.rotate_gate());
    sync();
    std::size_t longest = 0;
    for (std::size_t length = 1; length <= 63; ++length) {
        const auto invitation = invite(bob.authority, std::string(length, 'n'), std::string(30, 'g'), WallTime(1h),
                                       founder.random, {bob.serial()});
        if (!invitation) {
            EXPECT_TRUE(invitation.error().message.contains(fmt::format("{} characters too long", length - longest)));
            continue;
        }
        longest = length;
        const Identity joiner = new_identity(founder.random);
        ASSERT_EQ(accept(bob.authority.roster(), *invitation, bob.identity, joiner), Verdict::welcome);
        EXPECT_LE((JoinRequest{.keys = joiner.public_keys()}.welcome(*invitation, bob.roster())->size()),
                  mesh::max_knock_payload);
        EXPECT_LE(bob.roster().credential(*bob.roster().find(invitation->serial)).size(), max_credential);
    }
    EXPECT_GE(longest, 40U);
    EXPECT_LT(longest, 63U);
}

TEST_F(Admins, AGateKeyWaitsForAnAdminsRevocation) {
    Roster behind = founder.roster();
    must(bob.authority.revoke("alice"));
    sync();
    must(founder.authority.rotate_gate());
    must(behind.merge(founder.roster().log().back()->bytes));
    EXPECT_TRUE(behind.withholds_gate());
    tell(behind, bob.roster());
    EXPECT_FALSE(behind.withholds_gate());
}

TEST_F(Admins, TheLogSaysWhoChangedWhatInOrder) {
    const std::size_t start = history(founder.roster()).size();
    const Invitation invitation = must(invite(bob.authority, "dave", "main", WallTime(1h), founder.random));
    accept(bob.authority.roster(), invitation, bob.identity, stranger);
    sync();
    must(carol.authority.rename("dave", "david"));
    must(carol.authority.set_policy(as_bytes(std::string(2000, 'x'))));
    sync();
    must(founder.authority.revoke("david"));
    sync();
    for (const Roster* roster : {&founder.roster(), &bob.roster()}) {
        std::vector<std::string> lines;
        for (const Change& change : history(*roster))
            lines.push_back(fmt::format("{} {} {}", change.by, change.action, change.member));
        lines.erase(lines.begin(), lines.begin() + static_cast<std::ptrdiff_t>(start));
        EXPECT_EQ(lines, (std::vector<std::string>{"bob invite dave", "dave join dave", "carol rename david",
                                                   "carol access-apply ", "authority revoke david"}));
    }
}

TEST_F(Admins, ARevocationWithoutEffectDoesNotKeepTheRealOneOut) {
    const Statement revocation{
        .kind = Kind::revocation, .version = bob.next_version(), .serial = founder.member("alice").serial};
    const auto with_essential_field = [&](std::uint8_t variant) {
        constexpr std::uint8_t kind = 38;
        Writer value;
        value.u64(std::to_underlying(bob.authority.appointment())).bytes(encode_fields(revocation));
        value.field(0xf0, Writer().u8(variant));
        Writer message;
        message.bytes(as_bytes("shoal record 1")).bytes(bob.roster().authority().bytes).u8(kind).bytes(value.view());
        return Writer().field(kind, value.bytes(crypto::SigningKey(bob.seed).sign(message.view()))).take();
    };
    Roster& roster = founder.authority.roster();
    for (const Bytes& record : {with_essential_field(1), with_essential_field(2), bob.sign(revocation)})
        must(roster.merge(record));
    EXPECT_EQ(roster.find("alice"), nullptr);

    must(founder.authority.remove_admin(bob.serial(), [](const Record&) { return false; }));
    EXPECT_NE(roster.find("alice"), nullptr);
    EXPECT_EQ(must(roster.merge(with_essential_field(3))), 0U);
}

TEST_F(Admins, AReplacementStillStandsInOnceItIsAnAdmin) {
    const Serial old = founder.member("alice").serial;
    const Member replacement = must(bob.authority.admit_in_place_of("alice", stranger.public_keys()));
    sync();
    const Deputy promoted(founder, "alice", stranger);
    EXPECT_EQ(founder.roster().successor(old), replacement.serial);
}

TEST_F(Admins, OfTwoReplacementsTheOneThatJoinedStandsIn) {
    const Serial old = founder.member("alice").serial;
    must(invite_in_place_of(bob.authority, "alice", WallTime(1h), founder.random));
    must(carol.authority.set_policy(as_bytes("so that her versions are the later")));
    const Member replacement = must(carol.authority.admit_in_place_of("alice", stranger.public_keys()));
    sync();
    EXPECT_EQ(founder.roster().successor(old), replacement.serial);
}

TEST_F(Admins, AReplacementInheritsNoAssignmentThatHadNoEffect) {
    bob.forge({.kind = Kind::subnet,
               .serial = founder.member("alice").serial,
               .prefix = Prefix::host(bob.roster().plan().ip(founder.member("carol").address)),
               .assigned = true});
    sync();
    must(founder.authority.admit_in_place_of("alice", stranger.public_keys()));
    EXPECT_TRUE(founder.roster().subnets().empty());
}

TEST_F(Admins, ACandidacyCountsOnlyFromTheKeysThatTheMemberHasNow) {
    const Invitation invitation = must(invite(founder.authority, "dave", "main", WallTime(1h), founder.random));
    sync();
    Statement taken = static_cast<const Statement&>(*bob.roster().place(invitation.serial));
    taken.kind = Kind::certificate;
    taken.version = 0;
    taken.keys = stranger.public_keys();
    bob.forge(taken);
    sync();
    must(founder.authority.nominate("dave"));
    must(founder.authority.roster().merge(sign_candidacy(stranger, *founder.roster().nomination(invitation.serial),
                                                         stranger.signing.public_key(), founder.roster().authority())));
    must(founder.authority.remove_admin(bob.serial(), [](const Record&) { return false; }));
    const Identity dave = new_identity(founder.random);
    ASSERT_EQ(accept(founder.authority.roster(), invitation, alice, dave), Verdict::welcome);

    ASSERT_FALSE(founder.authority.appoint("dave"));
    const Deputy appointed(founder, "dave", dave);
    EXPECT_EQ(founder.roster().admins().back().key, crypto::SigningKey(appointed.seed).public_key());
}

TEST_F(Admins, AnAdminCannotWithdrawTheInvitationOfAnAdminWhoseJoinItHasMissed) {
    const Invitation invitation = must(invite(founder.authority, "dave", "main", WallTime(1h), founder.random));
    sync();
    accept(founder.authority.roster(), invitation, alice, stranger);
    const Deputy dave(founder, "dave", stranger);
    must(bob.authority.roster().merge(founder.roster().log().back()->bytes));
    const std::uint64_t before = bob.roster().generation();
    EXPECT_FALSE(bob.authority.withdraw("dave"));
    EXPECT_EQ(bob.roster().generation(), before);
}

TEST_F(Admins, TheLogShowsEachOfTwoPoliciesThatShareAVersion) {
    must(bob.authority.set_policy(as_bytes("rules")));
    const std::size_t before = history(bob.roster()).size();
    Statement twin = static_cast<const Statement&>(*bob.roster().log().back());
    twin.part.data = to_bytes(as_bytes("thief's"));
    twin.part.digest = Reader(crypto::hash({twin.part.data})).array<16>();
    bob.forge(twin);
    EXPECT_EQ(history(bob.roster()).size(), before + 1);
}

TEST_F(Admins, TheLogSaysThatAPolicyIsNotWhole) {
    must(bob.authority.set_policy(as_bytes("rules")));
    EXPECT_EQ(history(bob.roster()).back().text, "applied an access policy");
    Statement spoilt = static_cast<const Statement&>(*bob.roster().log().back());
    for (spoilt.part.data = {0}; policy_of(bob.roster()) == "rules"; ++spoilt.part.data[0]) bob.forge(spoilt);
    EXPECT_EQ(history(bob.roster()).back().text, "applied an access policy, which is not held whole");
}

TEST_F(Admins, AThiefCannotMakeAMemberThinkThatItIsEndedForGood) {
    const Identity dave = new_identity(founder.random);
    must(carol.authority.admit("dave", "main", dave.public_keys()));
    sync();
    Statement contest = place_of("dave");
    contest.keys = stranger.public_keys();
    Statement onto_revoked = place_of("alice");
    onto_revoked.keys = dave.public_keys();
    must(founder.authority.revoke("alice"));
    for (const Statement& statement : {contest, onto_revoked}) bob.forge(statement);
    sync();
    EXPECT_TRUE(founder.roster().awaits_removal(dave.signing.public_key()));
    EXPECT_FALSE(founder.roster().awaits_removal(alice.signing.public_key()));
}

}  // namespace
}  // namespace shoal::trust
