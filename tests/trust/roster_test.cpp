#include "shoal/trust/roster.hpp"

#include <gtest/gtest.h>

#include "shoal/trust/invitation.hpp"
#include "shoal/trust/pull.hpp"
#include "support/founder.hpp"
#include "support/refusal.hpp"

namespace shoal::trust {
namespace {

using test::Founder;
using test::must;

Prefix prefix_of(std::string_view text) {
    return *Prefix::parse(text);
}

Identity new_identity(Random& random) {
    return Identity(crypto::Key::generate(random));
}

/// A second authority with the same key and the roster as it is now, as a restored backup is.
Authority restored_from(Founder& founder, WallTime now = {}) {
    return must(Authority::resume(founder.key, founder.roster(), founder.random, now));
}

/// An admission and its one-time key, which tests may misuse.
struct OpenDoor {
    OpenDoor(Authority& authority, Random& random, std::string_view name, std::string_view group = "main")
        : key(crypto::Key::generate(random)), mesh(authority.roster().authority()) {
        random.fill(ticket);
        serial = must(authority.invite(name, group, key.public_key(), ticket));
    }

    [[nodiscard]] Statement acceptance_of(const Identity& joiner) const {
        const PublicKeys keys = joiner.public_keys();
        const crypto::Signature consent = joiner.signing.sign(consent_message(ticket, keys));
        return {.kind = Kind::acceptance, .serial = serial, .keys = keys, .consent = consent};
    }
    [[nodiscard]] Bytes accept(const Identity& joiner) const { return sign_record(acceptance_of(joiner), key, mesh); }

    crypto::SigningKey key;
    crypto::VerifyKey mesh;
    Ticket ticket{};
    Serial serial{};
};

/// All that a roster answers, as text.
std::string meaning_of(const Roster& roster) {
    std::string text;
    for (const Member& member : roster.members()) {
        const auto holds = [&](const Member* found) { return found != nullptr && found->serial == member.serial; };
        text += fmt::format("{} {} {} {} {} {} {}\n", member.name, member.group, to_string(member.address),
                            to_string(roster.standing(member.serial)), holds(roster.find(member.name)),
                            holds(roster.find(member.address)), holds(roster.find(member.signing_key)));
        EXPECT_EQ(holds(roster.find(member.name)), !member.revoked);
        EXPECT_EQ(holds(roster.find(member.address)), !member.revoked);
        EXPECT_EQ(holds(roster.find(member.signing_key)), !member.revoked);
    }
    for (const Subnet& subnet : roster.subnets()) text += to_string(subnet.prefix) + to_string(subnet.owner) + '\n';
    for (const RecordPointer& admission : roster.invited()) text += admission->name + " invited\n";
    for (const GateKey& gate : roster.gate_keys()) text += to_hex(gate.key.bytes) + '\n';
    for (const std::string& warning : roster.warnings()) text += warning + '\n';
    return text;
}

/// One change among a few names, groups and keys, so that two authorities often clash. Many are refused.
void change_at_random(Authority& authority, Random& random, std::span<const Identity> machines) {
    const std::string name = fmt::format("m{}", random.below(6));
    const std::string group = fmt::format("g{}", random.below(3));
    const Identity& machine = machines[random.below(machines.size())];
    const Prefix prefix{Ip::v4(0xc0a80000 | static_cast<std::uint32_t>(random.below(2)) << 8U), 24};
    Roster& roster = authority.roster();
    switch (random.below(10)) {
    case 0: std::ignore = authority.revoke(name); break;
    case 1: std::ignore = authority.move(name, group); break;
    case 2: std::ignore = authority.add_subnet(name, prefix); break;
    case 3: std::ignore = authority.remove_subnet(name, prefix); break;
    case 4: must(authority.rotate_gate()); break;
    case 5:
        if (const Member* member = roster.find(machine.signing.public_key())) {
            must(roster.merge(sign_leave(machine, *member, roster.authority())));
        }
        break;
    case 6:
        if (roster.find(name) == nullptr) {
            std::ignore = authority.withdraw(name);
            const OpenDoor door(authority, random, name, group);
            if (random.below(3) != 0) must(roster.merge(door.accept(machine)));
        }
        break;
    default: std::ignore = authority.admit(name, group, machine.public_keys());
    }
}

TEST(Roster, MeansTheSameInWhateverOrderItsRecordsArrive) {
    std::size_t clashes = 0;
    for (std::uint64_t seed = 1; seed <= 100; ++seed) {
        Founder founder(seed);
        const Roster empty = founder.roster();
        std::vector<Identity> machines;
        while (machines.size() < 14) machines.push_back(new_identity(founder.random));
        Authority other = restored_from(founder);
        for (int step = 0; step < 50; ++step) {
            change_at_random(step % 2 == 0 ? founder.authority : other, founder.random, machines);
            if (step == 25) other.roster().absorb(founder.roster());
        }
        Roster whole = founder.roster();
        whole.absorb(other.roster());
        clashes += whole.warnings().size();

        std::vector<RecordPointer> records(whole.log().begin(), whole.log().end());
        for (int round = 0; round < 2; ++round) {
            for (std::size_t i = records.size(); i > 1; --i)
                std::swap(records[i - 1], records[founder.random.below(i)]);
            Roster shuffled = empty;
            for (const RecordPointer& record : records) must(shuffled.merge(whole.with_issuers(*record)));
            ASSERT_EQ(shuffled.digest(), whole.digest()) << "seed " << seed;
            ASSERT_EQ(meaning_of(shuffled), meaning_of(whole)) << "seed " << seed;
        }
    }
    EXPECT_GT(clashes, 100U);
}

TEST(Roster, WhateverRecordsItLacksItAcceptsEveryPresentMemberOfOneAuthority) {
    std::size_t displaced = 0;
    for (std::uint64_t seed = 1; seed <= 10; ++seed) {
        // It holds 15 groups of 14, so that addresses and group numbers come round again too.
        Founder founder(seed, "10.77.0.0/24");
        const Roster empty = founder.roster();
        for (int step = 0; step < 150; ++step) {
            const std::string name = fmt::format("m{}", founder.random.below(6));
            const std::string group = fmt::format("g{}", founder.random.below(2) == 0 ? 0 : founder.random.below(40));
            if (founder.roster().find(name) == nullptr) {
                founder.admit(name, group);
            } else {
                must(step % 3 == 0 ? founder.authority.move(name, group) : founder.authority.revoke(name));
            }
        }
        Roster partial = empty;
        for (const RecordPointer& record : founder.roster().log()) {
            if (founder.random.below(2) == 0) must(partial.merge(record->bytes));
        }
        for (const Member& member : founder.roster().members()) {
            const bool accepted = member.revoked || partial.admit(founder.roster().credential(member));
            EXPECT_TRUE(accepted) << member.name << " with seed " << seed;
            displaced += partial.standing(member.serial) == Standing::displaced ? 1U : 0U;
        }
    }
    EXPECT_GT(displaced, 50U);
}

TEST(Roster, AnAddressGivenOutTwiceStaysWithItsFirstHolderAndRaisesAWarning) {
    Founder founder;
    Authority backup = restored_from(founder, WallTime(1000s));
    founder.admit("alice");
    const Identity bob = new_identity(founder.random);
    must(backup.admit("bob", "main", bob.public_keys()));
    const Bytes credential = backup.roster().credential(*backup.roster().find("bob"));

    backup.roster().absorb(founder.roster());
    EXPECT_EQ(backup.roster().find(Address{Group{1}, 1})->name, "alice");
    EXPECT_EQ(backup.roster().standing(bob.signing.public_key()), Standing::displaced);
    EXPECT_TRUE(backup.roster().warnings().at(0).starts_with("bob was given the address of alice"));
    EXPECT_FALSE(founder.authority.roster().admit(credential));

    must(backup.revoke("bob"));
    EXPECT_TRUE(backup.roster().warnings().empty());
    EXPECT_NE(backup.roster().find("alice"), nullptr);
}

TEST(Roster, ANameThatIsUsedAgainWinsItsHolderNoOtherMembersAddress) {
    Founder founder;
    Authority backup = restored_from(founder, WallTime(1000s));
    founder.admit("alice");
    const Identity carol = founder.admit("carol");
    must(backup.admit("dave", "main", new_identity(founder.random).public_keys()));
    must(backup.revoke("dave"));
    const Member dave = must(backup.admit("dave", "main", new_identity(founder.random).public_keys()));
    ASSERT_EQ(dave.address, founder.member("carol").address);
    backup.roster().absorb(founder.roster());
    EXPECT_EQ(backup.roster().standing(carol.signing.public_key()), Standing::member);
    EXPECT_EQ(backup.roster().standing(dave.serial), Standing::displaced);
}

TEST(Roster, OneThatLacksTheEndOfAReplacedMemberAsksForRecordsAndNotForARevocation) {
    Founder founder;
    founder.admit("bob");
    Roster stale = founder.roster();
    must(founder.authority.revoke("bob"));
    founder.admit("bob");
    must(stale.merge(founder.roster().credential(founder.member("bob"))));
    const std::string warning = stale.warnings().at(0);
    EXPECT_TRUE(warning.contains("roster import") && warning.contains("10.77.1.1")) << warning;
    EXPECT_FALSE(warning.contains("shoal revoke")) << warning;
}

TEST(Roster, ARevocationIsPermanentButFreesTheName) {
    Founder founder;
    const Identity bob = founder.admit("bob");
    founder.admit("carol");
    must(founder.authority.add_subnet("bob", prefix_of("192.168.1.0/24")));
    Roster bobs = founder.roster();
    const Bytes credential = bobs.credential(founder.member("bob"));
    must(founder.authority.revoke("Bob"));

    Roster carols = founder.roster();
    const auto refused = carols.admit(credential);
    ASSERT_FALSE(refused);
    EXPECT_EQ(refused.error().reason, "bob was revoked");
    EXPECT_EQ(must(carols.merge(bobs.encode())), 0U);
    EXPECT_TRUE(carols.subnets().empty());
    must(bobs.merge(refused.error().proof));
    EXPECT_EQ(bobs.standing(bob.signing.public_key()), Standing::revoked);

    EXPECT_REFUSED(founder.authority.admit("robert", "main", bob.public_keys()), "cannot be used again");
    founder.admit("bob");
    EXPECT_EQ(founder.member("bob").address.host, 3);
    EXPECT_TRUE(founder.roster().subnets().empty());
}

TEST(Roster, AMovedMemberKeepsItsKeysAndSubnetsAndIsToldItsNewAddress) {
    Founder founder;
    const Identity bob = founder.admit("bob");
    must(founder.authority.add_subnet("bob", prefix_of("192.168.1.0/24")));
    Roster bobs = founder.roster_of("bob");
    const Address moved = must(founder.authority.move("bob", "ops")).address;
    EXPECT_EQ(moved, (Address{Group{2}, 1}));
    EXPECT_EQ(founder.roster().find(Address{Group{1}, 1}), nullptr);
    EXPECT_EQ(founder.roster().subnets().at(0).owner, moved);

    const auto refused = founder.authority.roster().admit(bobs.credential(*bobs.find("bob")));
    must(bobs.merge(refused.error().proof));
    EXPECT_EQ(bobs.find(bob.signing.public_key())->address, moved);
    EXPECT_TRUE(founder.authority.roster().admit(bobs.credential(*bobs.find("bob"))));
}

TEST(Roster, AnOldOneTimeKeyCannotMintASecondMember) {
    Founder founder;
    const OpenDoor door(founder.authority, founder.random, "bob");
    const Roster before = founder.roster();
    const Identity bob = new_identity(founder.random);
    Roster& roster = founder.authority.roster();
    must(roster.merge(door.accept(bob)));
    const std::uint64_t generation = roster.generation();

    for (int i = 0; i < 10; ++i) {
        Roster thiefs = before;
        must(thiefs.merge(door.accept(new_identity(founder.random))));
        EXPECT_EQ(roster.admit(thiefs.credential(*thiefs.find("bob"))).error().reason,
                  "the invitation of bob was used for a second key");
    }
    EXPECT_EQ(roster.generation(), generation + 1);
    EXPECT_EQ(roster.find("bob")->signing_key, bob.signing.public_key());
    EXPECT_TRUE(roster.warnings().at(0).starts_with("the invitation of bob was used for a second key"));
}

TEST(Roster, MembersThatWereGivenDifferentKeysForOneInvitationAllWarnOfIt) {
    Founder founder;
    const OpenDoor door(founder.authority, founder.random, "bob");
    Roster west = founder.roster();
    Roster east = west;
    Roster newcomer = west;
    must(west.merge(door.accept(new_identity(founder.random))));
    must(east.merge(door.accept(new_identity(founder.random))));
    EXPECT_NE(west.digest(), east.digest());

    must(west.merge(east.encode()));
    must(east.merge(west.encode()));
    must(newcomer.merge(west.with_issuers(*west.log().back())));
    EXPECT_EQ(west.digest(), east.digest());
    EXPECT_EQ(newcomer.find("bob")->signing_key, west.find("bob")->signing_key);
    for (const Roster& roster : {west, east, newcomer}) EXPECT_EQ(roster.warnings().size(), 1U);
}

TEST(Roster, AMemberCannotKeepItsLeaveOutWithOneThatHasNoEffect) {
    Founder founder;
    const Identity mallory = founder.admit("mallory");
    Roster& roster = founder.authority.roster();
    const Member member = founder.member("mallory");
    const Writer inert =
        Writer().bytes(encode_fields({.kind = Kind::leave, .serial = member.serial})).field(0xf0, Bytes{1});
    EXPECT_FALSE(roster.merge(sign_record(Kind::leave, inert.view(), mallory.signing, roster.authority())));
    must(roster.merge(sign_leave(mallory, member, roster.authority())));
    EXPECT_EQ(roster.standing(member.serial), Standing::left);
    must(founder.authority.revoke("mallory"));
    EXPECT_EQ(roster.standing(member.serial), Standing::revoked);
}

TEST(Roster, AWithdrawnInvitationAdmitsNobody) {
    Founder founder;
    const OpenDoor door(founder.authority, founder.random, "bob");
    Roster late = founder.roster();
    must(founder.authority.withdraw("bob"));
    must(late.merge(door.accept(new_identity(founder.random))));
    EXPECT_FALSE(founder.authority.roster().admit(late.credential(*late.find("bob"))));
    EXPECT_EQ(founder.roster().find("bob"), nullptr);
}

TEST(Roster, AnInviterCannotEnrolAnotherMembersKey) {
    Founder founder;
    const OpenDoor door(founder.authority, founder.random, "mallory");
    const OpenDoor alices(founder.authority, founder.random, "alice");
    Statement copied = alices.acceptance_of(new_identity(founder.random));
    copied.serial = door.serial;
    EXPECT_REFUSED(founder.authority.roster().merge(sign_record(copied, door.key, door.mesh)), "bad signature");
}

TEST(Roster, AMemberCanSignOnlyItsOwnLeaveAndOnlyOnce) {
    Founder founder;
    founder.admit("alice");
    const Identity mallory = founder.admit("mallory");
    Roster roster = founder.roster();
    const Member alice = founder.member("alice");
    for (const Kind kind : {Kind::revocation, Kind::withdrawal, Kind::leave, Kind::gate, Kind{77}}) {
        EXPECT_FALSE(
            roster.merge(sign_record({.kind = kind, .serial = alice.serial}, mallory.signing, roster.authority())));
    }
    EXPECT_EQ(roster.digest(), founder.roster().digest());

    const Bytes fields = encode_fields({.kind = Kind::leave, .serial = founder.member("mallory").serial});
    for (std::uint8_t variant = 0; variant < 10; ++variant) {
        const Writer padded = Writer().bytes(fields).field(0x70, Bytes{variant});
        must(roster.merge(sign_record(Kind::leave, padded.view(), mallory.signing, roster.authority())));
    }
    EXPECT_EQ(roster.generation(), founder.roster().generation() + 1);
    EXPECT_EQ(roster.standing(mallory.signing.public_key()), Standing::left);
}

TEST(Roster, RefusesEveryAlteredByteAndAnotherMeshsMembers) {
    Founder founder;
    const Roster empty = founder.roster();
    founder.admit("alice");
    const Bytes credential = founder.roster().credential(founder.member("alice"));
    for (std::size_t i = 0; i < credential.size(); ++i) {
        Bytes altered = credential;
        altered[i] ^= 1U;
        Roster roster = empty;
        EXPECT_FALSE(roster.admit(altered)) << "byte " << i;
        EXPECT_EQ(roster.generation(), empty.generation());
    }
    EXPECT_FALSE(Founder(2).authority.roster().admit(credential));
    EXPECT_EQ(Roster(empty).admit(credential).value()->name, "alice");
}

TEST(Roster, TheLongestNamesFitAHandshakeAndTheirProofsAMessage) {
    Founder founder;
    const std::string name(63, 'n');
    const OpenDoor door(founder.authority, founder.random, name, std::string(63, 'g'));
    const Identity identity = new_identity(founder.random);
    Roster& roster = founder.authority.roster();
    must(roster.merge(door.accept(identity)));
    const Bytes credential = roster.credential(founder.member(name));
    EXPECT_LE(credential.size(), max_credential);

    Roster stranger = must(Roster::create(roster.authority(), roster.welcome(founder.member(name))));
    must(roster.merge(sign_leave(identity, founder.member(name), roster.authority())));
    const Bytes proof = roster.admit(credential).error().proof;
    EXPECT_LE(proof.size(), max_roster_body);
    EXPECT_EQ(must(stranger.merge(proof)), 1U);
}

TEST(Roster, KeepsWhatALaterVersionAddsAndObeysOnlyWhatItUnderstands) {
    Founder founder;
    founder.admit("alice");
    founder.admit("bob");
    const crypto::SigningKey key(founder.key);
    const auto revocation = [&](std::string_view name, std::uint8_t extra) {
        Writer fields;
        fields.field(extra, as_bytes("new"))
            .bytes(encode_fields({.kind = Kind::revocation, .serial = founder.member(name).serial}));
        return sign_record(Kind::revocation, fields.view(), key, key.public_key());
    };
    Writer later;
    later.bytes(revocation("alice", 0x70)).bytes(revocation("bob", 0xf0));
    later.bytes(sign_record(Kind{99}, Writer().field(1, as_bytes("new")).view(), key, key.public_key()));

    Roster roster = founder.roster();
    EXPECT_EQ(must(roster.merge(later.view())), 3U);
    EXPECT_EQ(roster.find("alice"), nullptr);
    EXPECT_NE(roster.find("bob"), nullptr);
    EXPECT_TRUE(roster.warnings().at(0).starts_with("2 of the roster's records need a later version"));
    EXPECT_TRUE(as_text(roster.encode()).ends_with(as_text(later.view())));
}

TEST(Roster, ACopyIsUntouchedByLaterChanges) {
    Founder founder;
    founder.admit("alice");
    const Roster copy = founder.roster();
    const Member* alice = copy.find("alice");
    must(founder.authority.revoke("alice"));
    EXPECT_EQ(copy.find("alice"), alice);
    EXPECT_FALSE(alice->revoked);
}

TEST(Roster, AStoredAcceptanceWithoutItsAdmissionMakesNoMember) {
    Founder founder;
    Writer run;
    run.bytes(founder.roster().encode());
    const OpenDoor door(founder.authority, founder.random, "bob");
    must(founder.authority.roster().merge(door.accept(new_identity(founder.random))));
    must(founder.authority.add_subnet("bob", prefix_of("192.168.1.0/24")));
    for (const RecordPointer& record : founder.roster().log().last(2)) run.bytes(record->bytes);
    const Roster roster = must(Roster::restore(door.mesh, run.view()));
    EXPECT_EQ(roster.standing(door.serial), Standing::unknown);
    EXPECT_TRUE(roster.subnets().empty());
}

TEST(Roster, SalvagesEveryRecordThatDamageSpared) {
    Founder founder;
    Roster roster = founder.roster();
    for (int i = 0; i < 10; ++i) founder.admit(fmt::format("m{}", i));
    Bytes damaged = founder.roster().encode();
    damaged.erase(damaged.begin() + 600, damaged.begin() + 610);
    roster.salvage(damaged);
    EXPECT_EQ(roster.members().size(), 9U);
}

}  // namespace
}  // namespace shoal::trust
