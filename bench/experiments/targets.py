"""What Shoal's own routing is held to, and the runs from which its default holds were chosen."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import linear_regression

from charts import Panel, Sweep, draw, sweep
from runs import Options, Sample, Simulator


@dataclass(frozen=True)
class Check:
    what: str
    value: float
    most: float = math.inf
    least: float = -math.inf

    @property
    def holds(self) -> bool:
        return self.least <= self.value <= self.most


def walk_checks(name: str, sample: Sample, most_stretch: float) -> Iterator[Check]:
    missed = sum(sample.values("walks.pairs")) - sum(sample.values("walks.delivered"))
    yield Check(f"{name}: pairs not delivered", missed, most=0)
    yield Check(f"{name}: mean stretch", sample.mean("walks.stretch"), most=most_stretch)
    yield Check(f"{name}: table entries", sample.mean("tables.entries"))
    unconverged = len(sample.reports) - len(sample.values("warm_up.converged_s"))
    yield Check(f"{name}: runs that did not converge", unconverged, most=0)
    yield Check(f"{name}: seconds to converge", sample.mean("warm_up.converged_s"))
    yield Check(f"{name}: seconds to fall silent", sample.mean("warm_up.last_control_s"), most=30)


def topologies(sim: Simulator, files: Sequence[Path]) -> Iterator[Check]:
    for file in files:
        yield from walk_checks(file.stem, sim.sample({"topology": str(file), "duration": 7}), 1.10)


def large_grid(sim: Simulator, _plots: Path) -> Iterator[Check]:
    sample = sim.sample({"world": "grid", "nodes": 10000, "groups": 100}, costly=True)
    yield from walk_checks("100 by 100 grid", sample, 1.15)
    yield Check("100 by 100 grid: table entries, against the limit", sample.mean("tables.entries"), most=200)
    yield Check("100 by 100 grid: CPU seconds", sample.mean("usage.cpu_s"), most=120)
    yield Check("100 by 100 grid: MiB", sample.mean("usage.peak_mib"), most=4096)


def exponent(scaling: Sweep, *measures: str) -> float:
    """Of the power of N that best fits the sum of these measures, in the only series."""
    (samples,) = scaling.series.values()
    logs = [math.log(sum(map(sample.mean, measures))) for sample in samples]
    return linear_regression([math.log(nodes) for nodes in scaling.values], logs).slope


def growth(sim: Simulator, plots: Path) -> Iterator[Check]:
    def run(nodes: float, options: Options) -> Sample:
        # The measured time holds a hundred failures at the least, and several downtimes.
        return sim.sample({**options, "nodes": round(nodes), "duration": max(90, 360_000 // nodes)}, costly=True)

    churning: Options = {"world": "grid", "churn": 1, "flows": 0, "warm_up": 20}
    scaling = sweep("Nodes", [1024, 2401, 4096, 10000], {"Each node fails once an hour": churning}, run)
    panels = [Panel(scaling, "tables.entries", "xy"), Panel(scaling, "control.bytes", "xy")]
    draw(plots / "growth.png", "Shoal on grids of N nodes in √N groups", panels)
    # The scope does not grow at all, so the whole table grows more slowly than the rest of it.
    beyond_scope = exponent(scaling, "tables.landmarks", "tables.drifters")
    yield Check("growth: entries beyond the scope as N to the power", beyond_scope, least=0.35, most=0.65)
    yield Check("growth: table size as N to the power", exponent(scaling, "tables.entries"), most=0.65)
    yield Check("growth: control traffic as N to the power", exponent(scaling, "control.bytes"), most=0.65)


def hub(sim: Simulator, _plots: Path) -> Iterator[Check]:
    sample = sim.sample({"world": "hub", "nodes": 1001, "flap": 1}, costly=True)
    yield from walk_checks("hub", sample, 1)
    # The limit is what a whole daemon may send at rest.
    yield Check("hub: bytes a second from the median leaf", sample.mean("control.bytes_median"), most=40)
    yield Check("hub: bytes a second from the hub", sample.mean("control.bytes_max"))
    yield Check("hub: delivery while a leaf flaps", sample.mean("traffic.delivery_connected"), least=0.99)


def hubs(sim: Simulator, _plots: Path) -> Iterator[Check]:
    """Each node fails once an hour."""
    def run(world: str, nodes: int, seconds: int) -> Sample:
        options: Options = {"world": world, "nodes": nodes, "churn": 1, "duration": seconds, "flows": 0}
        return sim.sample(options, costly=world == "hubs")

    small, large = run("hub", 251, 3600), run("hub", 1001, 3600)
    yield Check("1,000 leaves: bytes a second from the hub", large.mean("control.bytes_max"), most=15_000)
    yield Check("1,000 leaves: bytes a second from the median leaf", large.mean("control.bytes_median"), most=5)
    yield Check("250 leaves: bytes a second from the hub", small.mean("control.bytes_max"))
    growth = large.mean("control.bytes_max") / small.mean("control.bytes_max")
    yield Check("from 250 to 1,000 leaves: growth of the hub's bytes", growth, most=5)

    leaf_bytes = []
    for leaves in (1000, 10_000):
        sample = run("hubs", leaves + 3, 3600)
        name = f"{leaves:,} leaves on three hubs"
        yield from walk_checks(name, sample, 1.5)
        leaf_bytes.append(sample.mean("control.bytes_median"))
        yield Check(f"{name}: bytes a second from the median leaf", leaf_bytes[-1], most=5)
        yield Check(f"{name}: bytes a second from the busiest hub", sample.mean("control.bytes_max"))
    yield Check("from 1,000 to 10,000 leaves: growth of a leaf's bytes", leaf_bytes[1] / leaf_bytes[0], most=1.2)


def mobility(sim: Simulator, _plots: Path) -> Iterator[Check]:
    """On the overlay's unicast links."""
    for speed in (1.5, 5):
        world: Options = {"world": "groups", "nodes": 400, "speed": speed, "capacity": 0}
        times: Options = {"warm_up": 60, "duration": 21}
        shoal = sim.sample({**world, **times}, costly=True)
        fsr = sim.sample({**world, **times, "protocol": "fsr"}, costly=True)
        name = f"groups at {speed} m/s"
        delivery = "traffic.delivery_connected"
        yield Check(f"{name}: FSR's delivery", fsr.mean(delivery))
        yield Check(f"{name}: Shoal's delivery", shoal.mean(delivery), least=fsr.mean(delivery))
        yield Check(f"{name}: FSR's bytes a second", fsr.mean("control.bytes"))
        share = shoal.mean("control.bytes") / fsr.mean("control.bytes")
        yield Check(f"{name}: Shoal's bytes over FSR's", share, most=0.5)


def holds(sim: Simulator, plots: Path) -> None:
    alphas = {f"α = {alpha}": {"alpha": alpha} for alpha in (0, 1, 2)}
    moving: Options = {"world": "groups", "nodes": 100, "speed": 1.5, "warm_up": 10, "duration": 28}
    starting: Options = {"world": "geometric", "nodes": 200, "range": 160, "warm_up": 30, "duration": 0}

    def against_hold(world: Options) -> Sweep:
        def run(milliseconds: float, alpha: Options) -> Sample:
            return sim.sample({**world, **alpha, "hold": milliseconds / 1000})

        return sweep("Hold (ms)", [10, 50, 200, 1000], alphas, run)

    at_start, in_motion = against_hold(starting), against_hold(moving)
    panels = [
        Panel(at_start, "warm_up.converged_s", "x"),
        Panel(at_start, "warm_up.control_bytes", "x"),
        Panel(in_motion, "traffic.delivery_connected", "x"),
        Panel(in_motion, "control.bytes", "x"),
    ]
    draw(plots / "holds.png", "Shoal's holds: 200 nodes starting (above), 100 in moving groups (below)", panels)
