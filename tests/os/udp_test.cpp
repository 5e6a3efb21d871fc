#include <net/if.h>

#include "shoal/os/udp_receiver.hpp"
#include "shoal/os/udp_sender.hpp"
#include "support/namespace.hpp"
#include "support/packets.hpp"

namespace shoal::os {
namespace {

using test::ip;

struct Received {
    Path path;
    Bytes bytes;
    std::uint8_t tos = 0;
};

/// Two ports that talk over loopback, with a way to make the kernel seem to refuse.
class Udp : public test::InNamespace {
protected:
    void SetUp() override {
        InNamespace::SetUp();
        if (IsSkipped() || HasFailure()) return;
        SHOAL_SKIP_UNDER_QEMU("the UDP port's socket options, such as IPV6_DONTFRAG");
        near_ = UdpPort::open(7001, 0).value();
        far_ = UdpPort::open(7002, 0).value();
        far_.set_offload(true);
        receiver_.emplace(far_);
        sender_.emplace(near_, [this](int socket, std::span<mmsghdr> messages) { return call(socket, messages); });
        sender_->set_offload(near_.set_offload(true));
    }

    static Path to(std::string_view address) { return {{ip(address), 7002}}; }

    static std::size_t size_of(const msghdr& message) {
        std::size_t size = 0;
        for (const iovec& part : std::span(message.msg_iov, message.msg_iovlen)) size += part.iov_len;
        return size;
    }

    /// As the kernel does, it reports an error only for the first message of a call.
    int call(int socket, std::span<mmsghdr> messages) {
        std::size_t count = 0;
        while (count < messages.size() && refuse_(messages[count].msg_hdr) == 0) ++count;
        if (count == 0) return -refuse_(messages[0].msg_hdr);
        const int sent = UdpSender::system_call(socket, messages.first(count));
        for (std::size_t i = 0; std::cmp_less(i, sent); ++i) message_sizes_.push_back(messages[i].msg_len);
        return sent;
    }

    void add(const Path& path, std::size_t count, std::size_t size, std::uint8_t tos = 0) {
        for (std::size_t i = 0; i < count; ++i) {
            payloads_.push_back(test::counting_bytes(size, payloads_.size()));
            batch_.push_back({path, payloads_.back(), tos});
        }
    }

    std::vector<Received> drain(std::uint32_t tunnel = 0) {
        std::vector<Received> all;
        for (std::size_t lane = 0; lane < UdpPort::lane_count; ++lane) {
            for (pollfd entry{far_.lane(lane), POLLIN}; poll(&entry, 1, 0) == 1;) {
                for (const auto& got : receiver_->receive(lane, tunnel)) {
                    all.push_back({got.path, to_bytes(got.bytes), got.tos});
                }
            }
        }
        return all;
    }

    std::vector<Received> receive(std::size_t count) {
        std::vector<Received> all;
        for (int turn = 0; turn < 10'000 && all.size() < count; ++turn) {
            std::ranges::move(drain(), std::back_inserter(all));
            if (all.size() < count) usleep(1000);
        }
        EXPECT_EQ(all.size(), count);
        all.resize(count);
        return all;
    }

    /// Sends the batch, and checks that each path's datagrams all arrive, in order.
    std::vector<Received> deliver(Time now = {}) {
        message_sizes_.clear();
        sender_->send_data(now, batch_);
        std::vector<Received> arrived = receive(batch_.size());
        std::ranges::stable_sort(batch_, {}, [](const Datagram& sent) { return sent.path.remote.ip; });
        std::ranges::stable_sort(arrived, {}, [](const Received& got) { return got.path.local; });
        for (std::size_t i = 0; i < batch_.size(); ++i) {
            EXPECT_EQ(arrived[i].bytes, to_bytes(batch_[i].bytes)) << i;
            EXPECT_EQ(arrived[i].tos, batch_[i].tos) << i;
            EXPECT_EQ(arrived[i].path.local, batch_[i].path.remote.ip) << i;
        }
        batch_.clear();
        return arrived;
    }

    using Sizes = std::vector<std::size_t>;

    UdpPort near_;
    UdpPort far_;
    std::optional<UdpSender> sender_;
    std::optional<UdpReceiver> receiver_;
    std::function<int(const msghdr&)> refuse_ = [](const msghdr&) { return 0; };
    std::vector<Bytes> payloads_;
    std::vector<Datagram> batch_;
    Sizes message_sizes_;
};

TEST_F(Udp, ADatagramSaysHowLongItLayInTheSocket) {
    // The kernel begins to stamp a moment after the first socket has asked for it.
    Duration waited{};
    for (int turn = 0; turn < 50 && waited < 20ms; ++turn) {
        add(to("127.0.0.1"), 1, 100);
        sender_->send_data({}, std::exchange(batch_, {}));
        usleep(20'000);
        for (std::size_t lane = 0; lane < UdpPort::lane_count; ++lane) {
            for (const Datagram& got : receiver_->receive(lane, 0)) waited = got.waited;
        }
    }
    EXPECT_GE(waited, 20ms);
}

TEST_F(Udp, ASendHoldsAtMost63SegmentsAnd65000Bytes) {
    add(to("127.0.0.1"), 70, 100);
    deliver();
    EXPECT_EQ(message_sizes_, (Sizes{6300, 700}));
    add(to("::1"), 50, 1400);
    deliver();
    EXPECT_EQ(message_sizes_, (Sizes{64400, 5600}));
    EXPECT_EQ(sender_->counters().calls, 2U);
}

TEST_F(Udp, MixedPathsAreGatheredAndEachKeepsItsOrder) {
    for (const std::size_t size : {500U, 500U, 99U, 500U, 600U}) {
        add(to("127.0.0.1"), 1, size);
        add(to("::1"), 1, size + 1);
    }
    deliver();
    EXPECT_EQ(message_sizes_, (Sizes{1099, 1102, 500, 501, 600, 601}));
}

TEST_F(Udp, DscpAndEcnCrossInBothFamilies) {
    for (const char* address : {"127.0.0.1", "::1"}) {
        add(to(address), 2, 100, 0xba);
        add(to(address), 2, 100, 0x03);
        add(to(address), 1, 100);
    }
    deliver();
}

TEST_F(Udp, ARefusalOfEverySegmentedSendLosesNothing) {
    refuse_ = [](const msghdr& message) { return size_of(message) > 1000 ? EIO : 0; };
    add(to("127.0.0.1"), 70, 1000);
    add(to("::1"), 3, 1000);
    deliver();
    EXPECT_EQ(message_sizes_, Sizes(73, 1000));
    EXPECT_EQ(sender_->counters().datagrams, 73U);
}

TEST_F(Udp, EioEinvalAndEmsgsizeEndSegmentingForThatPathOnlyAndForAWhile) {
    Time now;
    const auto exchange = [&] {
        add(to("127.0.0.1"), 3, 1000);
        add(to("127.0.0.2"), 2, 1000);
        deliver(now);
        return message_sizes_;
    };
    for (const int error : {EIO, EINVAL, EMSGSIZE}) {
        refuse_ = [&](const msghdr& message) { return size_of(message) == 3000 ? error : 0; };
        EXPECT_EQ(exchange(), (Sizes{1000, 1000, 1000, 2000}));
        refuse_ = [](const msghdr&) { return 0; };
        EXPECT_EQ(exchange(), (Sizes{1000, 1000, 1000, 2000}));
        now += 1min;
        EXPECT_EQ(exchange(), (Sizes{3000, 2000}));
    }
}

TEST_F(Udp, WithoutOffloadEachGoesPlainlyInOneCall) {
    sender_->set_offload(near_.set_offload(false));
    add(to("127.0.0.1"), 3, 1000);
    deliver();
    EXPECT_EQ(message_sizes_, (Sizes{1000, 1000, 1000}));
    EXPECT_EQ(sender_->counters().calls, 1U);
}

TEST_F(Udp, WhatExceedsTheInterfaceIsCountedAndNeverFragmented) {
    shell("ip link set lo mtu 1300");
    for (const char* address : {"127.0.0.1", "::1"}) {
        add(to(address), 2, 1400);
        add(to(address), 1, 100);
    }
    sender_->send_data({}, batch_);
    for (const Received& got : receive(2)) EXPECT_EQ(got.bytes.size(), 100U);
    EXPECT_EQ(sender_->counters().too_big, 4U);
}

TEST_F(Udp, ItLeavesFromThePathsAddressOrTheKernelsChoiceIfThatHasGone) {
    shell("ip address add 2001:db8::5/128 dev lo nodad");
    const auto source_of = [&](std::string_view remote, std::string_view local, std::size_t count) {
        add({to(remote).remote, ip(local)}, count, 100);
        return deliver().back().path.remote;
    };
    for (const std::size_t count : {1U, 3U}) {
        EXPECT_EQ(source_of("127.0.0.1", "127.0.0.5", count), (Endpoint{ip("127.0.0.5"), 7001}));
        EXPECT_EQ(source_of("::1", "2001:db8::5", count).ip, ip("2001:db8::5"));
        EXPECT_EQ(source_of("127.0.0.1", "192.0.2.9", count).ip, ip("127.0.0.1"));
        EXPECT_EQ(source_of("::1", "2001:db8::9", count).ip, ip("::1"));
    }
}

TEST_F(Udp, AFullBufferDropsDataButNotControl) {
    const auto buffer_size = [&] {
        int size = 0;
        socklen_t length = sizeof size;
        getsockopt(near_.lane(0), SOL_SOCKET, SO_SNDBUF, &size, &length);
        return size;
    };
    const int full_at = buffer_size();
    refuse_ = [&](const msghdr&) { return buffer_size() <= full_at ? EAGAIN : 0; };
    add(to("127.0.0.1"), 2, 100);
    sender_->send_control({}, batch_);
    receive(2);
    sender_->send_data({}, batch_);
    EXPECT_EQ(sender_->counters().buffer_full, 2U);
}

TEST_F(Udp, OnePathWithNoRouteDoesNotStopTheBatch) {
    add(to("192.0.2.1"), 2, 100);
    add(to("127.0.0.1"), 1, 50);
    add({to("127.0.0.1").remote, {}, 0, Transport::tcp}, 1, 60);
    sender_->send_data({}, batch_);
    EXPECT_EQ(receive(1)[0].bytes.size(), 50U);
    EXPECT_EQ(sender_->counters().unsendable, 2U);
    EXPECT_EQ(sender_->counters().datagrams, 1U);
}

TEST_F(Udp, ABeaconArrivesOnceWithItsInterfaceAndNoLocalAddress) {
    shell("ip link add near up type veth peer name far && ip link set far up");
    shell(
        "ip address add fe80::a/64 dev near nodad && ip address add fe80::b/64 dev far nodad && ip address add "
        "192.0.2.1/24 dev "
        "near");
    add({to("ff02::1").remote, ip("fe80::a"), if_nametoindex("near")}, 1, 10);
    add({to("255.255.255.255").remote, {}, if_nametoindex("near")}, 1, 20);
    // The kernel takes a moment to set up multicast on a new interface.
    shell(
        "timeout 10 sh -c 'until [ $(ip -6 route show table local type multicast | wc -l) = 2 ]; do sleep 0.01; done'");
    sender_->send_control({}, batch_);
    auto arrived = receive(2);
    std::ranges::sort(arrived, {}, [](const Received& got) { return got.bytes.size(); });
    EXPECT_EQ(arrived[0].path, (Path{{ip("fe80::a"), 7001}, {}, if_nametoindex("far")}));
    EXPECT_EQ(arrived[1].path, (Path{{ip("192.0.2.1"), 7001}}));
}

TEST_F(Udp, WhatComesThroughTheTunnelIsDropped) {
    add(to("127.0.0.1"), 1, 100);
    add(to("::1"), 1, 100);
    sender_->send_data({}, batch_);
    for (int turn = 0; turn < 10'000 && receiver_->counters().through_tunnel < 2; ++turn) {
        ASSERT_TRUE(drain(if_nametoindex("lo")).empty());
        usleep(1000);
    }
    EXPECT_EQ(receiver_->counters().through_tunnel, 2U);
}

TEST_F(Udp, AFloodFillsOnlyItsSendersLane) {
    add(to("127.0.0.1"), 46, 1400);
    for (int burst = 0; burst < 1000 && far_.overflows() == 0; ++burst) sender_->send_data({}, batch_);
    ASSERT_GT(far_.overflows(), 0U);

    // One in eight shares the flooded lane. The chance that half of them do is below one in a trillion.
    constexpr std::size_t others = 64;
    Bytes message(1400);
    for (std::size_t i = 0; i < others; ++i) {
        const Datagram datagram{{to("127.0.0.1").remote, Ip::v4(0x7f000100U + static_cast<unsigned>(i))}, message};
        sender_->send_data({}, std::span(&datagram, 1));
    }
    EXPECT_GT(static_cast<std::size_t>(std::ranges::count(drain(), message, &Received::bytes)), others / 2);
}

TEST_F(Udp, ASecondDaemonCannotShareThePort) {
    const auto second = UdpPort::open(7001, 0);
    ASSERT_FALSE(second);
    EXPECT_TRUE(second.error().message.starts_with("UDP port 7001 is already in use"));
}

}  // namespace
}  // namespace shoal::os
