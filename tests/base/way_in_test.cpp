#include "shoal/base/way_in.hpp"

#include <gtest/gtest.h>

#include "shoal/base/http_proxy.hpp"

namespace shoal {
namespace {

std::string read_way(std::string_view text) {
    const auto way = WayIn::parse(text, 7462);
    return way ? to_string(*way) : way.error().message;
}

TEST(WayIn, ASchemeChoosesTheTransportAndWssHasAPortAndAPathOfItsOwn) {
    EXPECT_EQ(read_way("VPS.example.org"), "vps.example.org:7462");
    EXPECT_EQ(read_way("TCP://vps.example.org/"), "tcp://vps.example.org:7462");
    EXPECT_EQ(read_way("udp://[2001:db8::1]:9"), "udp://[2001:db8::1]:9");
    EXPECT_EQ(read_way("wss://[2001:db8::1]:443"), "wss://[2001:db8::1]");
    EXPECT_EQ(read_way("wss://vps.example.org:8443/Shoal?a=%20"), "wss://vps.example.org:8443/Shoal?a=%20");
    EXPECT_EQ(WayIn::parse("wss://vps.example.org/shoal", 7462),
              (WayIn{{"vps.example.org", 443}, Transport::wss, "/shoal"}));
}

TEST(WayIn, NothingCanBeSlippedIntoTheRequest) {
    for (const char* target : {"/a b", "/a\r\nX: y", "/a#b", "/\xc3\xa9", "/\"a\""})
        EXPECT_TRUE(read_way(std::string("wss://vps") + target).starts_with("the path must be")) << target;
    EXPECT_TRUE(read_way("wss://vps/" + std::string(200, 'a')).starts_with("the path must be"));
    EXPECT_EQ(read_way("wss://vps\r\nX/"), "the host is neither an IP address nor a DNS name");
    EXPECT_EQ(read_way("tcp://vps/shoal"), "only wss:// takes a path");
    EXPECT_TRUE(read_way("https://vps").ends_with("wss://"));
}

TEST(HttpProxy, IsReadAsOtherProgramsReadItAndSurvivesBeingStored) {
    const std::vector<std::pair<std::string_view, HttpProxy>> cases{
        {"http://Proxy.example.org:3128/", {{"proxy.example.org", 3128}}},
        {"proxy:8080", {{"proxy", 8080}}},
        {"HTTP://[::1]", {{"::1", 80}}},
        {"http://ann@proxy:1", {{"proxy", 1}, "ann:"}},
        {"http://corp%5Cann:p%40ss%3a@proxy:1", {{"proxy", 1}, "corp\\ann:p@ss:"}},
        {"http://ann:50%/off@home%@proxy:1", {{"proxy", 1}, "ann:50%/off@home%"}},
    };
    for (const auto& [url, expected] : cases) {
        EXPECT_EQ(HttpProxy::parse(url), expected) << url;
        EXPECT_EQ(HttpProxy::parse(expected.secret_url()), expected) << url;
    }
}

TEST(HttpProxy, NoErrorRepeatsThePassword) {
    for (const char* url : {"socks5://ann:hunter2@proxy", "http://ann:hunter2", "http://ann:hunter2@", "hunter2://x",
                            "http://ann:hunter2@proxy:0", "http://ann:hunter2@proxy/path"})
        EXPECT_FALSE(HttpProxy::parse(url).error().message.contains("hunter2")) << url;
}

TEST(HttpProxy, ExceptionsCoverDomainsAddressesAndNetworks) {
    HttpProxy proxy{.exceptions = "localhost, .Example.org,*.lan,corp.test.,192.0.2.7 10.0.0.0/8,::1"};
    for (const char* host :
         {"example.org", "vps.example.org.", "nas.lan", "a.corp.test", "192.0.2.7", "10.1.2.3", "::1"})
        EXPECT_FALSE(proxy.serves(host)) << host;
    for (const char* host : {"badexample.org", "example.org.evil", "192.0.2.70", "11.0.0.1", "2001:db8::1"})
        EXPECT_TRUE(proxy.serves(host)) << host;
    proxy.exceptions = "*";
    EXPECT_FALSE(proxy.serves("anything"));
}

}  // namespace
}  // namespace shoal
