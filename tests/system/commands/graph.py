"""Runs a NetJSON NetworkGraph as real daemons, one veth pair a link, and judges how the mesh does."""

import argparse
import itertools
import json
import random
import re
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from lab import Lab, Member, Mesh, Stopwatch
from lab.verdict import judge

Graph = tuple[dict[str, str], list[tuple[str, str]]]

# Idle end-to-end sessions and the last routing updates must have died away before "at rest" is measured.
CALMING_SECONDS = 30


def read_graph(path: Path) -> Graph:
    """Each node's group, and each link once."""
    try:
        graph = json.loads(path.read_bytes())
        groups = {str(node["id"]): str((node.get("properties") or {}).get("group", "main")) for node in graph["nodes"]}
        ends = [(str(link["source"]), str(link["target"])) for link in graph["links"]]
    except (OSError, ValueError) as error:
        sys.exit(f"{path}: {error}")
    except (KeyError, TypeError, AttributeError) as error:
        sys.exit(f"{path} is not a NetJSON NetworkGraph: {error!r}")
    if unknown := {node for link in ends for node in link} - groups.keys():
        sys.exit(f"{path}: a link names the unknown node {min(unknown)!r}")
    if len(groups) < 2:
        sys.exit(f"{path} has fewer than two nodes")
    return groups, sorted({(min(link), max(link)) for link in ends if link[0] != link[1]})


def hubs_graph(nodes: int, seed: int) -> Graph:
    """Five hubs that are all linked. Of the other nodes, every second one has two of them."""
    chooser = random.Random(seed)
    hubs = [f"hub{number}" for number in range(5)]
    others = [f"n{number}" for number in range(nodes - len(hubs))]
    links = list(itertools.combinations(hubs, 2))
    for number, node in enumerate(others):
        links += [(hub, node) for hub in chooser.sample(hubs, 1 + number % 2)]
    return {node: f"g{number % 14}" for number, node in enumerate(hubs + others)}, links


def labels(names: list[str], prefix: str) -> dict[str, str]:
    """The names themselves if all are short DNS labels, as Shoal needs; else numbers."""
    usable = all(re.fullmatch("[a-z][a-z0-9]{0,30}", name) for name in names)
    return {name: name if usable else f"{prefix}{number}" for number, name in enumerate(names)}


def build(lab: Lab, graph: Graph) -> Mesh:
    groups, links = graph
    names, group_names = labels(list(groups), "n"), labels(sorted(set(groups.values())), "g")
    mesh = lab.fixed_mesh()
    members = {node: mesh.add(lab.host(names[node]), group=group_names[group]) for node, group in groups.items()}
    for one, other in links:
        lab.wire(members[one], members[other])
    return mesh


def first_ping(pair: list[Member]) -> bool:
    return pair[0].reaches(pair[1], timeout=2)


def wire_bytes(members: list[Member]) -> int:
    return sum(member.host.wire_bytes() for member in members)


def run(mesh: Mesh, options: argparse.Namespace) -> bool:
    members = mesh.members
    chooser = random.Random(options.seed)
    pairs = [chooser.sample(members, 2) for _ in range(options.pairs)]
    addresses = {member: member.address for member in members}

    watch = Stopwatch()
    for member in members:
        member.launch()
    print(f"Started {len(addresses)} daemons in {watch.seconds:.1f} s", file=sys.stderr)
    time.sleep(max(0, options.settle - watch.seconds))
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(first_ping, pairs))
    for (source, target), answered in zip(pairs, answers):
        if not answered:
            print(f"{source} did not reach {target}", file=sys.stderr)
    good = judge(f"First pings answered, {options.settle:g} s after the start", f"{sum(answers)} of {len(pairs)}",
                 all(answers))

    time.sleep(max(0, options.settle + CALMING_SECONDS - watch.seconds))
    before, watch = wire_bytes(members), Stopwatch()
    time.sleep(options.rest)
    rate = (wire_bytes(members) - before) / watch.seconds / len(members)
    good &= judge("Mean sent at rest, with Ethernet headers and ARP", f"{rate:.1f} bytes a second", rate <= 40)
    memory = [member.kernel_count("VmRSS") / 1024 for member in members]
    median = statistics.median(memory)
    return judge("Resident memory", f"median {median:.1f} MiB, largest {max(memory):.1f} MiB", median <= 12) and good


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/graph", description=__doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("graph", type=Path, nargs="?", help="a node's group is its properties.group")
    source.add_argument("--hubs", type=int, metavar="NODES", help="in place of a file: so many nodes round five hubs")
    parser.add_argument("--settle", type=float, default=30, help="seconds from the start to the pings (30)")
    parser.add_argument("--pairs", type=int, default=300, help="random pairs to ping (300)")
    parser.add_argument("--rest", type=float, default=50, help="seconds over which to count traffic at rest (50)")
    parser.add_argument("--seed", type=int, default=1, help="chooses the pairs (1)")
    options = parser.parse_args()
    graph = read_graph(options.graph) if options.graph else hubs_graph(options.hubs, options.seed)
    with Lab() as lab:
        print(f"Making {len(graph[0])} members and {len(graph[1])} links", file=sys.stderr)
        good = run(build(lab, graph), options)
    sys.exit(0 if good else 1)


if __name__ == "__main__":
    main()
