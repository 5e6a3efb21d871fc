"""One TCP stream each way over each of Shoal's transports, in turn. Fails if TLS carries less than 1 Gbit/s.

    a -- b        a dials, so what it sends over a WebSocket is masked
"""

import argparse
import sys

import measures
from contenders import World, shoal
from lab import Lab
from lab.verdict import judge
from ratios import Ratio
from table import Column, Table

TRANSPORTS = ["udp", "tcp", "wss"]
UP = Column("From the dialler, Gbit/s", 2, True)
DOWN = Column("To the dialler, Gbit/s", 2, True)
RESTING_MEMORY = Column("Before the load, MiB", 1)
PEAK_MEMORY = Column("Peak MiB", 1)
LEAST_GBITS = 1


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench/run transports", description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5, help="each figure is the median of this many (%(default)s)")
    parser.add_argument("--seconds", type=int, default=3, help="of each iperf3 run (%(default)s)")
    options = parser.parse_args()
    if min(options.rounds, options.seconds) < 1:
        parser.error("--rounds and --seconds must be at least 1")

    table = Table()
    with Lab() as lab:
        overlays = {name: shoal(World(lab, name, 0), scheme=f"{name}://") for name in TRANSPORTS}
        for name, overlay in overlays.items():
            measures.wait_until_usable(overlay)
            measures.serve_iperf(overlay.world.b)
        resting = {name: measures.memory_mib(overlay, "VmRSS") for name, overlay in overlays.items()}
        for number in range(options.rounds):
            for name in TRANSPORTS[::-1 if number % 2 else 1]:
                client, target = overlays[name].world.a, overlays[name].target
                table.add(name, {UP: measures.tcp_gbits(client, target, options.seconds),
                                 DOWN: measures.tcp_gbits(client, target, options.seconds, reverse=True)})
        for name, overlay in overlays.items():
            table.add(name, {RESTING_MEMORY: resting[name], PEAK_MEMORY: measures.memory_mib(overlay, "VmHWM")})
    table.print(TRANSPORTS)
    verdicts = []
    for column in UP, DOWN:
        gbits, ratio = table.median(column, "wss"), Ratio.of(table.samples[column]["wss"], table.samples[column]["tcp"])
        verdicts.append(judge(f"wss, {column.title}", f"{gbits:.2f}, which is {ratio} of tcp's", gbits >= LEAST_GBITS))
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
