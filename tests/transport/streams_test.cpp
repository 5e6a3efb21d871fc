#include <sys/resource.h>

#include "transport/fixture.hpp"

namespace shoal::transport {
namespace {

using test::counting_bytes;
using test::run_until;

TEST_F(Tcp, SendingDialsAndAnswersComeBackOnTheSamePath) {
    TcpEnd a(loop_, 7001);
    TcpEnd b(loop_, 7002);
    for (const char* address : {"127.0.0.1", "::1"}) {
        const Path back = connect(a, b, dialling(address));
        EXPECT_EQ(
            back,
            (Path{{test::ip(address), a.links.ports()[0]}, test::ip(address), 0, Transport::tcp, Origin::forwarded}));
        EXPECT_EQ(connect(b, a, back), dialling(address));
    }
    EXPECT_EQ(a.links.counters().dialled, 2U);
}

TEST_F(Tcp, AnAcceptedPathIsDeadOnceItsConnectionGoesAndADialledOneDialsAgain) {
    TcpEnd a(loop_, 7001);
    TcpEnd b(loop_, 7002);
    const Path back = connect(a, b, dialling("127.0.0.1"));
    a.links.keep_only(std::array{test::ip("127.0.0.1")});
    EXPECT_EQ(a.links.size(), 1U);
    a.links.keep_only({});
    ASSERT_TRUE(run_until(loop_, [&] { return b.links.size() == 0; }));
    b.send(back, {2});
    EXPECT_EQ(b.links.counters().unconnected, 1U);
    EXPECT_EQ(connect(a, b, dialling("127.0.0.1")), back);
}

TEST_F(Tcp, BothEndsUseBbrWhateverTheDefault) {
    SHOAL_SKIP_UNDER_QEMU("the choice of congestion control");
    TcpEnd a(loop_, 7001);
    TcpEnd b(loop_, 7002);
    if (!shell("cat /proc/sys/net/ipv4/tcp_available_congestion_control").contains("bbr"))
        GTEST_SKIP() << "this kernel has no BBR";
    sysctl("ipv4/tcp_congestion_control", "reno");
    connect(a, b, dialling("127.0.0.1"));
    EXPECT_EQ(shell("ss --tcp --info state established | grep -c 'bbr '"), "2\n");
}

TEST_F(Tcp, ARefusedConnectionGoes) {
    TcpEnd a(loop_, 7001);
    a.send(dialling("127.0.0.1"), {1});
    EXPECT_TRUE(run_until(loop_, [&] { return a.links.size() == 0; }));
}

TEST_F(Tcp, ASlowReaderCostsOnlyWhatIsCountedAsDropped) {
    TcpEnd a(loop_, 7001);
    TcpEnd b(loop_, 7002);
    connect(a, b, dialling("::1"));
    b.received.clear();
    std::size_t sent = 0;
    while (a.links.counters().queue_full == 0 && sent < 100'000) a.send(dialling("::1"), counting_bytes(1400, sent++));
    // On a busy machine, some may wait long enough to be dropped.
    ASSERT_TRUE(run_until(loop_, [&] { return b.received.size() + a.links.counters().queue_delay == sent - 1; }));
    std::size_t next = 0;
    for (std::size_t i = 0; i + 1 < sent && next < b.received.size(); ++i)
        next += b.received[next].second == counting_bytes(1400, i) ? 1U : 0U;
    EXPECT_EQ(next, b.received.size());
}

TEST_F(Tcp, OnlyAConnectionThatCarriesALinkOutlastsThePatience) {
    TcpEnd a(loop_, 7001);
    TcpEnd b(loop_, 7002, 50ms);
    const Path back{{test::ip("::1"), a.links.ports()[0]}, test::ip("::1"), 0, Transport::tcp, Origin::forwarded};
    b.used.insert(back);
    connect(a, b, dialling("::1"));
    a.send(dialling("127.0.0.1"), {1});
    ASSERT_TRUE(run_until(loop_, [&] { return b.links.counters().closed_idle == 1; }));
    EXPECT_EQ(connect(b, a, back), dialling("::1"));
    b.used.clear();
    EXPECT_TRUE(run_until(loop_, [&] { return b.links.size() == 0; }));
}

TEST_F(Tcp, AFloodOfIdleConnectionsPushesOutOnlyItself) {
    TcpEnd a(loop_, 7001);
    TcpEnd b(loop_, 7002);
    const Path linked = connect(a, b, dialling("127.0.0.1"));
    b.used.insert(linked);
    const Path newcomer = connect(a, b, dialling("::1"));

    std::vector<os::Descriptor> idle;
    // The flood comes from many addresses of one site: dialling an address of this machine leaves from that address.
    std::string addresses;
    for (std::size_t i = 0; i < Streams::max_unauthenticated + 20; ++i) {
        addresses += fmt::format("address add 2001:db8:0:{}::1/128 dev lo nodad\n", i);
    }
    shell("echo '" + addresses + "' | ip -batch -");
    while (idle.size() < Streams::max_unauthenticated + 20) {
        idle.push_back(os::Dialler::open(0)->dial(dialling(fmt::format("2001:db8:0:{}::1", idle.size()))));
        ASSERT_TRUE(run_until(loop_, [&] { return b.links.counters().accepted == idle.size() + 2; }));
    }
    EXPECT_EQ(b.links.size(), Streams::max_unauthenticated + 1);
    EXPECT_EQ(connect(b, a, linked), dialling("127.0.0.1"));
    EXPECT_EQ(connect(b, a, newcomer), dialling("::1"));
}

TEST_F(Tcp, AHubHoldsMoreLinksThanAProcessHasDescriptorsByDefault) {
    constexpr std::size_t links = 1100;
    rlimit limit{};
    getrlimit(RLIMIT_NOFILE, &limit);
    if (limit.rlim_max < 3 * links) GTEST_SKIP() << "the hard limit on descriptors is too low";
    limit.rlim_cur = 1024;
    setrlimit(RLIMIT_NOFILE, &limit);
    TcpEnd hub(loop_, 7002);
    std::vector<os::Descriptor> leaves;
    while (leaves.size() < links) {
        leaves.push_back(os::Dialler::open(0)->dial(dialling("127.0.0.1")));
        ASSERT_TRUE(run_until(loop_, [&] { return os::write_some(leaves.back(), *from_hex("0001dd")) > 0U; }));
        ASSERT_TRUE(run_until(loop_, [&] { return hub.received.size() == leaves.size(); }));
        hub.used.insert(hub.received.back().first);
    }
    EXPECT_EQ(hub.links.size(), links);
    EXPECT_EQ(hub.links.counters().closed_for_room, 0U);
}

TEST_F(Tcp, AnImpossibleLengthEndsTheConnection) {
    TcpEnd b(loop_, 7002);
    const os::Descriptor browser = os::Dialler::open(0)->dial(dialling("127.0.0.1"));
    ASSERT_TRUE(run_until(loop_, [&] { return os::write_some(browser, as_bytes("GET / HTTP/1.1\r\n")) > 0U; }));
    ASSERT_TRUE(run_until(loop_, [&] { return b.links.counters().closed_malformed == 1; }));
    EXPECT_EQ(b.links.size(), 0U);
    EXPECT_TRUE(b.received.empty());
}

}  // namespace
}  // namespace shoal::transport
