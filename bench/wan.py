"""An upload, and a ping beside it, over paths like those between two homes. Fails if Shoal is behind the best peer.

    a -- delay, loss, and a limit on the rate -- b
"""

import argparse
import dataclasses
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import measures
from contenders import CONTENDERS, RELEASE, Overlay, World, shoal
from lab import Host, Lab, Pinger, Segment
from lab.verdict import judge
from ratios import Ratio
from table import Column, Table

ROUND_TRIP = 0.030
# Seconds that a frame may wait for its turn on the line, as in a modem with a plain queue.
LONGEST_WAIT = 0.100
# TCP's slow start overshoots, and takes this many seconds to recover.
WARMING = 5
# Shoal may be behind by this share. Headers of other sizes alone account for a few percent.
TOLERANCE = 0.1

BARE = "bare path"
OVER_TCP = " over TCP"
OVER_TLS = "shoal over TLS"


@dataclasses.dataclass(frozen=True)
class Line:
    title: str
    up_mbits: int
    down_mbits: int
    loss: float

    @property
    def speed(self) -> Column:
        return Column(f"{self.title}: Mbit/s", 1, True)

    @property
    def ping(self) -> Column:
        return Column(f"{self.title}: ping, ms", 0)


LINES = [Line("Lossy", 200, 200, 0.001), Line("Uplink", 20, 200, 0)]
# Each way to run Shoal, and its rivals. Yggdrasil always runs over TCP, and the others fall back to it if they can.
RIVALS = {"shoal": ["nebula", "tinc", "wireguard-go"], "shoal" + OVER_TCP: ["tinc" + OVER_TCP, "yggdrasil"]}
NAMES = [BARE, *(name for ours, rivals in RIVALS.items() for name in (ours, ours.replace("shoal", RELEASE), *rivals))]
NAMES.append(OVER_TLS)
RIVALS[OVER_TLS] = ["shoal" + OVER_TCP]


def measure(name: str, line: Line, seconds: int, seed: int) -> dict[Column, float]:
    with Lab() as lab:
        delays = []

        def lay(one: Host, other: Host) -> Segment:
            cable, delay = lab.slow_link(one, other)
            delays.append(delay)
            return cable

        world = World(lab, "wan", 0, lay)
        (cable,), (delay,) = world.cables, delays
        cable.wire.use_congestion_control("cubic")
        if name.endswith(OVER_TCP):
            cable.wire.drop("meta l4proto udp")
        delay.delay = ROUND_TRIP / 2
        delay.limit(line.up_mbits * 1e6, line.down_mbits * 1e6, LONGEST_WAIT)
        with delay:
            if name == OVER_TLS:
                overlay = shoal(world, scheme="wss://")
            else:
                overlay = Overlay(world, cable.address, []) if name == BARE else CONTENDERS[name.split()[0]](world)
            measures.wait_until_usable(overlay)
            measures.serve_iperf(world.b)
            delay.lose(line.loss, seed)
            with Pinger(world.a, overlay.target) as pinger:
                start = time.monotonic() + WARMING
                gbits = measures.tcp_gbits(world.a, overlay.target, seconds, WARMING)
    # A ping that is lost counts as the slowest.
    round_trips = [pinger.answered.get(number, float("inf")) - sent for number, sent in enumerate(pinger.sent)
                   if start <= sent < start + seconds]
    return {line.speed: 1000 * gbits, line.ping: 1000 * statistics.median(round_trips)}


def keeps_up(table: Table) -> bool:
    verdicts = []
    for ours, rivals in RIVALS.items():
        for column, samples in table.samples.items():
            if ours in samples and (best := table.best(column, rivals)):
                ratio = Ratio.of(samples[ours], samples[best])
                good = ratio.median >= 1 - TOLERANCE if column.more_is_better else ratio.median <= 1 + TOLERANCE
                verdicts.append(judge(f"{ours}, {column.title}, as a multiple of {best}'s", str(ratio), good))
    return all(verdicts)


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench/run wan", description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES, help="the VPNs to run")
    parser.add_argument("--rounds", type=int, default=5, help="each figure is the median of this many (%(default)s)")
    parser.add_argument("--seconds", type=int, default=20, help="of each upload (%(default)s)")
    options = parser.parse_args()
    if min(options.rounds, options.seconds) < 1:
        parser.error("--rounds and --seconds must be at least 1")

    # The line is the limit and not the processor, so all run at once, each with a line of its own.
    table = Table()
    with ProcessPoolExecutor(len(options.only)) as pool:
        for number in range(1, options.rounds + 1):
            for line in LINES:
                print(f"round {number}, {line.title}", file=sys.stderr, flush=True)
                runs = {name: pool.submit(measure, name, line, options.seconds, number) for name in options.only}
                for name, run in runs.items():
                    table.add(name, run.result())
    table.print(options.only)
    return 0 if keeps_up(table) else 1


if __name__ == "__main__":
    sys.exit(main())
