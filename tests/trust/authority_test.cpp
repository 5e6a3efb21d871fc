#include "shoal/trust/authority.hpp"

#include <gtest/gtest.h>

#include "support/founder.hpp"
#include "support/refusal.hpp"

namespace shoal::trust {
namespace {

using test::Founder;
using test::must;

Result<Member> admit_stranger(Founder& founder, std::string_view name, std::string_view group = "main") {
    return founder.authority.admit(name, group, Identity(crypto::Key::generate(founder.random)).public_keys());
}

TEST(Authority, ANameIsADnsLabel) {
    Founder founder;
    EXPECT_EQ(must(admit_stranger(founder, "Bob", "OPS")).name, "bob");
    EXPECT_EQ(founder.member("BOB").group, "ops");
    EXPECT_REFUSED(admit_stranger(founder, "bOb"), "the name bob is taken");
    for (const std::string& name :
         {std::string(64, 'a'), {}, {"bob's"}, {"a.b"}, {"-a"}, {"a-"}, {"é"}, {"a b"}, {"a_b"}}) {
        EXPECT_REFUSED(admit_stranger(founder, name), "1 to 63 letters");
        EXPECT_REFUSED(admit_stranger(founder, "carol", name), "1 to 63 letters");
    }
    EXPECT_REFUSED(founder.authority.revoke("bbo"), "did you mean \"bob\"?");
}

TEST(Authority, SigningTheSameRequestAgainChangesNothing) {
    Founder founder;
    const Identity bob = founder.admit("bob");
    const std::uint64_t generation = founder.roster().generation();
    EXPECT_TRUE(founder.authority.admit("bob", "main", bob.public_keys()));
    EXPECT_REFUSED(founder.authority.admit("robert", "main", bob.public_keys()), "already a member, as bob");
    EXPECT_EQ(founder.roster().generation(), generation);
}

TEST(Authority, AFullGroupSaysSoAndAnOldAddressIsUsedLast) {
    Founder founder(1, "192.168.7.0/24");
    founder.admit("m1");
    must(founder.authority.revoke("m1"));
    must(founder.authority.invite("m2", "main", {}, {}));
    for (int host = 3; host <= 14; ++host) {
        EXPECT_EQ(must(admit_stranger(founder, fmt::format("m{}", host))).address.host, host);
    }
    EXPECT_EQ(must(admit_stranger(founder, "again")).address.host, 1);
    EXPECT_REFUSED(admit_stranger(founder, "extra"), "the group main is full: it holds 14");
}

TEST(Authority, GroupsAreNumberedFromOneAndAnEmptyOneIsUsedLast) {
    Founder founder(1, "192.168.7.0/24");
    for (std::uint16_t group = 1; group <= 15; ++group) {
        const std::string name = fmt::format("g{}", group);
        EXPECT_EQ(must(admit_stranger(founder, name, name)).address.group, Group{group});
    }
    EXPECT_REFUSED(admit_stranger(founder, "late", "late"), "holds 15 groups");
    must(founder.authority.revoke("g4"));
    EXPECT_EQ(must(admit_stranger(founder, "late", "late")).address, (Address{Group{4}, 2}));
    EXPECT_REFUSED(admit_stranger(founder, "g4", "g4"), "holds 15 groups");
}

TEST(Authority, ALargerNetworkHoldsLargerGroups) {
    Founder founder(1, "10.76.0.0/15");
    for (int i = 1; i <= 340; ++i) founder.admit(fmt::format("m{}", i));
    EXPECT_EQ(to_string(founder.roster().plan().ip(founder.member("m340").address)), "10.76.3.84");
}

TEST(Authority, AddRemoveAddOfASubnetLeavesItAssigned) {
    Founder founder;
    founder.admit("alice");
    founder.admit("bob");
    const Prefix office = *Prefix::parse("192.168.1.0/24");
    must(founder.authority.add_subnet("bob", office));
    must(founder.authority.add_subnet("alice", office));
    EXPECT_EQ(founder.roster().subnets().at(1).owner, founder.member("alice").address)
        << "the later router comes second";
    EXPECT_TRUE(founder.roster().warnings().empty());
    must(founder.authority.remove_subnet("alice", office));
    must(founder.authority.remove_subnet("bob", office));
    EXPECT_TRUE(founder.roster().subnets().empty());
    EXPECT_REFUSED(founder.authority.remove_subnet("bob", office), "does not route");
    must(founder.authority.add_subnet("bob", office));
    EXPECT_EQ(founder.roster().subnets().size(), 1U);

    for (const char* name : {"alice", "bob"}) must(founder.authority.add_subnet(name, *Prefix::parse("0.0.0.0/0")));
    EXPECT_EQ(founder.roster().subnets().size(), 3U);
    EXPECT_REFUSED(founder.authority.add_subnet("bob", *Prefix::parse("10.77.1.0/24")), "mesh's own network");
    EXPECT_REFUSED(founder.authority.add_subnet("bob", *Prefix::parse("10.0.0.1/24")), "did you mean 10.0.0.0/24");
    EXPECT_REFUSED(founder.authority.add_subnet("bob", *Prefix::parse("fe80::/64")), "cannot be routed");
}

TEST(Authority, RevokingAnInviterWithdrawsItsInvitationsAlone) {
    Founder founder;
    for (const char* inviter : {"alice", "mallory"}) {
        founder.admit(inviter);
        must(founder.authority.invite(fmt::format("guest-of-{}", inviter), "main", {}, {},
                                      {founder.member(inviter).serial}));
    }
    must(founder.authority.revoke("mallory"));
    ASSERT_EQ(founder.roster().invited().size(), 1U);
    EXPECT_EQ(founder.roster().invited()[0]->name, "guest-of-alice");
}

TEST(Authority, TheTwoNewestGateKeysHold) {
    Founder founder;
    for (int i = 0; i < 2; ++i) must(founder.authority.rotate_gate());
    const auto keys = founder.roster().gate_keys();
    ASSERT_EQ(keys.size(), 2U);
    EXPECT_EQ(keys[0].number, 3);
    EXPECT_EQ(keys[1].number, 2);
    EXPECT_NE(keys[0].key.bytes, keys[1].key.bytes);
}

TEST(Authority, RefusesANetworkThatCannotHoldAMesh) {
    SeededRandom random(1);
    const auto found = [&](const char* network) { return Authority::found({}, {*Prefix::parse(network)}, random); };
    EXPECT_REFUSED(found("10.0.0.0/25"), "/8 to /24");
    EXPECT_REFUSED(found("fd00::/16"), "IPv4 network");
    EXPECT_REFUSED(found("10.1.2.3/16"), "did you mean 10.1.0.0/16");
    EXPECT_REFUSED(found("127.0.0.0/16"), "reserved");
}

TEST(AddressPlan, MapsEachSizeOfNetworkBothWays) {
    for (std::uint8_t length = 8; length <= 24; ++length) {
        const AddressPlan plan{{Ip::v4(0x0a000000), length}, *Prefix::parse("fd01:203:405::/48")};
        for (const Address address : {resolver_address, Address{Group{plan.max_groups()}, plan.max_hosts()}}) {
            EXPECT_TRUE(plan.network.contains(plan.ip(address)));
            EXPECT_TRUE(plan.subnet(address.group).contains(plan.ip(address)));
            EXPECT_EQ(plan.address(plan.ip(address)), address);
            EXPECT_EQ(plan.address(plan.ip6(address)), address);
        }
        EXPECT_FALSE(plan.address(Ip::v4(0x0a000000 + (1U << (32U - length)))));
        EXPECT_FALSE(plan.address(*Ip::parse("fd01:203:406:1::1")));
        EXPECT_EQ(plan.address(*Ip::parse("fd01:203:405:1:1::1")), Address{});
    }
}

}  // namespace
}  // namespace shoal::trust
