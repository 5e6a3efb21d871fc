#include "shoal/host/nat64.hpp"

#include <gtest/gtest.h>

#include "shoal/host/intent.hpp"

namespace shoal::host {
namespace {

std::string prefix_among(std::initializer_list<const char*> texts) {
    std::vector<Ip> addresses;
    for (const char* text : texts) addresses.push_back(Ip::parse(text).value());
    const auto prefix = nat64_prefix_in(addresses);
    return prefix ? to_string(*prefix) : "none";
}

/// The prefixes of RFC 6052, section 2.4.
TEST(Nat64, APrefixOfEachLengthIsFound) {
    EXPECT_EQ(prefix_among({"2001:db8:c000:aa::"}), "2001:db8::/32");
    EXPECT_EQ(prefix_among({"2001:db8:1c0:0:aa::"}), "2001:db8:100::/40");
    EXPECT_EQ(prefix_among({"2001:db8:122:c000:0:aa00::"}), "2001:db8:122::/48");
    EXPECT_EQ(prefix_among({"2001:db8:122:3c0:0:aa::"}), "2001:db8:122:300::/56");
    EXPECT_EQ(prefix_among({"2001:db8:122:344:c0:0:aa00:0"}), "2001:db8:122:344::/64");
    EXPECT_EQ(prefix_among({"2001:db8:122:344::192.0.0.170"}), "2001:db8:122:344::/96");
    EXPECT_EQ(prefix_among({"192.0.0.170", "64:ff9b::192.0.0.171"}), "64:ff9b::/96");
}

TEST(Nat64, APrefixMayHoldTheWellKnownAddressItself) {
    EXPECT_EQ(prefix_among({"2001:db8:c000:aa::192.0.0.170"}), "2001:db8:c000:aa::/96");
}

TEST(Nat64, TheOrderOfTheAnswersDoesNotMatter) {
    EXPECT_EQ(prefix_among({"64:ff9b::c000:aa", "2001:db8::c000:aa"}),
              prefix_among({"2001:db8::c000:aa", "64:ff9b::c000:aa"}));
}

TEST(Nat64, OtherAnswersGiveNoPrefix) {
    EXPECT_EQ(prefix_among({"192.0.0.170", "::192.0.0.170", "2001:db8::1", "ff02::c000:aa", "fe80::c000:aa",
                            "2001:db8:122:344:0:c0:0:aa00"}),
              "none");
}

TEST(Nat64, ItIsNeededWhereNoUplinkCarriesIpv4) {
    std::vector<mesh::Interface> interfaces{{.addresses = {*Prefix::parse("2001:db8::2/64")}},
                                            {.addresses = {*Prefix::parse("192.0.0.2/29")}}};
    EXPECT_FALSE(needs_nat64(interfaces));
    interfaces[0].metric6 = 1024;
    EXPECT_TRUE(needs_nat64(interfaces));
    interfaces[1].metric = 100;
    EXPECT_FALSE(needs_nat64(interfaces));
    interfaces[1].tunnel = true;
    EXPECT_TRUE(needs_nat64(interfaces));
    interfaces[1] = {.addresses = {*Prefix::parse("169.254.7.7/16")}, .metric = 1002};
    EXPECT_TRUE(needs_nat64(interfaces));
}

TEST(Clat, NoDhcpServerCanMakeAnUplinkPassForOne) {
    mesh::Interface interface{.addresses = {*Prefix::parse("192.0.0.1/32")}};
    EXPECT_FALSE(is_clat(interface));
    interface.tunnel = true;
    EXPECT_TRUE(is_clat(interface));
    interface.addresses = {*Prefix::parse("192.0.0.9/24")};
    EXPECT_FALSE(is_clat(interface));
}

}  // namespace
}  // namespace shoal::host
