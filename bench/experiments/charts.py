"""Draws measures against a variable, and prints the same figures as a table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

from matplotlib.figure import Figure

from runs import Options, Sample

MEASURES = {
    "traffic.inaccuracy": "Weighted inaccuracy",
    "traffic.delivery_connected": "Delivery ratio, where there was a path",
    "traffic.delay_ms": "Mean delay (ms)",
    "traffic.hops": "Mean hops",
    "control.bytes": "Control bytes a second, each node",
    "tables.entries": "Table entries, each node",
    "warm_up.converged_s": "Time to converge (s)",
    "warm_up.control_bytes": "Control bytes to converge, each node",
}


@dataclass(frozen=True)
class Sweep:
    """For each series, a sample at each value of the variable."""

    variable: str
    values: Sequence[float]
    series: Mapping[str, Sequence[Sample]]


def sweep(
    variable: str, values: Sequence[float], series: Mapping[str, Options], run: Callable[[float, Options], Sample]
) -> Sweep:
    samples = {name: [run(value, options) for value in values] for name, options in series.items()}
    return Sweep(variable, values, samples)


@dataclass(frozen=True)
class Panel:
    sweep: Sweep
    measure: str
    logarithmic: str = ""  # The axes that are: "x", "y" or "xy".


def print_table(panel: Panel) -> None:
    print(f"\n{MEASURES[panel.measure]}\n{panel.sweep.variable:>28}", *(f"{value:9g}" for value in panel.sweep.values))
    for name, samples in panel.sweep.series.items():
        print(f"{name:>28}", *(f"{sample.mean(panel.measure):9.4g}" for sample in samples))


def draw(path: Path, title: str, panels: Sequence[Panel]) -> None:
    """Each point is the mean over the seeds, and the band around it their range."""
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4.6 * columns, 3.7 * rows + 0.3), layout="constrained")
    figure.suptitle(title)
    print(f"\n== {title}")
    colours: dict[str, str] = {}
    for place, panel in enumerate(panels, start=1):
        print_table(panel)
        axes = figure.add_subplot(rows, columns, place)
        values = panel.sweep.values
        for marker, (name, samples) in zip(cycle("os^Dv"), panel.sweep.series.items()):
            colour = colours.setdefault(name, f"C{len(colours)}")
            seen = [sample.values(panel.measure) or [float("nan")] for sample in samples]
            means = [sample.mean(panel.measure) for sample in samples]
            axes.plot(values, means, marker=marker, markersize=4, color=colour, label=name)
            lowest, highest = [min(each) for each in seen], [max(each) for each in seen]
            axes.fill_between(values, lowest, highest, color=colour, alpha=0.12, linewidth=0)
        axes.set(xlabel=panel.sweep.variable, ylabel=MEASURES[panel.measure])
        if "x" in panel.logarithmic:
            axes.set_xscale("log")
            axes.set_xticks(values, [f"{value:g}" for value in values])
            axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        if "y" in panel.logarithmic:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter("{x:g}")
        else:
            axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)
