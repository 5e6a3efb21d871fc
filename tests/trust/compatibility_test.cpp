// frozen.txt holds one sample of each format as the first version to have it wrote it. Add to it, but
// never change what is there.
#include <gtest/gtest.h>

#include <fstream>

#include "shoal/trust/grant.hpp"
#include "shoal/trust/invitation.hpp"
#include "shoal/trust/paste.hpp"
#include "shoal/trust/pull.hpp"
#include "support/founder.hpp"
#include "support/refusal.hpp"

namespace shoal::trust {
namespace {

using test::must;

struct Frozen : testing::Test {
    Frozen() {
        std::ifstream file(SHOAL_SOURCE_DIR "/tests/trust/frozen.txt");
        for (std::string name, value; file >> name >> value;) {
            samples[name] = value.starts_with("shoal-") ? must(decode_paste(value)).payload : from_hex(value).value();
        }
    }

    [[nodiscard]] Fields stored(const std::string& name, Format format) const {
        return must(open_stored(format, samples.at(name)));
    }

    /// Alice, bob and carol have the seeds of all ones, twos and threes.
    static Identity identity(std::uint8_t number) {
        crypto::Key seed;
        seed.bytes.fill(number);
        return Identity(seed);
    }

    std::map<std::string, Bytes> samples;
};

TEST_F(Frozen, KeysStillBelongToTheirMembership) {
    const Fields membership = stored("membership", Format::membership);
    const Roster roster = must(read_roster(membership));
    const Identity alice(must(read_seed(stored("member_key", Format::member_key))));
    EXPECT_EQ(roster.find(alice.signing.public_key())->dh_key, alice.dh.public_key());
    EXPECT_EQ(as_text(membership.first(stored_field::way_in).rest()), "vps.example.org:7462");
    EXPECT_EQ(crypto::SigningKey(must(read_seed(stored("authority_key", Format::authority_key)))).public_key(),
              roster.authority());
    EXPECT_EQ(to_hex(stored("contacts", Format::contacts).first(stored_field::contacts).rest()), "010203");
}

TEST_F(Frozen, ARosterWithEveryKindOfRecordMeansTheSame) {
    const Roster roster = must(read_roster(stored("roster", Format::roster)));
    std::string members;
    for (const Member& member : roster.members()) {
        members += fmt::format("{} {} {} {}; ", member.name, member.group, to_string(roster.plan().ip(member.address)),
                               to_string(roster.standing(member.serial)));
    }
    EXPECT_EQ(members,
              "alice main 10.77.1.1 member; bob ops 10.77.2.1 member; carol main 10.77.1.3 revoked; "
              "dave main 10.77.1.4 left; ");
    EXPECT_EQ(to_string(roster.subnets().at(0).prefix), "192.168.1.0/24");
    EXPECT_EQ(roster.gate_keys().front().number, 2);
    EXPECT_EQ(roster.horizon(), 3);
    EXPECT_TRUE(roster.invited().empty());
    EXPECT_EQ(encode_roster_file(roster), samples.at("roster"));
}

TEST_F(Frozen, ALaterHolderOfANameStillReplacesTheEarlier) {
    const Roster whole = must(read_roster(stored("namesakes", Format::roster)));
    Writer all_but_the_revocation;
    for (const RecordPointer& record : whole.log()) {
        if (record->kind != Kind::revocation) all_but_the_revocation.bytes(record->bytes);
    }
    const Roster partial = must(Roster::create(whole.authority(), all_but_the_revocation.view()));
    EXPECT_EQ(partial.generation() + 1, whole.generation());
    EXPECT_EQ(to_string(partial.plan().ip(partial.find("bob")->address)), "10.77.1.3");
}

TEST_F(Frozen, ReconciliationGetsTheSameReplies) {
    const Roster roster = must(read_roster(stored("roster", Format::roster)));
    const auto body = [&](const std::string& name) {
        return Reader(Reader(samples.at(name)).field()->value.subspan(4));
    };
    EXPECT_EQ(answer_compare(roster, 1, body("compare")), samples.at("ids"));
    EXPECT_EQ(answer_fetch(roster, 2, body("fetch")), samples.at("records"));
}

TEST_F(Frozen, AnOldTokenAndAnOldGrantStillAdmit) {
    const Token token = must(parse_token(samples.at("token")));
    EXPECT_EQ(token.ways_in, (std::vector<std::string>{"192.0.2.1:7462", "vps.example.org:7462"}));
    EXPECT_NE(must(open_join_answer(token, identity(2), samples.at("join_answer")).value()).find("bob"), nullptr);

    Roster inviters = must(read_roster(stored("backup", Format::backup)));
    const Invitation invitation = must(read_invitations(stored("invitations", Format::invitations))).at(0);
    const JoinRequest request = JoinRequest::open(identity(1), samples.at("join_request")).value();
    EXPECT_TRUE(request.uses(invitation, inviters));
    EXPECT_EQ(request.judge(invitation, inviters, WallTime(1'800'000'000s)), Verdict::expired);
    EXPECT_EQ(request.judge(invitation, inviters, WallTime(1'799'999'999s)), Verdict::welcome);

    EXPECT_EQ(must(parse_request(samples.at("request"))), identity(3).public_keys());
    EXPECT_NE(must(open_grant(identity(3), samples.at("grant"))).find("carol"), nullptr);
}

TEST_F(Frozen, UnknownFieldsAreSkippedUnlessEssential) {
    const auto with_field = [](std::uint8_t type, ByteView rest) {
        return Writer().field(type, as_bytes("new")).bytes(rest);
    };
    EXPECT_TRUE(parse_token(with_field(0x70, samples.at("token")).view()));
    EXPECT_TRUE(parse_request(with_field(0x70, samples.at("request")).view()));
    EXPECT_REFUSED(parse_token(with_field(0xf0, samples.at("token")).view()), "later version");

    const Writer key = seed_fields({});
    const Bytes later = seal_stored(Format::member_key, with_field(0x70, key.view()));
    EXPECT_TRUE(read_seed(must(open_stored(Format::member_key, later))));
    EXPECT_REFUSED(open_stored(Format::member_key, seal_stored(Format::member_key, with_field(0xf0, key.view()))),
                   "later version");
}

}  // namespace
}  // namespace shoal::trust
