#include <gtest/gtest.h>

#include "world/traffic.hpp"

namespace shoal::test {
namespace {

class Subnets : public testing::Test {
protected:
    void SetUp() override {
        laptop.settings.accept_subnets = true;
        world.wire(laptop, office);
        world.wire(office, lab);
        world.start_all();
    }

    void grant(const Machine& owner, std::string_view prefix) {
        must(world.founder.authority.add_subnet(owner.name, *Prefix::parse(prefix)));
        world.inform(office);
        world.run(1s);
    }

    Bytes to(std::string_view ip) { return numbered_packet(laptop.overlay_ip(), *Ip::parse(ip), world.random.u64()); }
    Bytes from(std::string_view ip) { return numbered_packet(*Ip::parse(ip), laptop.overlay_ip(), world.random.u64()); }

    World world;
    Machine& laptop = world.add_wired("laptop");
    Machine& office = world.add_wired("office");
    Machine& lab = world.add_wired("lab");
};

TEST_F(Subnets, TheLongestMatchDecidesWhereAPacketGoesAndWhoMaySendIt) {
    grant(office, "192.168.0.0/16");
    grant(lab, "192.168.7.0/24");
    EXPECT_TRUE(carries(world, laptop, office, to("192.168.1.1")));
    EXPECT_TRUE(carries(world, laptop, lab, to("192.168.7.1")));
    EXPECT_TRUE(carries(world, lab, laptop, from("192.168.7.1")));
    EXPECT_FALSE(carries(world, office, laptop, from("192.168.7.1")));
    EXPECT_EQ(laptop.count("bad_source"), 1U);
}

TEST_F(Subnets, AMemberThatDoesNotAcceptThemNeitherRoutesNorHearsThem) {
    grant(office, "192.168.0.0/16");
    laptop.settings.accept_subnets = false;
    world.reconfigure(laptop);
    EXPECT_TRUE(laptop.node->routed_prefixes().empty());
    EXPECT_FALSE(carries(world, office, laptop, from("192.168.1.1")));
}

TEST_F(Subnets, OnlyTheChosenExitCarriesTheRestAndItsRoutesOutlastIt) {
    grant(office, "0.0.0.0/0");
    grant(lab, "0.0.0.0/0");
    EXPECT_TRUE(laptop.node->routed_prefixes().empty());
    laptop.settings.exit = "lab";
    world.reconfigure(laptop);
    EXPECT_TRUE(carries(world, laptop, lab, to("203.0.113.5")));
    EXPECT_TRUE(carries(world, lab, laptop, from("203.0.113.5")));
    EXPECT_FALSE(carries(world, office, laptop, from("203.0.113.5")));

    must(world.founder.authority.revoke("lab"));
    world.inform(laptop);
    EXPECT_EQ(laptop.node->routed_prefixes().size(), 2U);
    EXPECT_TRUE(world.warns(laptop, "blocked"));
    EXPECT_FALSE(carries(world, laptop, office, to("203.0.113.5")));
    EXPECT_EQ(icmp_errors(laptop), 1U);
}

TEST_F(Subnets, ALanThatClaimsHalfTheInternetTakesNothingOutOfTheTunnel) {
    grant(office, "203.0.113.0/24");
    grant(lab, "0.0.0.0/0");
    laptop.settings.exit = "lab";
    laptop.more_interfaces = {{5, "wlan0", {*Prefix::parse("192.168.1.5/1")}, true}};
    world.start(laptop);
    world.run(3s);
    EXPECT_TRUE(carries(world, laptop, office, to("203.0.113.5")));
    EXPECT_TRUE(carries(world, laptop, lab, to("192.0.2.1")));
}

TEST_F(Subnets, APrefixYieldsToTheLanThatTheLaptopIsOnAndReturnsWhenItLeaves) {
    grant(office, "192.168.1.0/24");
    world.move(laptop, &world.lan("192.168.1.0/24", Nat::cone()));
    EXPECT_TRUE(laptop.node->routed_prefixes().empty());
    EXPECT_TRUE(world.warns(laptop, "office's 192.168.1.0/24"));
    EXPECT_FALSE(carries(world, office, laptop, from("192.168.1.9")));
    world.move(laptop, &world.lan("192.168.2.0/24", Nat::cone()));
    world.run(2s);
    EXPECT_TRUE(carries(world, laptop, office, to("192.168.1.9")));
}

}  // namespace
}  // namespace shoal::test
