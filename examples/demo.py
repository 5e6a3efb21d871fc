"""What examples/demo shows: a mesh of two groups that carries traffic over five hops, and heals."""

import sys
import time

from lab import Lab, Member, Pinger, obstacle

DRAWING = r"""
       group "office"           :          group "field"
                                :
                 +---- north ---:--+
    alice ---- hub              :  gate ---- mast ---- bob
                 +---- south ---:--+
                                :

Each name is a daemon in a network namespace of its own, and each line a cable.
A member sees three hops far. Alice reaches Bob through his group's landmark."""


def step(title: str) -> None:
    print(f"\n== {title}", flush=True)


def show(member: Member, *arguments: str) -> None:
    """Runs a command on a member's host, as if typed there."""
    result = member.shoal(*arguments[1:]) if arguments[0] == "shoal" else member.host.run(*arguments)
    print(f"\n{member}$ {' '.join(arguments)}\n{result.stdout}", end="", flush=True)


def path(source: Member, target: Member) -> list[str]:
    return [hop["to"] for hop in source.json("trace", target.name)["hops"]]


def demonstrate(lab: Lab) -> None:
    step("Making seven members, with `shoal init`, `request`, `sign` and `join`")
    print(DRAWING)
    mesh = lab.fixed_mesh()
    alice, hub, north, south = (mesh.add(host, group="office") for host in lab.hosts("alice", "hub", "north", "south"))
    gate, mast, bob = (mesh.add(host, group="field") for host in lab.hosts("gate", "mast", "bob"))
    lab.chain([alice, hub])
    cables = {relay: lab.chain([hub, relay, gate]) for relay in (north, south)}
    lab.chain([gate, mast, bob])

    step("Starting the daemons, and pinging across the mesh")
    mesh.start()
    with Pinger(alice.host, bob.address) as pinger:
        pinger.wait_for_answers(40)
        show(alice, "ping", "-c", "3", "-i", "0.2", bob.address)
        show(alice, "shoal", "status")
        show(alice, "shoal", "routes")
        show(alice, "shoal", "trace", "bob")

        busy = north if "north" in path(alice, bob) else south
        step(f"Silently dropping all that {busy} sends and receives, under a ping every 50 ms")
        cut = time.monotonic()
        for cable in cables[busy]:
            cable.cut()
        pinger.wait_for_answers()
        assert busy.name not in path(alice, bob), f"the path still runs through {busy}"
        print(f"\nThe mesh healed: the longest wait for an answer was {pinger.longest_gap(cut):.2f} s.")
        show(alice, "shoal", "trace", "bob")


def main() -> None:
    if reason := obstacle():
        sys.exit(f"The demo cannot run: {reason}.")
    with Lab() as lab:
        try:
            demonstrate(lab)
        except AssertionError as failure:
            sys.exit(f"{lab.logs()}\nThe demo failed: {failure}")
    step("The daemons, namespaces and files are gone")


if __name__ == "__main__":
    main()
