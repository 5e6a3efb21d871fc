// tests/system/test_web.py has these transports meet real web servers, proxies and clients.
#include "transport/fixture.hpp"

namespace shoal::transport {
namespace {

class Web : public Tcp {
protected:
    using Kind = Listener::Kind;

    static Path by_tls(std::string_view address) {
        return {.remote = {test::ip(address), 7002}, .transport = Transport::wss, .name = {"vps.test", "/shoal"}};
    }

    static std::string upgrade_with(std::string_view headers) {
        return fmt::format(
            "GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: upgrade\r\nSec-WebSocket-Version: 13\r\n"
            "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n{}\r\n",
            headers);
    }

    /// A client's frame, under a mask of zeros.
    static std::string frame(char first, std::string_view payload) {
        return std::string{first, static_cast<char>(0x80U | payload.size()), 0, 0, 0, 0} + std::string(payload);
    }

    void say(const os::Descriptor& socket, std::string_view text) {
        ASSERT_TRUE(test::run_until(loop_, [&] { return os::write_some(socket, as_bytes(text)) == text.size(); }));
    }

    /// Gives the first line of the answer.
    std::string ask(const os::Descriptor& socket, std::string_view request) {
        say(socket, request);
        std::array<std::uint8_t, 1000> answer{};
        EXPECT_TRUE(test::run_until(loop_, [&] { return os::read_some(socket, answer) != 0U; }));
        return std::string(as_text(answer).substr(0, as_text(answer).find('\r')));
    }

    static os::Descriptor call() { return os::Dialler::open(0)->dial(dialling("127.0.0.1")); }

    const std::string datagram_{0, 1, 7};
};

TEST_F(Web, OnePortTakesBothTlsAndPlainTcpFromTheSameMemberAtOnce) {
    shell("ip address add 192.0.2.1/32 dev lo");
    TcpEnd a(loop_, 7001);
    TcpEnd b(loop_, 7002, 1h, Kind::tcp_or_tls);
    const Path plain = connect(a, b, dialling("192.0.2.1"));
    const Path secure = connect(a, b, by_tls("192.0.2.1"));
    EXPECT_EQ(plain.transport, Transport::tcp);
    EXPECT_EQ(secure.transport, Transport::wss);
    EXPECT_EQ(secure.origin, Origin::accepted);
    EXPECT_EQ(connect(b, a, plain), dialling("192.0.2.1"));
    EXPECT_EQ(connect(b, a, secure), by_tls("192.0.2.1"));
    EXPECT_EQ(b.links.counters().accepted, 2U);
}

TEST_F(Web, DatagramsOfEverySizeArriveWholeAndInOrderBothWays) {
    TcpEnd a(loop_, 7001);
    TcpEnd b(loop_, 7002, 1h, Kind::tcp_or_tls);
    const Path back = connect(a, b, by_tls("::1"));
    for (const auto& [from, to, path] : {std::tuple(&a, &b, by_tls("::1")), std::tuple(&b, &a, back)}) {
        to->received.clear();
        std::vector<std::pair<Path, Bytes>>& received = to->received;
        constexpr std::size_t count = 50, step = 208;
        for (std::size_t i = 0; i < count; ++i) from->send(path, test::counting_bytes(1 + i * step, i));
        ASSERT_TRUE(test::run_until(loop_, [&] { return received.size() == count; }));
        for (std::size_t i = 0; i < count; ++i) EXPECT_EQ(received[i].second, test::counting_bytes(1 + i * step, i));
    }
}

TEST_F(Web, AServerThatSpeaksNoTlsIsNamedAndNotAskedAgainAtOnce) {
    TcpEnd a(loop_, 7001);
    TcpEnd b(loop_, 7002, 1h, Kind::behind_proxy);
    a.send(by_tls("::1"), {1});
    ASSERT_TRUE(test::run_until(loop_, [&] { return a.links.size() == 0; }));
    EXPECT_TRUE(a.links.failure(by_tls("::1")).starts_with("vps.test:7002 does not speak TLS"));
    for (int i = 0; i < 100; ++i) a.send(by_tls("::1"), {1});
    EXPECT_LE(a.links.counters().dialled, 2U);
}

TEST_F(Web, AHandshakeThatStallsEndsThoughALinkWantsItsPath) {
    TcpEnd a(loop_, 7001, 50ms);
    const os::Descriptor silent = os::listen_tcp({{}, 7002}, 0).value();
    a.used.insert(by_tls("::1"));
    a.send(by_tls("::1"), {1});
    EXPECT_TRUE(test::run_until(loop_, [&] { return a.links.counters().closed_idle == 1; }));
}

TEST_F(Web, OnlyTheLastForwardedAddressIsBelieved) {
    TcpEnd b(loop_, 7002, 1h, Kind::behind_proxy);
    const std::vector<std::pair<std::string_view, std::string_view>> cases{
        {"X-Forwarded-For: 10.0.0.1, 192.0.2.9\r\n", "192.0.2.9"},
        {"X-Forwarded-For: 10.0.0.1\r\nx-forwarded-for: [2001:db8::9]:5\r\n", "2001:db8::9"},
        {"X-Forwarded-For: 10.0.0.1, unknown\r\n", "127.0.0.1"},
        {"", "127.0.0.1"}};
    for (const auto& [headers, client] : cases) {
        b.received.clear();
        const os::Descriptor proxy = call();
        ASSERT_EQ(ask(proxy, upgrade_with(headers)), "HTTP/1.1 101 Switching Protocols");
        say(proxy, frame('\x82', datagram_));
        ASSERT_TRUE(test::run_until(loop_, [&] { return !b.received.empty(); }));
        EXPECT_EQ(b.received[0].first.remote.ip, test::ip(client));
        EXPECT_EQ(b.received[0].first.origin, Origin::forwarded);
    }
}

TEST_F(Web, HeadersAndMessagesBeyondTheLimitsEndTheConnection) {
    TcpEnd b(loop_, 7002, 1h, Kind::behind_proxy);
    EXPECT_EQ(ask(call(), upgrade_with("X: " + std::string(9000, 'x') + "\r\n")), "HTTP/1.1 400 Bad Request");
    const std::string huge("\x82\xff\0\0\0\1\0\0\0\0\0\0\0\0", 14);
    const std::string unmasked = "\x82\x03" + datagram_;
    for (const std::string& bad : {huge, unmasked, frame('\x81', datagram_), frame('\x82', "\xff\xff")}) {
        const std::uint64_t before = b.links.counters().closed_malformed;
        const os::Descriptor client = call();
        ASSERT_EQ(ask(client, upgrade_with("")), "HTTP/1.1 101 Switching Protocols");
        say(client, bad);
        EXPECT_TRUE(test::run_until(loop_, [&] { return b.links.counters().closed_malformed > before; }));
    }
    EXPECT_TRUE(b.received.empty());
}

TEST_F(Web, ACallerThatDawdlesIsHungUpOnAtEachStage) {
    for (const auto& [kind, text] : {std::pair(Kind::tcp_or_tls, "\x16"), std::pair(Kind::tcp_or_tls, "\x16\x03\x01"),
                                     std::pair(Kind::behind_proxy, "GET / HTTP/1.1\r\n")}) {
        TcpEnd b(loop_, 7002, 200ms, kind);
        const os::Descriptor caller = call();
        say(caller, text);
        std::array<std::uint8_t, 1> nothing{};
        EXPECT_TRUE(test::run_until(loop_, [&] { return !os::read_some(caller, nothing); }));
        EXPECT_EQ(b.links.counters().closed_idle, 1U);
    }
}

TEST_F(Web, AFloodOfTlsHandshakesFromOneSiteIsTurnedAway) {
    TcpEnd b(loop_, 7002, 1h, Kind::tcp_or_tls);
    std::vector<os::Descriptor> flood;
    while (b.links.counters().tls_refused == 0 && flood.size() < 900) say(flood.emplace_back(call()), "\x16\x03\x01");
    EXPECT_GT(b.links.counters().tls_refused, 0U);
    EXPECT_GT(flood.size(), 64U);
}

}  // namespace
}  // namespace shoal::transport
