#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <map>

#include "shoal/base/random.hpp"
#include "shoal/packet/coalesce.hpp"
#include "shoal/packet/segment.hpp"
#include "support/packets.hpp"

namespace shoal::packet {
namespace {

using test::counting_bytes;
using test::Flow;

std::vector<Bytes> split(ByteView packet, const Offload& offload) {
    std::vector<Bytes> packets;
    for (auto segments = Segments::of(packet, offload); segments && !segments->empty();) {
        segments->write_next(packets.emplace_back(segments->next_size()));
    }
    return packets;
}

std::vector<std::size_t> run_lengths(std::vector<Bytes> packets, Coalescer::Kinds kinds = {}) {
    Coalescer coalescer;
    const auto views = test::views_of(packets);
    std::vector<std::size_t> lengths(coalescer.sort(views, kinds));
    for (std::size_t i = 0; i < lengths.size(); ++i) lengths[i] = coalescer.run(i).packets.size();
    return lengths;
}

std::size_t any_size(std::size_t least, std::size_t most) {
    return *rc::gen::resize(rc::kNominalSize, rc::gen::inRange(least, most + 1));
}

Bytes any_bytes(std::size_t size) {
    Bytes bytes(size);
    SeededRandom(any_size(0, 1000000)).fill(bytes);
    return bytes;
}

Flow any_flow() {
    return {.v4 = any_size(0, 1) == 1,
            .tcp = any_size(0, 1) == 1,
            .ip_options = any_size(0, 5),
            .tcp_options = any_bytes(4 * any_size(0, 10)),
            .tos = static_cast<std::uint8_t>(any_size(0, 255)),
            // Both counters often wrap.
            .id = static_cast<std::uint16_t>(any_size(65480, 65535)),
            .ip_flags = static_cast<std::uint16_t>(0x4000 * any_size(0, 1)),
            .sequence = static_cast<std::uint32_t>(any_size(0xffff0000, 0xffffffff)),
            .tcp_flags = *rc::gen::element<std::uint8_t>(0x10, 0x18, 0x50)};
}

/// A failure prints its seed, for RC_PARAMS.
template <typename Property>
void check_many(Property property) {
    EXPECT_TRUE(rc::check([&] {
        for (int round = 0; round < 5; ++round) property();
    }));
}

TEST(Offload, SegmentingGivesWhatASenderWithoutOffloadsWould) {
    check_many([] {
        Flow flow = any_flow();
        flow.tcp_flags |= *rc::gen::element<std::uint8_t>(0, 0x01, 0x80);
        const std::size_t size = any_size(1, 1500);
        const Bytes payload = any_bytes(any_size(1, std::min<std::size_t>(65000, 100 * size)));
        Offload offload = flow.offload(size);
        offload.header_size = static_cast<std::uint16_t>(any_size(0, 65535));
        RC_ASSERT(split(flow.offloaded(payload), offload) == flow.segments(payload, size));
        offload.flags = 0;
        RC_ASSERT(split(flow.packet(payload), offload) == flow.segments(payload, size));
    });
}

TEST(Offload, CoalescingUndoesSegmenting) {
    check_many([] {
        const Flow flow = any_flow();
        const std::size_t size = any_size(1, 1500);
        const Bytes payload = any_bytes(any_size(size + 1, std::min<std::size_t>(65000, 64 * size)));
        const Offload offload = flow.offload(size);
        std::vector<Bytes> packets = split(flow.offloaded(payload), offload);
        const auto views = test::views_of(packets);

        Coalescer coalescer;
        RC_ASSERT(coalescer.sort(views, {}) == 1U);
        const packet::Run run = coalescer.run(0);
        RC_ASSERT(test::joined(run) == flow.offloaded(payload));
        RC_ASSERT(std::memcmp(&run.offload, &offload, sizeof offload) == 0);
    });
}

/// Packets of several flows, mixed, with some lost, swapped or damaged.
std::vector<Bytes> any_disorder() {
    std::vector<std::vector<Bytes>> flows(any_size(1, 20));
    for (std::size_t i = 0; i < flows.size(); ++i) {
        Flow flow = any_flow();
        flow.ip_flags = 0;
        flow.source_port = static_cast<std::uint16_t>(i);
        flows[i] = flow.segments(any_bytes(any_size(1, 900)), any_size(30, 100));
    }
    SeededRandom random(any_size(0, 1000000));
    std::vector<Bytes> mixed;
    for (int turn = 0; turn < 300; ++turn) {
        auto& flow = flows[random.below(flows.size())];
        if (flow.size() > 1 && random.below(20) == 0) std::swap(flow[0], flow[1]);
        if (flow.empty()) continue;
        if (random.below(20) == 0) flow[0].back() ^= 0x10U;
        if (random.below(20) != 0) mixed.push_back(flow[0]);
        flow.erase(flow.begin());
    }
    return mixed;
}

TEST(Offload, WhateverIsCoalescedSplitsBackIntoEachFlowsOwnPacketsInOrder) {
    check_many([] {
        std::vector<Bytes> packets = any_disorder();
        const auto port_of = [](ByteView packet) {
            return load_be<std::uint16_t>(&packet[parse(packet)->header_size]);
        };
        std::map<std::uint16_t, std::vector<Bytes>> before;
        for (const Bytes& packet : packets) before[port_of(packet)].push_back(packet);

        Coalescer coalescer;
        const auto views = test::views_of(packets);
        std::map<std::uint16_t, std::vector<Bytes>> after;
        for (std::size_t i = 0, runs = coalescer.sort(views, {}); i < runs; ++i) {
            const packet::Run run = coalescer.run(i);
            for (const Bytes& packet : split(test::joined(run), run.offload)) after[port_of(packet)].push_back(packet);
        }
        RC_ASSERT(after == before);
    });
}

TEST(Segments, CompletesTheChecksumOfAPacketThatStaysWhole) {
    const Flow flow{.v4 = false, .tcp = false, .ip_options = 1};
    Offload offload = flow.offload(0);
    offload.kind = Offload::unsegmented;
    const Bytes payload = counting_bytes(333);
    EXPECT_EQ(split(flow.offloaded(payload), offload), std::vector<Bytes>{flow.packet(payload)});
}

TEST(Segments, RefusesAnOffloadThatDisagreesWithItsPacket) {
    const Flow flow;
    const Bytes packet = flow.offloaded(counting_bytes(300));
    const auto accepted = [&](void (*change)(Offload&)) {
        Offload offload = flow.offload(100);
        change(offload);
        return Segments::of(packet, offload).has_value();
    };
    EXPECT_TRUE(accepted([](Offload& offload) { offload.kind |= Offload::ecn; }));
    EXPECT_FALSE(accepted([](Offload& offload) { offload.segment_size = 0; }));
    EXPECT_FALSE(accepted([](Offload& offload) { offload.kind = Offload::tcp6; }));
    EXPECT_FALSE(accepted([](Offload& offload) { offload.kind = Offload::udp; }));
    EXPECT_FALSE(accepted([](Offload& offload) { offload.checksum_start = 24; }));
    EXPECT_FALSE(
        accepted([](Offload& offload) { offload = {.flags = 1, .checksum_start = 20, .checksum_offset = 319}; }));
    EXPECT_FALSE(Segments::of(Flow{.ip_flags = 0x2000}.offloaded(counting_bytes(300)), flow.offload(100)));
}

using Lengths = std::vector<std::size_t>;

TEST(Coalescer, ABadChecksumStaysAlone) {
    for (const Flow& flow : {Flow{}, Flow{.v4 = false}, Flow{.tcp = false}}) {
        std::vector<Bytes> packets = flow.segments(counting_bytes(500), 100);
        ++packets[2].back();
        EXPECT_EQ(run_lengths(packets), (Lengths{2, 1, 2}));
    }
    std::vector<Bytes> packets = Flow{}.segments(counting_bytes(300), 100);
    ++packets[0][10];
    EXPECT_EQ(run_lengths(packets), (Lengths{1, 2})) << "the IPv4 header's own checksum";
}

TEST(Coalescer, FragmentsStayAloneAndAreNotOvertaken) {
    EXPECT_EQ(run_lengths(Flow{.tcp = false, .ip_flags = 0x2000}.segments(counting_bytes(200), 100)), (Lengths{1, 1}));
    std::vector<Bytes> packets = Flow{.tcp = false}.segments(counting_bytes(400), 100);
    packets.insert(packets.begin() + 2, Flow{.tcp = false, .ip_flags = 100}.packet(counting_bytes(8)));
    EXPECT_EQ(run_lengths(packets), (Lengths{2, 1, 2}));
}

TEST(Coalescer, ACongestionMarkIsNeitherSpreadNorLost) {
    for (const bool v4 : {true, false}) {
        std::vector<Bytes> packets = Flow{.v4 = v4, .tos = 2}.segments(counting_bytes(500), 100);
        apply_outer_ecn(packets[2], 3);
        EXPECT_EQ(run_lengths(packets), (Lengths{2, 1, 2}));
    }
}

TEST(Coalescer, DuplicateAcknowledgementsAndFlagsStayAlone) {
    EXPECT_EQ(run_lengths({Flow{}.packet({}), Flow{}.packet({})}), (Lengths{1, 1}));
    EXPECT_EQ(run_lengths(Flow{.tcp_flags = 0x91}.segments(counting_bytes(400), 100)), (Lengths{1, 2, 1}));
}

TEST(Coalescer, KeepsToTheKernelsLimits) {
    EXPECT_EQ(run_lengths(Flow{.tcp = false}.segments(counting_bytes(700), 10)), (Lengths{64, 6}));
    EXPECT_EQ(run_lengths(Flow{}.segments(counting_bytes(80000), 8000)), (Lengths{8, 2}));
    EXPECT_EQ(run_lengths(Flow{.tcp = false}.segments(counting_bytes(20), 10), {.udp = false}), (Lengths{1, 1}));
    EXPECT_EQ(run_lengths(Flow{}.segments(counting_bytes(20), 10), {.tcp = false}), (Lengths{1, 1}));
}

}  // namespace
}  // namespace shoal::packet
