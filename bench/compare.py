"""Shoal beside its last release and Debian's other userspace meshes, in one run. Fails if Shoal misses a target.

    a -- b        a -- relay -- b        a --+-- relay --+-- b
                                             '-- relay --'
"""

import argparse
import dataclasses
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import measures
from contenders import CONTENDERS, PEERS, RELEASE, Overlay, World
from lab import Lab
from lab.verdict import judge
from ratios import FEWEST_ROUNDS, Ratio
from table import Column, Table

# Seconds for start-up chatter to die down, and for the keys and sessions of the first ping to be replaced or lapse.
WAIT_FOR_REST = 300
IDLE_COPIES = 3

DIRECT = Column("Direct, Gbit/s", 2, True)
RELAYED = Column("One relay, Gbit/s", 2, True)
SMALL = Column("64-byte UDP, kpps", 0, True)
ROUND_TRIP = Column("Round trip, µs", 0)
PEAK_MEMORY = Column("Peak MiB", 1)
RESTING_MEMORY = Column("At rest, MiB", 1)
AT_REST = Column("At rest, B/s", 1)
FAILOVER = Column("Failover, s", 2)

MOST_MIB = {PEAK_MEMORY: 14, RESTING_MEMORY: 12}
SHARE_OF_RELEASE = 0.97


@dataclasses.dataclass(frozen=True)
class Target:
    column: Column
    against: list[str]  # The best of them counts.
    ratio: float | None  # Without one, it is only reported.


def targets() -> list[Target]:
    """The lead over the peers comes from the cipher, so without VAES Shoal need only keep up with the release."""
    def with_vaes(ratio: float) -> float | None:
        return ratio if "vaes" in Path("/proc/cpuinfo").read_text().split() else None

    return [*(Target(column, [RELEASE], SHARE_OF_RELEASE) for column in (DIRECT, RELAYED, SMALL)),
            Target(DIRECT, PEERS, with_vaes(3)), Target(RELAYED, PEERS, with_vaes(3.5)),
            Target(SMALL, PEERS, with_vaes(2)), Target(ROUND_TRIP, PEERS, with_vaes(1))]


def ratios(table: Table) -> list[tuple[Target, str, Ratio]]:
    """For each target that was measured, with the name of the other VPN."""
    found = []
    for target in targets():
        if table.best(target.column, ["shoal"]) and (other := table.best(target.column, target.against)):
            samples = table.samples[target.column]
            found.append((target, other, Ratio.of(samples["shoal"], samples[other])))
    return found


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def set_up(lab: Lab, name: str, relays: int, options: argparse.Namespace, copy: int = 0) -> Overlay:
    world = World(lab, f"{name}-{relays}-{copy}", relays)
    if options.plain_wire:
        for cable in world.cables:
            cable.wire.send_singly()
    return CONTENDERS[name](world)


def measure_load(lab: Lab, options: argparse.Namespace, table: Table) -> None:
    """The VPNs take turns, in an order that is reversed each round, until the ratios are stable."""
    pairs = {name: (set_up(lab, name, 0, options), set_up(lab, name, 1, options)) for name in options.only}
    for pair in pairs.values():
        for overlay in pair:
            measures.wait_until_usable(overlay)
            measures.serve_iperf(overlay.world.b)
    for number in range(1, options.rounds + 1):
        for name in options.only[::1 if number % 2 else -1]:
            direct, relayed = pairs[name]
            figures = {DIRECT: measures.tcp_gbits(direct.world.a, direct.target, options.seconds),
                       RELAYED: measures.tcp_gbits(relayed.world.a, relayed.target, options.seconds),
                       SMALL: measures.small_kpps(direct, options.seconds)}
            measures.wait_until_idle(direct)
            figures[ROUND_TRIP] = measures.round_trip_us(direct)
            table.add(name, figures)
            progress(f"round {number}, {name}: "
                     + "; ".join(f"{column.title} {column.text(value)}" for column, value in figures.items()))
        if number >= options.fewest and all(ratio.stable for _, _, ratio in ratios(table)):
            break
    for name, pair in pairs.items():
        table.add(name, {PEAK_MEMORY: max(measures.memory_mib(overlay, "VmHWM") for overlay in pair)})


def measure_idle(lab: Lab, options: argparse.Namespace, table: Table) -> None:
    """These take time but hardly any processor, so several copies of every VPN run at once."""
    runs = [(name, set_up(lab, name, 2, options, copy)) for name in options.only for copy in range(IDLE_COPIES)]
    overlays = [overlay for _, overlay in runs]
    with ThreadPoolExecutor(len(overlays)) as pool:
        list(pool.map(measures.wait_until_usable, overlays))
        progress("at rest")
        time.sleep(WAIT_FOR_REST)
        for (name, overlay), quiet in zip(runs, measures.bytes_a_second_at_rest(overlays, options.rest)):
            table.add(name, {RESTING_MEMORY: measures.memory_mib(overlay, "VmRSS"), AT_REST: quiet})
        progress("failover")
        for (name, _), gap in zip(runs, pool.map(measures.failover_seconds, overlays)):
            table.add(name, {FAILOVER: gap})


def meets_targets(table: Table) -> bool:
    verdicts = []
    for target, other, ratio in ratios(table):
        what = f"{target.column.title}, as a multiple of {other}'s"
        found = f"{ratio}, {'stable' if ratio.stable else 'not stable'} after {len(ratio.rounds)} rounds"
        if target.ratio is None:
            print(f"      {what}: {found}")
        elif target.column.more_is_better:
            verdicts.append(judge(what, f"{found}; target at least {target.ratio}", ratio.median >= target.ratio))
        else:
            verdicts.append(judge(what, f"{found}; target at most {target.ratio}", ratio.median <= target.ratio))
    for column, most in MOST_MIB.items():
        if table.best(column, ["shoal"]):
            ours = max(table.samples[column]["shoal"])
            verdicts.append(judge(column.title, f"{ours:.1f}; target at most {most}", ours <= most))
    return all(verdicts)


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench/run compare", description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=list(CONTENDERS), help="the VPNs to run")
    parser.add_argument("--part", choices=["load", "idle"], help="only speed and memory, or only rest and failover")
    parser.add_argument("--rounds", type=int, default=12, help="the most, until the ratios are stable (%(default)s)")
    parser.add_argument("--fewest", type=int, default=FEWEST_ROUNDS, help="rounds, even if stable (%(default)s)")
    parser.add_argument("--seconds", type=int, default=3, help="of each iperf3 run (%(default)s)")
    parser.add_argument("--rest", type=int, default=120, help="seconds to watch traffic at rest (%(default)s)")
    parser.add_argument("--plain-wire", action="store_true", help="turn off the wires' own offloads")
    options = parser.parse_args()
    if min(options.rounds, options.seconds, options.rest) < 1:
        parser.error("--rounds, --seconds and --rest must be at least 1")

    table = Table()
    for part, measure in ("load", measure_load), ("idle", measure_idle):
        if options.part in (None, part):
            with Lab() as lab:
                try:
                    measure(lab, options, table)
                except AssertionError:
                    progress(lab.logs(5))
                    raise
    print(f"{os.cpu_count()} cores, Linux {os.uname().release}, medians\n")
    table.print(options.only)
    return 0 if meets_targets(table) else 1


if __name__ == "__main__":
    sys.exit(main())
