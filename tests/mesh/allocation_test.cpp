#include <gtest/gtest.h>

#include "support/allocations.hpp"
#include "world/traffic.hpp"

namespace shoal::test {
namespace {

/// Takes a batch down a chain of nodes in the buffers that it came in, as daemons would, and gives the number of
/// packets that came out at the far end.
std::size_t pass_along(World& world, std::span<Machine* const> chain, std::span<const MutableBytes> batch,
                       std::vector<Datagram>& arriving) {
    chain[0]->node->handle_packets(world.now() + chain[0]->clock_offset, batch);
    for (std::size_t i = 1; i < chain.size(); ++i) {
        arriving.clear();
        for (const Datagram& sent : chain[i - 1]->output.data) {
            arriving.push_back({{chain[i - 1]->endpoint(), chain[i]->ip}, sent.bytes});
        }
        chain[i]->node->handle_datagrams(world.now() + chain[i]->clock_offset, arriving);
    }
    const std::size_t delivered = chain.back()->output.packets.size();
    for (Machine* machine : chain) machine->output.clear();
    return delivered;
}

TEST(Allocation, NoPacketCausesAnyWhetherDirectRelayedOrSplit) {
    constexpr std::size_t batch_size = 32;
    constexpr std::size_t slot = 1500;
    for (const std::size_t limit : {1500U, 1100U}) {
        for (const std::string_view groups : {"aa", "aaa"}) {
            World world;
            const auto chain = world.add_chain(groups);
            world.filter = [limit](Flight& flight) { return flight.bytes.size() <= limit; };
            world.start_all();
            ASSERT_TRUE(talk(world, *chain.front(), *chain.back()));

            const Bytes packet = numbered_packet(chain.front()->overlay_ip(), chain.back()->overlay_ip(), 1, 1360);
            Bytes buffer(batch_size * slot);
            std::vector<MutableBytes> batch(batch_size);
            std::vector<Datagram> arriving;
            const auto round = [&] {
                for (std::size_t i = 0; i < batch_size; ++i) {
                    batch[i] = MutableBytes(buffer).subspan(i * slot + packet_headroom, packet.size());
                    std::ranges::copy(packet, batch[i].begin());
                }
                return pass_along(world, chain, batch, arriving);
            };
            round();
            const std::size_t before = allocations;
            std::size_t delivered = 0;
            for (int i = 0; i < 50; ++i) delivered += round();
            const std::size_t made = allocations - before;
            EXPECT_EQ(made, 0U) << groups << ' ' << limit;
            EXPECT_EQ(delivered, 50 * batch_size);
        }
    }
}

TEST(Allocation, APacketThatWaitsIsNotCopiedAgainForEachBatch) {
    World world;
    Machine& alone = world.add_wired("alone");
    const Machine& away = world.add_wired("away");
    world.inform(alone);
    world.start(alone);
    world.write_tun(alone, numbered_packet(alone.overlay_ip(), away.overlay_ip(), 1));
    world.act(alone, [&alone](mesh::Node& node, Time now) {
        const std::uint8_t* unused = alone.output.allocate(0).data();
        node.handle_packets(now, {});
        EXPECT_EQ(alone.output.allocate(0).data(), unused);
    });
    world.run(2s);
    EXPECT_EQ(alone.count("backlog_expired"), 1U);
}

}  // namespace
}  // namespace shoal::test
