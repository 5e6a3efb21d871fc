#include "shoal/mesh/ladder.hpp"

#include <fmt/format.h>
#include <gtest/gtest.h>

namespace shoal::mesh {
namespace {

using Rungs = std::vector<std::string>;

Rungs described(const std::vector<Rung>& rungs) {
    Rungs lines;
    for (const auto& [path, after] : rungs) {
        lines.push_back(fmt::format("{} {} {}{}", after / 1ms, to_string(path.transport), to_string(path.remote),
                                    path.name == WebName() ? "" : " named"));
    }
    return lines;
}

ConfiguredPeer peer_at(std::initializer_list<std::string_view> endpoints) {
    ConfiguredPeer peer{.name = "vps", .web = WebName("vps.example.org", "/")};
    for (const std::string_view endpoint : endpoints) peer.endpoints.push_back(*Endpoint::parse(endpoint));
    return peer;
}

TEST(Ladder, GoesFromUdpByTcpToWebSocketAndTriesNoPathTwice) {
    EXPECT_EQ(described(ladder(peer_at({"192.0.2.1:7462"}), {})),
              (Rungs{"0 udp 192.0.2.1:7462", "800 tcp 192.0.2.1:7462", "1400 tcp 192.0.2.1:443",
                     "2000 wss 192.0.2.1:443 named"}));
    EXPECT_EQ(described(ladder(*Endpoint::parse("192.0.2.1:443"), {})),
              (Rungs{"0 udp 192.0.2.1:443", "800 tcp 192.0.2.1:443", "2000 wss 192.0.2.1:443"}));
}

TEST(Ladder, AForcedTransportIsTheOnlyOneAndGoesAtOnceToItsPort) {
    ConfiguredPeer peer = peer_at({"192.0.2.1:7462", "[2001:db8::1]:7462"});
    peer.transport = Transport::wss;
    peer.port = 8443;
    EXPECT_EQ(described(ladder(peer, {})), (Rungs{"0 wss 192.0.2.1:8443 named", "0 wss [2001:db8::1]:8443 named"}));
}

TEST(Ladder, AProxyTakesNoDirectWayAwayAsItMayBeGone) {
    const ConfiguredPeer peer = peer_at({"192.0.2.33:7462", "[2001:db8::1]:7462"});
    const auto nat64 = Prefix::parse("64:ff9b::/96");
    EXPECT_EQ(ladder(peer, {.proxy = true, .nat64 = nat64}), ladder(peer, {.nat64 = nat64}));
}

TEST(Ladder, ANameThatDoesNotResolveIsLeftToTheProxy) {
    EXPECT_EQ(described(ladder(peer_at({}), {})), Rungs{});
    EXPECT_EQ(described(ladder(peer_at({}), {.proxy = true})), Rungs{"0 wss [::]:443 named"});
    EXPECT_EQ(described(ladder(ConfiguredPeer{}, {.proxy = true})), Rungs{});
}

TEST(Ladder, BehindNat64AnIpv4EndpointIsAlsoTriedInItsIpv6Form) {
    ConfiguredPeer peer = peer_at({"192.0.2.33:7462", "[2001:db8::1]:7462"});
    peer.transport = Transport::udp;
    EXPECT_EQ(described(ladder(peer, {.nat64 = Prefix::parse("64:ff9b::/96")})),
              (Rungs{"0 udp 192.0.2.33:7462", "0 udp [64:ff9b::c000:221]:7462", "0 udp [2001:db8::1]:7462"}));
}

TEST(Nat64, AddressesAreThoseOfTheExamplesInRfc6052) {
    const Endpoint v4 = *Endpoint::parse("192.0.2.33:1");
    for (const auto& [prefix, v6] : std::initializer_list<std::pair<std::string_view, std::string_view>>{
             {"2001:db8::/32", "2001:db8:c000:221::"},
             {"2001:db8:100::/40", "2001:db8:1c0:2:21::"},
             {"2001:db8:122::/48", "2001:db8:122:c000:2:2100::"},
             {"2001:db8:122:300::/56", "2001:db8:122:3c0:0:221::"},
             {"2001:db8:122:344::/64", "2001:db8:122:344:c0:2:2100::"},
             {"2001:db8:122:344::/96", "2001:db8:122:344::c000:221"},
             {"64:ff9b::/96", "64:ff9b::c000:221"}}) {
        EXPECT_EQ(to_nat64(Prefix::parse(prefix), v4.ip), Ip::parse(v6).value()) << prefix;
        EXPECT_EQ(without_nat64(Prefix::parse(prefix), {*Ip::parse(v6), 1}), v4) << prefix;
    }
}

TEST(Nat64, OtherAddressesAndPrefixesAreLeftAlone) {
    const auto well_known = Prefix::parse("64:ff9b::/96");
    EXPECT_FALSE(to_nat64(well_known, *Ip::parse("10.0.0.1")));
    EXPECT_TRUE(to_nat64(Prefix::parse("2001:db8::/96"), *Ip::parse("10.0.0.1")));
    EXPECT_FALSE(to_nat64(Prefix::parse("2001:db8::/72"), *Ip::parse("192.0.2.33")));
    const Endpoint native = *Endpoint::parse("[2001:db8::c000:221]:1");
    EXPECT_EQ(without_nat64(well_known, native), native);
    EXPECT_EQ(without_nat64(std::nullopt, native), native);
}

}  // namespace
}  // namespace shoal::mesh
