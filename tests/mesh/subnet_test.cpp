#include <gtest/gtest.h>

#include "shoal/packet/icmp.hpp"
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

    void assign(const Machine& owner, std::string_view prefix) {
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
    assign(office, "192.168.0.0/16");
    assign(lab, "192.168.7.0/24");
    EXPECT_TRUE(carries(world, laptop, office, to("192.168.1.1")));
    EXPECT_TRUE(carries(world, laptop, lab, to("192.168.7.1")));
    EXPECT_TRUE(carries(world, lab, laptop, from("192.168.7.1")));
    EXPECT_FALSE(carries(world, office, laptop, from("192.168.7.1")));
    EXPECT_EQ(laptop.count("bad_source"), 1U);
}

TEST_F(Subnets, AMemberThatDoesNotAcceptThemNeitherRoutesNorHearsThem) {
    assign(office, "192.168.0.0/16");
    laptop.settings.accept_subnets = false;
    world.reconfigure(laptop);
    EXPECT_TRUE(laptop.node->steering().routed.empty());
    EXPECT_FALSE(carries(world, office, laptop, from("192.168.1.1")));
}

TEST_F(Subnets, OnlyTheChosenExitCarriesTheRestAndItsRoutesOutlastIt) {
    assign(office, "0.0.0.0/0");
    assign(lab, "0.0.0.0/0");
    EXPECT_TRUE(laptop.node->steering().routed.empty());
    laptop.settings.exit = "lab";
    world.reconfigure(laptop);
    EXPECT_TRUE(carries(world, laptop, lab, to("203.0.113.5")));
    EXPECT_TRUE(carries(world, lab, laptop, from("203.0.113.5")));
    EXPECT_FALSE(carries(world, office, laptop, from("203.0.113.5")));

    must(world.founder.authority.revoke("lab"));
    world.inform(laptop);
    EXPECT_EQ(laptop.node->steering().routed.size(), 2U);
    EXPECT_TRUE(world.warns(laptop, "blocked"));
    EXPECT_FALSE(carries(world, laptop, office, to("203.0.113.5")));
    EXPECT_EQ(icmp_errors(laptop), 1U);
}

TEST_F(Subnets, ALanThatClaimsHalfTheInternetTakesNothingOutOfTheTunnel) {
    assign(office, "203.0.113.0/24");
    assign(lab, "0.0.0.0/0");
    laptop.settings.exit = "lab";
    laptop.more_interfaces = {{5, "wlan0", {*Prefix::parse("192.168.1.5/1")}, true}};
    world.start(laptop);
    world.run(3s);
    EXPECT_TRUE(carries(world, laptop, office, to("203.0.113.5")));
    EXPECT_TRUE(carries(world, laptop, lab, to("192.0.2.1")));
}

TEST_F(Subnets, APrefixYieldsToTheLanThatTheLaptopIsOnAndReturnsWhenItLeaves) {
    assign(office, "192.168.1.0/24");
    world.move(laptop, &world.lan("192.168.1.0/24", Nat::cone()));
    EXPECT_TRUE(laptop.node->steering().routed.empty());
    EXPECT_TRUE(world.warns(laptop, "office's 192.168.1.0/24"));
    EXPECT_FALSE(carries(world, office, laptop, from("192.168.1.9")));
    world.move(laptop, &world.lan("192.168.2.0/24", Nat::cone()));
    world.run(2s);
    EXPECT_TRUE(carries(world, laptop, office, to("192.168.1.9")));
}

TEST_F(Subnets, AnExitSpeaksForNoOtherMembersSubnetNorForTheLan) {
    assign(lab, "0.0.0.0/0");
    assign(lab, "10.9.0.0/16");
    assign(office, "10.9.7.0/24");
    laptop.settings = {.direct = false, .exit = "lab", .exclude = {*Prefix::parse("192.0.2.0/24")}};
    laptop.more_interfaces = {
        {5, "wlan0", {*Prefix::parse("192.168.1.5/24"), *Prefix::parse("203.0.113.77/24")}, true}};
    world.start(laptop);
    world.run(3s);
    for (const char* source : {"10.9.8.1", "203.0.113.9"})
        EXPECT_TRUE(carries(world, lab, laptop, from(source))) << source;
    for (const char* source : {"10.9.7.1", "192.168.1.9", "203.0.113.77", "192.0.2.1"}) {
        EXPECT_FALSE(carries(world, lab, laptop, from(source))) << source;
    }
}

TEST_F(Subnets, AnErrorFromBehindARouterPassesOnlyIfItIsAboutThatRoutersSubnet) {
    assign(office, "192.168.0.0/16");
    assign(lab, "172.16.0.0/16");
    const auto error_about = [&](const Ip& destination) {
        const Bytes sent = numbered_packet(laptop.overlay_ip(), destination, 1);
        laptop.tun.clear();
        world.write_tun(office,
                        packet::icmp_error(sent, packet::IcmpError::no_route, *Ip::parse("10.200.0.1")).value());
        world.run(1s);
        return laptop.tun.empty() ? std::nullopt : packet::parse(laptop.tun.front());
    };
    EXPECT_EQ(error_about(*Ip::parse("192.168.3.3")).value().source, office.overlay_ip());
    EXPECT_FALSE(error_about(*Ip::parse("172.16.3.3")));
    EXPECT_FALSE(error_about(lab.overlay_ip()));

    // One that may send from anywhere is judged by the receiver alone.
    assign(office, "0.0.0.0/0");
    EXPECT_TRUE(error_about(*Ip::parse("192.168.3.3")));
    EXPECT_FALSE(error_about(*Ip::parse("172.16.3.3")));
    EXPECT_FALSE(error_about(lab.overlay_ip()));
}

TEST(SecondRouter, TakesOverWithinThreeSecondsEvenBeyondTheHorizonAndIsKept) {
    World world;
    const std::vector<Machine*> chain = world.add_chain("aaaabb");
    Machine& laptop = *chain.front();
    laptop.settings.accept_subnets = true;
    const std::array routers{&world.add_wired("first", "b"), &world.add_wired("second", "b")};
    for (Machine* router : routers) {
        world.wire(*router, *chain.back());
        must(world.founder.authority.add_subnet(router->name, *Prefix::parse("192.168.50.0/24")));
    }
    world.start_all();
    world.inform(laptop);
    world.run(10s);
    const auto received_by = [&](Machine& router) {
        router.tun.clear();
        world.write_tun(laptop, numbered_packet(laptop.overlay_ip(), *Ip::parse("192.168.50.9"), 1));
        world.run(90ms);
        return !router.tun.empty();
    };
    ASSERT_TRUE(world.run_until(1s, [&] { return received_by(*routers[0]); }));

    const Time failed = world.now();
    world.kill(*routers[0]);
    ASSERT_TRUE(world.run_until(1s, [&] { return received_by(*routers[1]); }));
    EXPECT_LT(world.now() - failed, 3s);
    world.start(*routers[0]);
    for (int round = 0; round < 200; ++round) ASSERT_TRUE(received_by(*routers[1]));
    EXPECT_EQ(laptop.count("subnet_failovers"), 1U);
}

TEST(OwnAddresses, AreRankedByAllThatTheKernelKnows) {
    const auto on = [](std::initializer_list<const char*> texts) {
        std::vector<Prefix> addresses;
        for (const char* text : texts) addresses.push_back(*Prefix::parse(text));
        return addresses;
    };
    const std::vector<mesh::Interface> interfaces{
        {.addresses = on({"10.0.0.1/24"}), .containers = true},
        {.addresses = on({"10.0.1.1/24"})},
        {.addresses = on({"100.64.0.1/10"}), .tunnel = true},
        {.addresses = on({"192.168.1.5/24", "2001:db8::1/64", "2001:db8::2/64", "2001:db8::3/64", "fe80::1/64"}),
         .metric = 600,
         .metric6 = 600,
         .deprecated = {*Ip::parse("2001:db8::1")},
         .temporary = {*Ip::parse("2001:db8::2")}},
        {.addresses = on({"192.168.2.5/24"}), .metric = 100}};
    std::string ranked;
    for (const Ip& ip : mesh::rank_addresses(interfaces)) ranked += to_string(ip) + " ";
    EXPECT_EQ(ranked, "2001:db8::3 192.168.2.5 192.168.1.5 2001:db8::2 10.0.1.1 2001:db8::1 10.0.0.1 ");
}

}  // namespace
}  // namespace shoal::test
