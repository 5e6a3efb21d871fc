#include "shoal/transport/streams.hpp"

#include <sys/resource.h>

#include <set>

#include "shoal/transport/framing.hpp"
#include "support/namespace.hpp"
#include "support/packets.hpp"
#include "support/run_until.hpp"

namespace shoal::transport {
namespace {

using test::counting_bytes;
using test::run_until;

std::vector<Bytes> read_frames(ByteView stream, std::size_t step) {
    FrameReader reader;
    Bytes buffer(2 * max_frame + step);
    std::vector<Bytes> all;
    for (std::size_t at = 0; at < stream.size(); at += step) {
        const ByteView piece = stream.subspan(at, std::min(step, stream.size() - at));
        std::ranges::copy(piece, reader.prepare(buffer).begin());
        std::vector<MutableBytes> frames;
        EXPECT_TRUE(reader.split(buffer, piece.size(), frames));
        for (const MutableBytes frame : frames) all.push_back(to_bytes(frame));
    }
    return all;
}

Bytes write_out(FrameQueue& queue) {
    Writer stream;
    for (ByteView bytes = queue.front(); !bytes.empty(); bytes = queue.front()) {
        stream.bytes(bytes);
        queue.pop(bytes.size());
    }
    return stream.take();
}

TEST(Frames, TheirFormOnTheWireIsFrozen) {
    FrameQueue queue;
    queue.push(*from_hex("aabbcc"), false);
    queue.push(*from_hex("dd"), true);
    EXPECT_EQ(to_hex(write_out(queue)), "0001dd0003aabbcc");
}

TEST(Frames, AreReadTheSameHoweverTheStreamIsCut) {
    const std::vector<Bytes> frames{counting_bytes(1), counting_bytes(max_frame), counting_bytes(256)};
    FrameQueue queue;
    for (const Bytes& frame : frames) queue.push(frame, false);
    const Bytes stream = write_out(queue);
    for (const std::size_t step : {1U, 2U, 3U, 1000U, 20000U}) EXPECT_EQ(read_frames(stream, step), frames);
}

TEST(Frames, ControlOvertakesAFullQueueButNeverCutsIntoAFrame) {
    FrameQueue queue;
    std::size_t queued = 0;
    while (queue.push(counting_bytes(1000, queued), false)) ++queued;
    EXPECT_EQ(queued, FrameQueue::max_data / 1002);
    Writer stream;
    stream.bytes(queue.front().first(500));
    queue.pop(500);
    ASSERT_TRUE(queue.push(counting_bytes(7), true));

    std::vector<Bytes> frames = read_frames(stream.bytes(write_out(queue)).view(), 4096);
    const auto control = std::ranges::find(frames, counting_bytes(7));
    ASSERT_LT(control - frames.begin(), 40);
    frames.erase(control);
    ASSERT_EQ(frames.size(), queued);
    for (std::size_t i = 0; i < queued; ++i) EXPECT_EQ(frames[i], counting_bytes(1000, i));
}

/// A sender that behaves as TCP does, 30 ms from its acknowledgements, on a connection of 20 Mbit/s.
TEST(Frames, AFlowThatWouldKeepTheQueueFullIsSlowedAndStillFillsTheConnection) {
    constexpr std::size_t size = 1248, bytes_a_tick = 2500, ticks = 20'000;
    FrameQueue queue;
    double window = 10;
    std::size_t in_flight = 0;
    std::size_t written = 0;
    std::size_t most_in_flight = 0;
    std::vector<std::size_t> acknowledged(ticks + 30);
    for (std::size_t tick = 0; tick < ticks; ++tick) {
        const Time now(tick * 1ms);
        std::size_t lost = 0;
        for (; static_cast<double>(in_flight) < window; ++in_flight)
            lost += queue.push(Bytes(size), false, now) ? 0U : 1U;
        for (std::size_t room = bytes_a_tick; room > 0 && !queue.front(now).empty(); room -= size + 2) {
            queue.pop(size + 2);
            written += size + 2;
            ++acknowledged[tick + 30];
        }
        lost += queue.take_dropped();
        in_flight -= lost + acknowledged[tick];
        window = lost > 0 ? window * 0.7 : window + static_cast<double>(acknowledged[tick]) / window;
        most_in_flight = std::max(most_in_flight, in_flight);
    }
    // The path holds 60 frames, and the queue could hold 262 more.
    EXPECT_LT(most_in_flight, 125U);
    EXPECT_GT(written, ticks * bytes_a_tick * 9 / 10);
}

TEST(Frames, AStallLosesNothing) {
    FrameQueue queue;
    for (int i = 0; i < 200; ++i) queue.push(Bytes(1000), false, Time(i * 12ms));
    std::size_t written = 0;
    for (Time now(2500ms); !queue.front(now).empty(); now += 10ms) {
        written += queue.front(now).size();
        queue.pop(queue.front(now).size());
    }
    EXPECT_EQ(written, 200U * 1002);
}

struct TcpEnd : Receiver {
    TcpEnd(os::Loop& loop, std::uint16_t port, Duration patience = 1h)
        : links(loop, *this, os::Dialler::open(0).value(), listeners(port), patience) {}

    static std::vector<Listener> listeners(std::uint16_t port) {
        std::vector<Listener> one;
        one.push_back({os::listen_tcp({{}, port}, 0).value()});
        return one;
    }

    void handle_datagrams(std::span<const Datagram> datagrams) override {
        for (const Datagram& datagram : datagrams) received.emplace_back(datagram.path, to_bytes(datagram.bytes));
    }
    [[nodiscard]] bool uses(const Path& path) const override { return used.contains(path); }

    void send(const Path& path, Bytes bytes) {
        const Datagram datagram{path, bytes};
        links.send(os::now(), {}, std::span(&datagram, 1));
    }

    Streams links;
    std::vector<std::pair<Path, Bytes>> received;
    std::set<Path> used;
};

class Tcp : public test::InNamespace {
protected:
    static Path dialling(std::string_view address) {
        return {.remote = {test::ip(address), 7002}, .transport = Transport::tcp};
    }

    /// Gives the path as the listening end sees it.
    Path connect(TcpEnd& from, TcpEnd& to, const Path& path) {
        to.received.clear();
        from.send(path, {1});
        EXPECT_TRUE(run_until(loop_, [&] { return !to.received.empty(); }));
        return to.received.at(0).first;
    }

    os::Loop loop_;
};

TEST_F(Tcp, SendingDialsAndAnswersComeBackOnTheSamePath) {
    TcpEnd a(loop_, 7001);
    TcpEnd b(loop_, 7002);
    for (const char* address : {"127.0.0.1", "::1"}) {
        const Path back = connect(a, b, dialling(address));
        EXPECT_EQ(
            back,
            (Path{{test::ip(address), a.links.ports()[0]}, test::ip(address), 0, Transport::tcp, Origin::accepted}));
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
    const Path back{{test::ip("::1"), a.links.ports()[0]}, test::ip("::1"), 0, Transport::tcp, Origin::accepted};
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
