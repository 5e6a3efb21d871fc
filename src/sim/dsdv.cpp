// Destination-sequenced distance vector routing (Perkins and Bhagwat), with periodic full dumps.
#include <map>

#include "sim/periodic.hpp"
#include "sim/protocols.hpp"

namespace shoal::sim {
namespace {

class DsdvAgent final : public Agent {
public:
    DsdvAgent(Port port, Duration period) : Agent(port), metronome_(port, period), routes_(port.graph().size()) {}

    void receive(NodeId neighbour, const routing::LinkQuality& quality, ByteView message) override {
        heard_[neighbour] = port_.now();
        for (Reader in(message); !in.empty();) {
            const NodeId destination = in.u32();
            Entry advert{.sequence = in.u32(), .cost = in.u32(), .via = neighbour};
            advert.cost += std::max(quality.fixed_cost, 1U);
            Entry& route = routes_[destination];
            if (destination == port_.node()) {
                route.sequence = std::max(route.sequence, advert.sequence & ~1U);  // After a restart.
            } else if (replaces(advert, route)) {
                route = advert;
            }
        }
    }

    void timeout() override {
        metronome_.due(port_.now());
        routes_[port_.node()].sequence += 2;
        Bulletin dump;
        for (NodeId destination = 0; destination < routes_.size(); ++destination) {
            Entry& route = routes_[destination];
            if (route.sequence == 0) continue;
            const bool lost = destination != port_.node() && metronome_.stale(port_.now(), heard_[route.via]);
            if (lost) route.sequence |= 1U;
            dump.add(port_, Writer().u32(destination).u32(route.sequence).u32(route.cost));
        }
        dump.flush(port_);
    }

    [[nodiscard]] Time deadline() const override { return metronome_.next(); }

    std::optional<NodeId> next_hop(Packet& packet) const override {
        const Entry& route = routes_[packet.destination];
        return route.live() ? std::optional(route.via) : std::nullopt;
    }

    [[nodiscard]] TableSize table_size() const override {
        return {static_cast<std::size_t>(std::ranges::count_if(routes_, &Entry::live))};
    }

private:
    struct Entry {
        std::uint32_t sequence = 0;  ///< Even from the destination; made odd by a node that lost the route.
        std::uint32_t cost = 0;
        NodeId via = 0;

        [[nodiscard]] bool live() const { return sequence != 0 && sequence % 2 == 0; }
    };

    static bool replaces(const Entry& advert, const Entry& route) {
        if (advert.sequence <= route.sequence) return advert.sequence == route.sequence && advert.cost < route.cost;
        if (!route.live() || advert.via == route.via) return true;
        // DSDV's "settling time": the better path has one more period in which to bring the same number.
        return advert.live() && (advert.cost <= route.cost || advert.sequence > route.sequence + 2);
    }

    Metronome metronome_;
    std::vector<Entry> routes_;
    std::map<NodeId, Time> heard_;
};

}  // namespace

Protocol dsdv(Duration period) {
    return [period](Port port) { return std::make_unique<DsdvAgent>(port, period); };
}

}  // namespace shoal::sim
