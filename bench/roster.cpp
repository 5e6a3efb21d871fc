// What a large roster costs: loading it from this machine's own file, and checking every signature of a foreign one.
#include <benchmark/benchmark.h>

#include "shoal/trust/authority.hpp"
#include "shoal/trust/stored.hpp"

namespace shoal {
namespace {

constexpr int roster_members = 10'000;

Bytes large_roster_file() {
    SeededRandom random(1);
    auto authority = trust::Authority::found({}, {*Prefix::parse("10.77.0.0/16")}, random).value();
    for (int i = 0; i < roster_members; ++i) {
        trust::PublicKeys keys;
        random.fill(keys.signing.bytes);
        authority.admit(fmt::format("member-{}", i), fmt::format("group-{}", i / 100), keys).value();
    }
    return trust::encode_roster_file(authority.roster());
}

void load_roster(benchmark::State& state, Result<trust::Roster> (*read)(const trust::Fields&)) {
    static const Bytes file = large_roster_file();
    for ([[maybe_unused]] auto _ : state) {
        const trust::Roster roster = read(trust::open_stored(trust::Format::roster, file).value()).value();
        state.counters["records"] = static_cast<double>(roster.generation());
    }
    state.counters["file_bytes"] = static_cast<double>(file.size());
}

BENCHMARK_CAPTURE(load_roster, own, trust::read_own_roster)->Unit(benchmark::kMillisecond);
BENCHMARK_CAPTURE(load_roster, imported, trust::read_roster)->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace shoal
