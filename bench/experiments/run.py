#!/usr/bin/python3
"""Reruns the routing experiments, prints their figures and draws their plots. It fails if Shoal misses a target."""

import argparse
import importlib.util
import math
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

if importlib.util.find_spec("matplotlib") is None:
    sys.exit("The plots need matplotlib: apt install python3-matplotlib")

import papers
import targets
from runs import Simulator

ROOT = Path(__file__).resolve().parents[2]

EXPERIMENTS: dict[str, Callable[[Simulator, Path], Iterable[targets.Check] | None]] = {
    "grid": targets.large_grid,
    "growth": targets.growth,
    "hub": targets.hub,
    "hubs": targets.hubs,
    "mobility": targets.mobility,
    "holds": targets.holds,
    "fsr-paper": papers.fsr_paper,
    "scalable-routing-paper": papers.scalable_routing_paper,
    "thesis": papers.thesis,
    "lanmar-draft": papers.lanmar_draft,
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(EXPERIMENTS)}; by default all")
    parser.add_argument("--topology", type=Path, action="append", default=[], help="a NetJSON graph to judge")
    parser.add_argument("--program", type=Path, default=ROOT / "build" / "shoal-sim")
    parser.add_argument("--plots", type=Path, default=ROOT / "docs" / "internals" / "plots")
    parser.add_argument("--cache", type=Path, default=ROOT / "build" / "experiments")
    parser.add_argument("--seeds", type=int, default=3, help="the costliest runs get a third of them")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(EXPERIMENTS):
        parser.error(f"there is no experiment {name!r}")
    for file in [arguments.program, *arguments.topology]:
        if not file.is_file():
            parser.error(f"{file} does not exist")
    if arguments.seeds < 1 or arguments.jobs < 1:
        parser.error("--seeds and --jobs must be at least 1")
    return arguments


def report(checks: Iterable[targets.Check]) -> bool:
    held = True
    for check in checks:
        bounds = (("least", check.least), ("most", check.most))
        target = ", ".join(f"at {word} {bound:.4g}" for word, bound in bounds if math.isfinite(bound))
        verdict = f"{'met' if check.holds else 'MISSED'} ({target})" if target else ""
        print(f"{check.what:<60}{check.value:10.4g}  {verdict}", flush=True)
        held &= check.holds
    return held


def main() -> int:
    arguments = parse_arguments()
    sim = Simulator(arguments.program.resolve(), arguments.cache, arguments.seeds, arguments.jobs)
    held = report(targets.topologies(sim, arguments.topology))
    for name in arguments.names or ([] if arguments.topology else EXPERIMENTS):
        held &= report(EXPERIMENTS[name](sim, arguments.plots) or [])
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
