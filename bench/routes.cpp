// What routing costs one member: a look-up, and working out its routes again.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <deque>
#include <set>

#include "shoal/routing/router.hpp"

namespace shoal {
namespace {

constexpr routing::LinkQuality cheap_link{.fixed_cost = 10};
constexpr routing::LinkQuality dear_link{.fixed_cost = 1000};
constexpr std::size_t group_size = 16;

Address address_of(std::size_t index) {
    return {static_cast<Group>(1 + index / group_size), static_cast<std::uint16_t>(1 + index % group_size)};
}

/// A converged ring whose members link to their four nearest and to about two at random. Nothing is signed, delayed or
/// lost.
class ConvergedMesh {
public:
    explicit ConvergedMesh(std::size_t size) {
        for (std::size_t i = 0; i < size; ++i) members_.emplace_back(*this, address_of(i));
        std::set<std::pair<std::size_t, std::size_t>> links;
        for (std::size_t i = 0; i < size; ++i) {
            for (const std::size_t other : {(i + 1) % size, (i + 2) % size, random_.below(size)}) {
                if (other != i) links.emplace(std::min(i, other), std::max(i, other));
            }
        }
        for (const auto& [one, other] : links) {
            members_[one].router.link_up(now, address_of(other), cheap_link);
            members_[other].router.link_up(now, address_of(one), cheap_link);
        }
        while (now < Time(1min)) step();
    }

    routing::Router& first() { return members_.front().router; }

    Time now;

private:
    struct Letter {
        Address from;
        Address to;
        Bytes message;
    };

    struct Member : routing::Host {
        Member(ConvergedMesh& of, Address at) : mesh(of), address(at), router(at, {}, *this, of.random_, of.now) {}

        routing::Signature sign(ByteView /*message*/) override { return {}; }
        Verdict verify(Address /*signer*/, ByteView /*message*/, const routing::Signature& /*signature*/) override {
            return Verdict::valid;
        }
        void send(Address to, ByteView message) override { mesh.post_.push_back({address, to, to_bytes(message)}); }
        void suspect(Address /*neighbour*/) override {}

        ConvergedMesh& mesh;
        Address address;
        routing::Router router;
    };

    void step() {
        now += 10ms;
        for (const Letter& letter : std::exchange(post_, {})) {
            const std::size_t index = (std::to_underlying(letter.to.group) - 1U) * group_size + letter.to.host - 1U;
            members_[index].router.handle_message(now, letter.from, letter.message);
        }
        for (Member& member : members_) {
            if (member.router.deadline() <= now) member.router.handle_timeout(now);
        }
    }

    SeededRandom random_{1};
    std::vector<Letter> post_;
    std::deque<Member> members_;
};

void look_up(benchmark::State& state) {
    const auto size = static_cast<std::size_t>(state.range(0));
    ConvergedMesh mesh(size);
    std::size_t destination = 0;
    for ([[maybe_unused]] auto _ : state) {
        if (++destination == size) destination = 1;
        if (!mesh.first().lookup(address_of(destination), false)) state.SkipWithError("a member has no route");
    }
    state.counters["routes"] = static_cast<double>(mesh.first().routes().size());
}

/// One of the member's links changes its price, and routes move to it or from it.
void compute_routes(benchmark::State& state) {
    ConvergedMesh mesh(static_cast<std::size_t>(state.range(0)));
    routing::Router& router = mesh.first();
    bool dear = false;
    for ([[maybe_unused]] auto _ : state) {
        dear = !dear;
        mesh.now += 1min;
        router.link_changed(mesh.now, address_of(1), dear ? dear_link : cheap_link);
        router.handle_timeout(mesh.now);
        const auto hop = router.lookup(address_of(1), false);
        if (!hop || (hop->via == address_of(1)) == dear) state.SkipWithError("the route did not follow the price");
    }
    state.counters["routes"] = static_cast<double>(router.routes().size());
}

BENCHMARK(look_up)->Arg(32)->Arg(256);
BENCHMARK(compute_routes)->Arg(32)->Arg(256)->Unit(benchmark::kMicrosecond);

}  // namespace
}  // namespace shoal
