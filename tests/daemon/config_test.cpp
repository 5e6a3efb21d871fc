#include "shoal/daemon/config.hpp"

#include <gtest/gtest.h>

#include "support/scratch.hpp"

namespace shoal::daemon {
namespace {

constexpr std::string_view every_key = R"(port = 7000
peers = ["VPS.example.org:7001", "[2001:db8::1]:7002", "192.0.2.1", "2001:DB8::2", "[2001:db8::3]", "192.0.2.1:7462"]

[interface]
name = "mesh7"
mtu = 1280
offload = false

[discovery]
lan = false
direct = false
port_mapping = false

[routing]
metric = "bandwidth"
bandwidth = "2.5 Mbit"

[subnets]
accept = true
exit = "Gateway"

[tcp]
listen_443 = true

[dns]
enabled = true
domain = "Corp.Internal."

[log]
level = "debug"
)";

Config parsed(std::string_view text) {
    return parse_config(as_bytes(text), "shoal.toml").value();
}

std::string complaint(std::string_view text) {
    const auto config = parse_config(as_bytes(text), "shoal.toml");
    return config ? "accepted" : config.error().message;
}

TEST(Config, ReadsEveryKey) {
    const Config config = parsed(every_key);
    EXPECT_EQ(config.node.port, 7000);
    std::string peers;
    for (const WayIn& peer : config.peers) peers += to_string(peer) + " ";
    EXPECT_EQ(peers, "vps.example.org:7001 [2001:db8::1]:7002 192.0.2.1:7462 [2001:db8::2]:7462 [2001:db8::3]:7462 ");
    EXPECT_EQ(config.interface, "mesh7");
    EXPECT_EQ(config.node.mtu, 1280U);
    EXPECT_FALSE(config.offload || config.node.lan || config.node.direct || config.port_mapping);
    EXPECT_EQ(config.node.metric, routing::Metric::bandwidth);
    EXPECT_EQ(config.node.bandwidth_kbit, 2500U);
    EXPECT_TRUE(config.node.accept_subnets && config.listen_443 && config.dns == true);
    EXPECT_EQ(config.node.exit, "gateway");
    EXPECT_EQ(config.node.domain, "corp.internal");
    EXPECT_EQ(config.log_level, Severity::debug);
    EXPECT_EQ(parsed("routing.metric = 'hops'").node.metric, routing::Metric::hops);
    EXPECT_EQ(parsed("log.level = 'warning'").log_level, Severity::warning);
}

TEST(Config, PreferredAndExcludedSubnetsAreWholeNetworksOrSingleAddresses) {
    const Config config = parsed(R"(subnets = {prefer = ["192.168.1.0/24", "fd00::1"], exclude = ["10.9.0.5"]})");
    EXPECT_EQ(config.node.prefer, (std::vector{*Prefix::parse("192.168.1.0/24"), *Prefix::parse("fd00::1/128")}));
    EXPECT_EQ(config.node.exclude, std::vector{*Prefix::parse("10.9.0.5/32")});

    std::string many = "[";
    for (int host = 0; host <= 256; ++host) many += fmt::format(R"("10.0.{}.{}",)", host / 200, host % 200);
    const std::vector<std::pair<std::string, std::string>> refused{
        {R"("10.0.0.0/8")", "must be a list"},    {"[10]", "must be a network"},
        {R"(["office"])", "must be a network"},   {R"(["::/0"])", "less than a whole family"},
        {R"(["10.1.2.3/8"])", R"("10.0.0.0/8")"}, {many + "]", "more than 256 entries"}};
    for (const std::string key : {"subnets.prefer = ", "subnets.exclude = "}) {
        for (const auto& [value, cause] : refused)
            EXPECT_TRUE(complaint(key + value).contains(cause)) << complaint(key + value);
    }
}

TEST(Config, AMissingFileGivesTheDefaultsAndAFolderAnError) {
    const test::Scratch scratch;
    const Config config = load_config(scratch / "shoal.toml").value();
    EXPECT_EQ(config.node.port, 7462);
    EXPECT_EQ(config.interface, "shoal0");
    EXPECT_FALSE(config.dns.has_value());
    EXPECT_FALSE(load_config(scratch.path()));
}

TEST(Config, ANamedMeshHasDefaultsOfItsOwnThatNeverChange) {
    const Config work = parse_config(as_bytes("peers = ['vps']"), "shoal.toml", "work").value();
    EXPECT_EQ(work.interface, "shoal-work");
    EXPECT_EQ(work.node.domain, "work.internal");
    EXPECT_EQ(work.node.port, 7947);
    EXPECT_EQ(work.peers.at(0).place.port, 7947);
    EXPECT_EQ(default_config("laboratory-north").interface.size(), 15U);
    EXPECT_NE(default_config("laboratory-north").interface, default_config("laboratory-south").interface);
}

TEST(Config, AFileSavedOnWindowsReadsTheSame) {
    std::string crlf;
    std::string utf16 = "\xff\xfe";
    for (const char c : every_key) crlf += c == '\n' ? "\r\n" : std::string(1, c);
    for (const char c : crlf) utf16 += {c, '\0'};
    for (const std::string& text : {crlf, "\xef\xbb\xbf" + crlf, utf16}) {
        EXPECT_EQ(parsed(text).peers, parsed(every_key).peers);
        EXPECT_EQ(parsed(text).log_level, Severity::debug);
    }
}

TEST(Config, AnErrorGivesItsPlaceAndCause) {
    const std::vector<std::pair<std::string_view, std::string_view>> cases{
        {"\n\n\npeer = []", R"(4:1: unknown key "peer"; did you mean "peers"?)"},
        {"[interfaces]", R"(1:2: unknown table "interfaces"; did you mean "interface"?)"},
        {"[subnets]\nacept = true", R"(2:1: unknown key "acept" in [subnets]; did you mean "accept"?)"},
        {"mtu = 1400", R"(1:1: unknown key "mtu" here; it belongs under [interface])"},
        {"[dns]\npeers = []", R"(2:1: "peers" belongs above the first table)"},
        {"zebra = 1\naardvark = 2", R"(1:1: unknown key "zebra"; shoal.toml(5) lists them all)"},
        {R"("\u001b[2J" = 1)", R"(1:1: unknown key "\x1b[2J"; shoal.toml(5) lists them all)"},
        {"interface = 'eth0'",
         R"(1:13: interface must be a table, begun by the line [interface], not the text "eth0")"},
        {"port = '7462'", R"(1:8: port must be a whole number from 1 to 65535, not the text "7462")"},
        {"port = 65536", "1:8: port must be a whole number from 1 to 65535, not 65536"},
        {"interface.mtu = 1279", "1:17: interface.mtu must be a whole number from 1280 to 9000, not 1279"},
        {"discovery.lan = 0", "1:17: discovery.lan must be true or false, not 0"},
        {"log.level = true", R"(1:13: log.level must be "debug", "info" or "warning", not true)"},
        {"peers = [\n 'a',\n 'b:0']", R"(3:2: peer "b:0": the port must be a number from 1 to 65535)"},
        {"peers = ['10.1.1']", R"(1:10: peer "10.1.1": the host is neither an IP address nor a DNS name)"},
    };
    for (const auto& [text, message] : cases) EXPECT_EQ(complaint(text), "shoal.toml:" + std::string(message));
}

TEST(Config, NoMalformedSettingBecomesTheDefault) {
    for (const char* text : {"port = 0",
                             "port = 7462.0",
                             "port = true",
                             "peers = 'vps'",
                             "peers = [1]",
                             "peers = ['']",
                             "peers = ['a b']",
                             "peers = ['https://a:1']",
                             "peers = ['tcp://a/path']",
                             "tcp.listen_websocket = 'localhost:7480'",
                             "tcp.listen_websocket = '127.0.0.1:0'",
                             "tcp.listen_websocket = 7480",
                             "tcp.proxy = 'socks5://a:1080'",
                             "tcp.proxy = true",
                             "peers = ['[a]:1']",
                             "peers = ['fe80::1%eth0']",
                             "peers = ['0.0.0.0']",
                             "peers = ['a:']",
                             "peers = ['2001:db8::1:74620']",
                             "interface.name = ''",
                             "interface.name = 'tun%d'",
                             "interface.name = 'sixteen-letters-'",
                             "routing.metric = 'fast'",
                             "routing.bandwidth = 50",
                             "routing.bandwidth = '50'",
                             "routing.bandwidth = '50 MBps'",
                             "routing.bandwidth = '1,5 Mbit'",
                             "routing.bandwidth = 'nan Mbit'",
                             "routing.bandwidth = '-5 Mbit'",
                             "subnets.exit = false",
                             "subnets.exit = '10.0.0.1'",
                             "dns.domain = 'a..b'",
                             "[[interface]]",
                             "[interface.mtu]",
                             "'' = 1",
                             "port = 1\nport = 2",
                             "\u00e9 = 1",
                             "port = \u00ba",
                             "[=",
                             "[[",
                             "a = {,}",
                             "port = \xff"}) {
        EXPECT_TRUE(complaint(text).starts_with("shoal.toml:")) << text;
    }
}

TEST(Config, ASyntaxErrorNamesTheLikelySlip) {
    EXPECT_TRUE(complaint("\n[routing]\nmetric = hops").starts_with("shoal.toml:3:"));
    EXPECT_TRUE(complaint("routing.metric = hops").contains("text goes in double quotes"));
    EXPECT_TRUE(complaint("routing.metric = \u201chops\u201d").contains("straight quotes"));
    EXPECT_TRUE(complaint("```toml\nport = 1\n```").contains("backquotes"));
}

TEST(Config, SettingsThatNeedARestartAreNamedAndKept) {
    const Config running;
    Config wanted = parsed(every_key);
    EXPECT_EQ(keep_restart_settings(running, wanted),
              (std::vector<std::string>{"port", "interface.name", "tcp.listen_443"}));
    EXPECT_EQ(wanted.node.port, 7462);
    EXPECT_EQ(wanted.node.mtu, 1280U);
    EXPECT_TRUE(keep_restart_settings(running, wanted).empty());
}

}  // namespace
}  // namespace shoal::daemon
