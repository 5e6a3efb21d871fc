// The pure parts of port mapping. Nothing here opens a socket.
#include <gtest/gtest.h>

#include "host/port_mapping/http.hpp"
#include "host/port_mapping/pcp.hpp"
#include "shoal/host/arrival_log.hpp"

namespace shoal::host {
namespace {

const Ip home_router = Ip::v4(0xc0a80101);
constexpr Time lease_start(1000s);

PortMapping mapping_of(Duration lifetime, std::uint32_t epoch = 500) {
    return {MappingProtocol::pcp, {Ip::v4(0xcb007101), 7462}, lifetime, epoch};
}

TEST(PortLease, RenewsAtHalfTheLifetimeWithinBounds) {
    for (const auto& [lifetime, wait] : {std::pair{60s, 30s}, {1s, 2s}, {4'000'000'000s, 120s}}) {
        PortLease lease;
        lease.mapped(lease_start, mapping_of(lifetime));
        EXPECT_EQ(lease.next_request(), lease_start + wait);
    }
}

TEST(PortLease, OutlastsSilenceUntilItExpires) {
    PortLease lease;
    lease.mapped(lease_start, mapping_of(60s));
    Time now = lease_start;
    for (int tries = 0; tries < 20 && lease.mapping(); ++tries) {
        now = lease.next_request();
        lease.failed(now, {});
    }
    EXPECT_FALSE(lease.mapping());
    EXPECT_EQ(now, lease_start + 60s);
}

TEST(PortLease, EndsWithARefusalButNotWithABrokenAnswer) {
    PortLease lease;
    lease.mapped(lease_start, mapping_of(1h));
    lease.failed(lease_start + 1s, no_answer("incomplete").error());
    EXPECT_TRUE(lease.mapping());
    lease.failed(lease_start + 2s, mapping_refusal("not authorised").error());
    EXPECT_FALSE(lease.mapping());
}

TEST(PortLease, AfterAMoveItOutlastsOneSlowAnswerButNoMore) {
    PortLease lease;
    lease.mapped(lease_start, mapping_of(1h));
    lease.doubt(lease_start);
    lease.failed(lease_start + 10s, {});
    EXPECT_TRUE(lease.mapping());
    lease.doubt(lease_start + 11s);
    lease.failed(lease_start + 12s, {});
    EXPECT_FALSE(lease.mapping());
}

TEST(PortLease, AGatewayThatNeverAnswersIsSeldomAsked) {
    PortLease lease;
    int requests = 0;
    for (Time now = lease_start; now < lease_start + 24h && requests < 100; now = lease.next_request(), ++requests)
        lease.failed(now, {});
    EXPECT_LT(requests, 55);
}

TEST(PortLease, TheEpochShowsARestart) {
    PortLease lease;
    EXPECT_FALSE(lease.mapped(lease_start, mapping_of(1h, 50)));
    EXPECT_FALSE(lease.mapped(lease_start + 120s, mapping_of(1h, 171)));
    EXPECT_TRUE(lease.mapped(lease_start + 240s, mapping_of(1h, 10)));
    EXPECT_TRUE(lease.mapped(lease_start + 360s, mapping_of(1h, 30)));
}

TEST(PortLease, AnnouncementsBringTheRenewalForwardButNotToAFlood) {
    PortLease lease;
    lease.mapped(lease_start, mapping_of(1h));
    lease.announced(lease_start + 1ms);
    EXPECT_EQ(lease.next_request(), lease_start + 2s);
}

TEST(NatGateway, IsThatOfTheBestUplinkWithAPrivateAddress) {
    std::vector<mesh::Interface> interfaces{{.index = 1, .addresses = {*Prefix::parse("192.168.1.2/24")}},
                                            {.index = 2, .addresses = {*Prefix::parse("203.0.113.2/24")}}};
    const std::vector<os::DefaultRoute> routes{{1, home_router, 600}, {2, Ip::v4(0xcb007101), 100}};
    EXPECT_FALSE(nat_gateway(interfaces, routes));
    interfaces[1].tunnel = true;
    EXPECT_EQ(nat_gateway(interfaces, routes), (Gateway{home_router, Ip::v4(0xc0a80102), 1}));
}

TEST(ArrivalLog, AnAnswerIsNoArrival) {
    const Endpoint far{Ip::v4(0xcb007109), 7462};
    ArrivalLog log;
    log.sent(lease_start, far);
    log.received(lease_start + 1min, far);
    EXPECT_FALSE(log.came_unasked(far));
    log.received(lease_start + 6min, far);
    EXPECT_TRUE(log.came_unasked(far));
    log.forget_arrivals();
    EXPECT_FALSE(log.came_unasked(far));
}

TEST(Pcp, TakesOnlyAWholeAnswerToItsOwnRequest) {
    const MappingRequest request{{home_router, Ip::v4(0xc0a80102), 1}, 7462, {1, 2, 3}};
    Bytes answer = encode_pcp_map(request, 60s);
    ASSERT_EQ(answer.size(), 60U);
    answer[1] |= 0x80U;
    const auto outcome = decode_pcp_map(answer, request);
    ASSERT_TRUE(outcome && *outcome);
    EXPECT_EQ((*outcome)->lifetime, 60s);
    for (std::size_t size = 0; size < answer.size(); ++size)
        EXPECT_FALSE(decode_pcp_map(ByteView(answer).first(size), request)) << size;
    // The version, the opcode, the nonce, the protocol and the inside port.
    for (const std::size_t at : {0U, 1U, 24U, 36U, 41U}) {
        Bytes altered = answer;
        altered[at] ^= 4U;
        EXPECT_FALSE(decode_pcp_map(altered, request)) << at;
    }
}

TEST(UpnpHttp, OnlyThePortAndThePathOfAUrlCount) {
    const auto place = [](const char* url) {
        const auto found = url_on_gateway(url, HttpUrl{5000, "/root.xml"});
        return found ? fmt::format("{} {}", found->port, found->path) : "none";
    };
    EXPECT_EQ(place("http://192.168.1.9:81/a"), "81 /a");
    EXPECT_EQ(place("HTTP://router.lan"), "80 /");
    EXPECT_EQ(place("http://[fd00::1]/a:b"), "80 /a:b");
    EXPECT_EQ(place("http://[fd00::1]:81"), "81 /");
    EXPECT_EQ(place("ctl"), "5000 /ctl");
    for (const char* url : {"", "//192.168.1.9/", "https://192.168.1.1/", "/a\r\nHost: b", "http://192.168.1.1:99999/",
                            "http://192.168.1.1:0/", "http://192.168.1.1:8x/"}) {
        EXPECT_EQ(place(url), "none") << url;
    }
}

TEST(UpnpHttp, AnAnswerToASearchMayBeSloppyButMustBeAGateways) {
    EXPECT_EQ(ssdp_location("HTTP/1.1 200 OK\r\nEXT:\r\nLOCATION: here\r\n\r\n"), "here");
    EXPECT_EQ(ssdp_location("HTTP/1.1 200 OK\nST: urn:x:InternetGatewayDevice:2\nlocation:here"), "here");
    EXPECT_EQ(ssdp_location("HTTP/1.1 200 OK\r\nST: urn:x:MediaServer:1\r\nLOCATION: here\r\n\r\n"), "");
    EXPECT_EQ(ssdp_location("NOTIFY * HTTP/1.1\r\nLOCATION: here\r\n\r\n"), "");
}

/// The body, or why there is none, when an answer comes in pieces of that size and the connection is then closed.
std::string read_answer(const std::string& after_status, std::size_t piece) {
    const std::string text = "HTTP/1.1 200 OK\r\n" + after_status;
    HttpReader reader;
    for (std::size_t at = 0; at < text.size() + piece; at += piece) {
        if (const auto answer = reader.read(std::string_view(text).substr(std::min(at, text.size()), piece)))
            return *answer ? (*answer)->body : answer->error().why;
    }
    return "still waiting";
}

TEST(UpnpHttp, ABodyEndsByItsLengthItsChunksOrTheConnection) {
    for (const std::size_t piece : {1U, 7U, 4096U}) {
        EXPECT_EQ(read_answer("Content-Length: 2\r\n\r\nabc", piece), "ab");
        EXPECT_EQ(read_answer("\r\nabc", piece), "abc");
        EXPECT_EQ(read_answer("Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n2;x\r\nbc\r\n0\r\n\r\n", piece), "abc");
        for (const char* cut :
             {"Content-Length: 4\r\n\r\nabc", "Content-Le", "Transfer-Encoding: chunked\r\n\r\n1\r\na"})
            EXPECT_EQ(read_answer(cut, piece), "the router's answer is incomplete") << cut;
    }
}

TEST(UpnpHttp, ALastChunkThatComesInPiecesDoesNotEndTheProcess) {
    EXPECT_EQ(read_answer("Transfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 1), "");
    EXPECT_EQ(read_answer("Transfer-Encoding: chunked\r\n\r\n0\n\r\n", 6), "the router's answer is incomplete");
}

TEST(UpnpHttp, NoPartOfAnAnswerIsEndless) {
    const std::string endless(70'000, '0');
    const std::string chunked = "Transfer-Encoding: chunked\r\n\r\n";
    const std::vector<std::string> texts{"Padding: " + endless,
                                         "\r\n" + endless,
                                         chunked + "1;" + endless,
                                         chunked + "0\r\nTrailer: " + endless,
                                         chunked + "0\r\nT: " + endless.substr(0, 65'540) + "\r\n\r\n",
                                         chunked + "fffffffffffffff\r\nabc",
                                         "Content-Length: 99999999999999\r\n\r\nabc"};
    for (const std::string& text : texts) {
        EXPECT_EQ(read_answer(text, 4096), "the router's answer is too long") << text.substr(0, 50);
    }
}

}  // namespace
}  // namespace shoal::host
