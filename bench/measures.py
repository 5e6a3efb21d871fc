"""What is measured of an overlay, the same way for every VPN."""

import json
import re
import statistics
import time
from pathlib import Path
from typing import Any

from contenders import Overlay
from lab import Host, Pinger, ping, wait_for

SMALL = 64
# Seconds. Beyond this a failover counts as never.
LONGEST_FAILOVER = 90


def wait_until_usable(overlay: Overlay) -> None:
    wait_for(lambda: ping(overlay.world.a, overlay.target, 0.3), f"{overlay.world.a} to reach its far end", 90)


def serve_iperf(host: Host) -> None:
    host.spawn("iperf3", "--server")
    wait_for(lambda: ":5201" in host.run("ss", "--listening", "--tcp", "--numeric").stdout, "iperf3 to listen")


def wait_until_idle(overlay: Overlay) -> None:
    """A VPN may go on working through a flood long after it has ended, and would slow whatever is measured next."""
    def ticks() -> int:
        rows = (Path(f"/proc/{daemon.pid}/stat").read_text().rpartition(")")[2].split() for daemon in overlay.daemons)
        return sum(int(row[11]) + int(row[12]) for row in rows)

    def idle() -> bool:
        before = ticks()
        time.sleep(0.2)
        return ticks() - before <= 1

    wait_for(idle, f"the daemons of {overlay.world.a} to fall idle", 120)


def _received(client: Host, target: str, seconds: int, *options: str | int) -> Any:
    """iperf3's count at the receiver. Its server may still be busy with the last run, so a refusal is tried again."""
    def attempt() -> Any:
        run = client.run("iperf3", "--client", target, "--json", "--time", seconds, *options,
                         check=False, timeout=seconds + 60)
        report = json.loads(run.stdout)
        return None if "error" in report else report["end"]["sum_received"]

    return wait_for(attempt, f"iperf3 to run from {client}", 3 * seconds + 10, interval=0.5)


def tcp_gbits(client: Host, target: str, seconds: int, warming: int = 0, reverse: bool = False) -> float:
    """`warming` is the seconds before, which are not counted."""
    received = _received(client, target, seconds, "--congestion", "cubic", "--omit", warming,
                         *(["--reverse"] if reverse else []))
    return float(received["bits_per_second"]) / 1e9


def small_kpps(overlay: Overlay, seconds: int) -> float:
    received = _received(overlay.world.a, overlay.target, seconds, "--udp", "--length", SMALL, "--bitrate", 0)
    return float(received["bytes"] / SMALL / received["seconds"]) / 1e3


def round_trip_us(overlay: Overlay) -> float:
    printed = overlay.world.a.run("ping", "-n", "-c", 200, "-i", 0.005, overlay.target).stdout
    return 1000 * statistics.median(map(float, re.findall(r"time=([\d.]+) ms", printed)))


def memory_mib(overlay: Overlay, field: str) -> float:
    """A field of /proc/PID/status, of the daemon that has the most."""
    statuses = "".join(Path(f"/proc/{daemon.pid}/status").read_text() for daemon in overlay.daemons)
    return max(map(int, re.findall(rf"{field}:\s+(\d+) kB", statuses))) / 1024


def bytes_a_second_at_rest(overlays: list[Overlay], seconds: int) -> list[float]:
    """For each overlay, what its mean member sends, with all headers."""
    def sent() -> list[float]:
        return [statistics.mean(map(Host.wire_bytes, overlay.world.hosts)) for overlay in overlays]

    before = sent()
    time.sleep(seconds)
    return [(after - start) / seconds for start, after in zip(before, sent())]


def failover_seconds(overlay: Overlay) -> float:
    """The longest gap in a ping every 50 ms, when the relay that carries it silently drops everything."""
    world = overlay.world
    with Pinger(world.a, overlay.target) as pinger:
        pinger.wait_for_answers(40, LONGEST_FAILOVER)
        before = {relay: relay.wire_bytes() for relay in world.relays}
        pinger.wait_for_answers(40)
        busy = max(world.relays, key=lambda relay: relay.wire_bytes() - before[relay])
        start = time.monotonic()
        for cable in world.cables_of(busy):
            cable.wire.cut()
        try:
            pinger.wait_for_answers(20, LONGEST_FAILOVER)
        except AssertionError:
            return float("inf")
    return pinger.longest_gap(start)
