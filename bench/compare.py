"""Shoal beside Debian's other userspace meshes, in one run. Fails if Shoal misses a target.

    a -- b        a -- relay -- b        a --+-- relay --+-- b
                                             '-- relay --'
"""

import argparse
import dataclasses
import os
import statistics
import sys
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import measures
from contenders import CONTENDERS, Overlay, World
from lab import Lab
from lab.verdict import judge

# Seconds for start-up chatter to die down, and for the keys and tunnels of the first ping to be replaced or lapse.
SETTLING = 300
MOST_MIB = 12


@dataclasses.dataclass(frozen=True)
class Column:
    title: str
    digits: int
    more_is_better: bool = False
    target: float | None = None  # As a ratio to the best rival.


DIRECT = Column("Direct, Gbit/s", 2, True, 2.5)
RELAYED = Column("One relay, Gbit/s", 2, True, 1.8)
SMALL = Column("64-byte UDP, kpps", 0, True, 1.2)
ROUND_TRIP = Column("Round trip, µs", 0, target=1)
MEMORY = Column("Peak MiB", 1)
FAILOVER = Column("Failover, s", 2)
AT_REST = Column("At rest, B/s", 1)

Samples = dict[Column, dict[str, list[float]]]


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def set_up(lab: Lab, name: str, relays: int, options: argparse.Namespace, copy: int = 0) -> Overlay:
    world = World(lab, f"{name}-{relays}-{copy}", relays)
    if options.plain_wire:
        for cable in world.cables:
            cable.wire.send_singly()
    return CONTENDERS[name](world)


def measure_load(lab: Lab, options: argparse.Namespace, samples: Samples) -> None:
    """The VPNs take turns in each round, so that a change in the machine's speed meets them all."""
    pairs = {name: (set_up(lab, name, 0, options), set_up(lab, name, 1, options)) for name in options.only}
    for pair in pairs.values():
        for overlay in pair:
            measures.wait_until_usable(overlay)
            measures.serve_iperf(overlay.world.b)
    for round_number in range(1, options.rounds + 1):
        for name, (direct, relayed) in pairs.items():
            figures = {ROUND_TRIP: measures.round_trip_us(direct),
                       DIRECT: measures.tcp_gbits(direct, options.seconds),
                       RELAYED: measures.tcp_gbits(relayed, options.seconds),
                       SMALL: measures.small_kpps(direct, options.seconds)}
            for column, value in figures.items():
                samples[column][name].append(value)
            progress(f"round {round_number}, {name}: "
                     + "; ".join(f"{column.title} {value:.{column.digits}f}" for column, value in figures.items()))
    for name, pair in pairs.items():
        samples[MEMORY][name].append(max(map(measures.peak_mib, pair)))


def measure_idle(lab: Lab, options: argparse.Namespace, samples: Samples) -> None:
    """These take time but hardly any processor, so every round of every VPN runs at once."""
    runs = [(name, copy) for name in options.only for copy in range(options.rounds)]
    overlays = [set_up(lab, name, 2, options, copy) for name, copy in runs]
    with ThreadPoolExecutor(len(overlays)) as pool:
        list(pool.map(measures.wait_until_usable, overlays))
        progress("at rest")
        time.sleep(SETTLING)
        at_rest = measures.bytes_a_second_at_rest(overlays, options.rest)
        progress("failover")
        for (name, _), quiet, gap in zip(runs, at_rest, pool.map(measures.failover_seconds, overlays)):
            samples[AT_REST][name].append(quiet)
            samples[FAILOVER][name].append(gap)


def report(samples: Samples, names: list[str]) -> bool:
    columns = [each for each in (DIRECT, RELAYED, SMALL, ROUND_TRIP, MEMORY, FAILOVER, AT_REST) if each in samples]
    medians = {column: {name: statistics.median(samples[column][name]) for name in names} for column in columns}

    def cell(column: Column, name: str) -> str:
        value = medians[column][name]
        return f"over {measures.LONGEST_FAILOVER}" if value == float("inf") else f"{value:.{column.digits}f}"

    print("| | " + " | ".join(column.title for column in columns) + " |\n|" + "---|" * (len(columns) + 1))
    for name in names:
        print(f"| {name} | " + " | ".join(cell(column, name) for column in columns) + " |")
    print()

    verdicts = []
    for column in columns if "shoal" in names else []:
        ours = medians[column].pop("shoal")
        if column is MEMORY:
            verdicts.append(judge(column.title, f"{ours:.1f}, target at most {MOST_MIB}", ours <= MOST_MIB))
        elif column.target and medians[column]:
            ratio = ours / (max if column.more_is_better else min)(medians[column].values())
            bound = "at least" if column.more_is_better else "at most"
            verdicts.append(judge(column.title, f"{ratio:.2f} times the best rival's, target {bound} {column.target}",
                                  ratio >= column.target if column.more_is_better else ratio <= column.target))
    return all(verdicts)


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench/run compare", description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=list(CONTENDERS), help="the VPNs to run")
    parser.add_argument("--part", choices=["load", "idle"], help="only speed and memory, or only rest and failover")
    parser.add_argument("--rounds", type=int, default=3, help="each figure is the median of this many (%(default)s)")
    parser.add_argument("--seconds", type=int, default=4, help="of each iperf3 run (%(default)s)")
    parser.add_argument("--rest", type=int, default=120, help="seconds to watch traffic at rest (%(default)s)")
    parser.add_argument("--plain-wire", action="store_true", help="turn off the wires' own offloads")
    options = parser.parse_args()
    if min(options.rounds, options.seconds, options.rest) < 1:
        parser.error("--rounds, --seconds and --rest must be at least 1")

    samples: Samples = defaultdict(lambda: defaultdict(list))
    for part, measure in ("load", measure_load), ("idle", measure_idle):
        if options.part in (None, part):
            with Lab() as lab:
                try:
                    measure(lab, options, samples)
                except AssertionError:
                    progress(lab.logs(5))
                    raise
    print(f"{os.cpu_count()} cores, Linux {os.uname().release}, median of {options.rounds}\n")
    return 0 if report(samples, options.only) else 1


if __name__ == "__main__":
    sys.exit(main())
