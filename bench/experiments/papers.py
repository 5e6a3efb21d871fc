"""The experiments of the papers behind the routing, with their parameters wherever the texts give them."""

from collections.abc import Mapping
from pathlib import Path

from charts import Panel, draw, sweep
from runs import Options, Sample, Simulator

SPEED = "Speed (km/h)"
INACCURACY = "traffic.inaccuracy"
DELIVERY = "traffic.delivery_connected"
OVERHEAD = "control.bytes"


def roaming(sim: Simulator, km_h: float, options: Options, nodes: float = 100) -> Sample:
    """Random waypoints, a range of 120 m and a channel of 2 Mbit/s, at 100 nodes to the square kilometre."""
    world: Options = {"world": "waypoint", "nodes": round(nodes), "speed": round(km_h / 3.6, 2), "capacity": 2}
    return sim.sample({**world, "period": 2, "warm_up": 30, "duration": 35, **options}, costly=nodes > 150)


def fsr(radius: int) -> Options:
    return {"protocol": "fsr", "radius": radius}


def fsr_paper(sim: Simulator, plots: Path) -> None:
    link_state: Mapping[str, Options] = {
        "FSR, radius 1": fsr(1),
        "FSR, radius 2": fsr(2),
        "FSR, radius 4": fsr(4),
        "GSR": {"protocol": "gsr"},
        "Flooded link state": {"protocol": "flooding"},
    }
    speeds = [2, 10, 20, 50, 90]
    every: Mapping[str, Options] = {**link_state, "DSDV": {"protocol": "dsdv"}}
    by_speed = sweep(SPEED, speeds, every, lambda speed, options: roaming(sim, speed, options))
    periods: Mapping[str, Options] = {f"FSR, every {each} s": {**fsr(2), "period": each} for each in (1, 2, 4)}
    by_period = sweep(SPEED, speeds, periods, lambda speed, options: roaming(sim, speed, options))
    by_size = sweep("Nodes", [50, 100, 200], link_state, lambda nodes, options: roaming(sim, 50, options, nodes))
    panels = [
        Panel(by_speed, INACCURACY),
        Panel(by_period, INACCURACY),
        Panel(by_size, INACCURACY),
        Panel(by_size, OVERHEAD),
        Panel(by_speed, DELIVERY),
        Panel(by_size, DELIVERY),
    ]
    draw(plots / "fsr-paper.png", "The FSR paper: 100 nodes, 50 km/h and updates every 2 s, unless varied", panels)


def scalable_routing_paper(sim: Simulator, plots: Path) -> None:
    protocols: Mapping[str, Options] = {
        "FSR": fsr(2),
        "DSDV": {"protocol": "dsdv"},
        "HSR": {"protocol": "hsr"},
        "On demand, 3 s": {"protocol": "on-demand", "route_timeout": 3},
        "On demand, 6 s": {"protocol": "on-demand", "route_timeout": 6},
    }

    def with_pairs(pairs: float, options: Options) -> Sample:
        return roaming(sim, 60, {**options, "groups": 4, "flows": round(pairs)})

    def at_speed(speed: float, options: Options) -> Sample:
        # The paper refreshes every 2 s at 60 km/h, and more often the faster the nodes move.
        return roaming(sim, speed, {**options, "groups": 4, "flows": 100, "period": round(120 / speed)})

    def of_size(nodes: float, options: Options) -> Sample:
        return roaming(sim, 60, {**options, "groups": max(1, round(nodes / 25)), "flows": 100}, nodes)

    by_speed = sweep(SPEED, [20, 60, 90], protocols, at_speed)
    panels = [
        Panel(sweep("Traffic pairs", [10, 100, 500], protocols, with_pairs), OVERHEAD),
        Panel(by_speed, OVERHEAD),
        Panel(sweep("Nodes", [25, 49, 100, 225], protocols, of_size), OVERHEAD),
        Panel(by_speed, "traffic.delay_ms"),
        Panel(by_speed, "traffic.hops"),
        Panel(by_speed, DELIVERY),
    ]
    title = "The scalable routing paper: 100 nodes, 100 pairs and 60 km/h, unless varied"
    draw(plots / "scalable-routing-paper.png", title, panels)


def thesis(sim: Simulator, plots: Path) -> None:
    room: Options = {"world": "waypoint", "nodes": 30, "side": 20, "range": 5, "capacity": 2, "flows": 20}
    timers: Options = {"protocol": "fsr", "period": 3, "warm_up": 240, "duration": 200}
    alphas: Mapping[str, Options] = {f"α = {alpha}": {**room, **timers, "alpha": alpha} for alpha in (0, 1, 2, 3)}
    speeds = [0, 0.1, 0.25, 0.5, 1, 2]
    by_speed = sweep("Speed (m/s)", speeds, alphas, lambda speed, options: sim.sample({**options, "speed": speed}))
    title = "The thesis: 30 nodes in 20 m by 20 m, updates every 3 s × hops^α"
    draw(plots / "thesis.png", title, [Panel(by_speed, OVERHEAD), Panel(by_speed, DELIVERY)])


def lanmar_draft(sim: Simulator, _plots: Path) -> None:
    """Section 7 has as many nodes in a scope as in a group as there are groups: 25 of each, on a grid of 625."""
    print("\n== LANMAR section 7\nscattered  drifters  entries for them  others  extra  extra over 3 sqrt(N)")
    for scatter in (0, 0.05, 0.1, 0.2):
        sample = sim.sample({"world": "grid", "nodes": 625, "groups": 25, "scatter": scatter, "duration": 0})
        extra = sample.mean("tables.drifters")
        others = sample.mean("tables.entries") - extra
        drifting = sample.mean("tables.drifting")
        print(f"{scatter:9.0%} {drifting:9.1%} {extra:17.2f} {others:7.1f} {extra / others:6.1%} {extra / 75:21.1%}")
