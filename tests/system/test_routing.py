"""Traffic across relays, and how it returns after a failure. Links are only those drawn."""

import itertools

import pytest

from lab import Pinger, Stopwatch, ping, transfer, wait_for


def test_traffic_crosses_six_hops_and_finds_a_drifter(lab):
    """
    stray -- w0 == w1 -- w2 == w3 -- e0 == e1 -- e2        -- IPv4    == IPv6
    (east)   '------ west ------'    '--- east ---'
    """
    mesh = lab.fixed_mesh()
    west = [mesh.add(host, group="west") for host in lab.hosts("w0", "w1", "w2", "w3")]
    east = [mesh.add(host, group="east") for host in lab.hosts("e0", "e1", "e2")]
    stray = mesh.add(lab.host("stray"), group="east")
    for (one, other), version in zip(itertools.pairwise([stray, *west, *east]), itertools.cycle([4, 6])):
        lab.wire(one, other, version)
    mesh.start()

    first, last = west[0], east[-1]
    wait_for(lambda: stray.status()["landmark"] in ("e0", "e1", "e2"), "the larger part of east to hold its landmark")
    for source, target in (first, last), (last, first), (last, stray):
        source.wait_to_reach(target)
        wait_for(lambda: ping(source.host, target.address6), f"{source} to reach {target} by IPv6")
    assert first.route("e2") is None, "it is beyond the horizon"
    assert east[0].route("stray")["kind"] == "drifter"
    transfer(first.host, last.host, last.address, 100_000_000)
    transfer(last.host, stray.host, stray.address6, 5_000_000)


@pytest.mark.parametrize("version", [4, 6])
def test_an_address_that_cannot_be_reached_gets_an_icmp_error(lab, version):
    """
    a -- b        absent (a member that never starts)
    """
    mesh, _ = lab.line("a", "b")
    a, b = mesh.members
    absent = mesh.add(lab.host("absent"))
    mesh.start([a, b])
    a.wait_to_reach(b)
    for address in [absent.address, "10.77.200.200"] if version == 4 else [absent.address6]:
        assert "unreachable" in a.host.run("ping", "-n", "-c1", "-W20", address, check=False).stdout.lower()


def test_traffic_leaves_a_relay_that_silently_drops_everything(lab, figure):
    """
       +-- north --+
    a -+           +- b
       +-- south --+
    """
    mesh = lab.fixed_mesh()
    a, north, south, b = map(mesh.add, lab.hosts("a", "north", "south", "b"))
    cables = {relay.name: lab.chain([a, relay, b]) for relay in (north, south)}
    mesh.start()
    for relay in north, south:
        relay.wait_for_link(a)
        relay.wait_for_link(b)
    with Pinger(a.host, b.address) as pinger:
        pinger.wait_for_answers(40)
        busy = a.route("b")["via"]
        watch = Stopwatch()
        for cable in cables[busy]:
            cable.cut()
        pinger.wait_for_answers()
    assert a.route("b")["via"] != busy
    figure("Traffic back after its relay falls silent", pinger.longest_gap(watch.start), 1.5)


def test_the_only_link_stays_up_while_it_loses_a_tenth(lab):
    """
    a --(10% lost each way)-- b
    """
    mesh, (cable,) = lab.line("a", "b")
    a, b = mesh.members
    mesh.start()
    a.wait_to_reach(b)
    cable.lose(10)
    with Pinger(a.host, b.address, 0.02) as pinger:
        wait_for(lambda: len(pinger.sent) >= 600, "600 pings to be sent", 60)
    # Each direction keeps nine tenths, so 81% come back; 70% is seven standard deviations below that.
    assert 0.70 < len(pinger.answered) / len(pinger.sent) < 0.92
    assert a.count("links_lost") == b.count("links_lost") == 0


def test_a_group_is_reachable_from_afar_after_its_landmark_is_killed(lab, figure):
    """
    far -- w1 -- w2 -- w3 -- gate --+-- x        x, y and z are also wired to each other
    '--------- west -----------'    +-- y
                                    +-- z  (east)
    """
    mesh = lab.fixed_mesh()
    west = [mesh.add(host, group="west") for host in lab.hosts("far", "w1", "w2", "w3", "gate")]
    east = {host.name: mesh.add(host, group="east") for host in lab.hosts("x", "y", "z")}
    lab.chain(west)
    for one, other in itertools.combinations([west[-1], *east.values()], 2):
        lab.wire(one, other)
    mesh.start()
    far = west[0]

    def agreed_landmark():
        names = {member.status()["landmark"] for member in east.values()}
        names |= {row["name"] for row in far.json("routes") if row["kind"] == "landmark" and row["group"] == "east"}
        return len(names) == 1 and east.get(names.pop())

    for member in east.values():
        far.wait_to_reach(member)
    landmark = east.pop(wait_for(agreed_landmark, "east to agree on a landmark").name)
    survivor = next(iter(east.values()))
    with Pinger(far.host, landmark.address), Pinger(far.host, survivor.address) as pinger:
        pinger.wait_for_answers(20)
        watch = Stopwatch()
        landmark.kill()
        wait_for(agreed_landmark, "east to agree on a new landmark")
        pinger.wait_for_answers(1)
        figure("New landmark known and used from afar, after the old is killed", watch.seconds, 5)
        pinger.wait_for_answers(20)


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_traffic_resumes_to_a_far_member_that_restarts(lab, figure, ending):
    """
    a -- r1 -- r2 -- b
    """
    mesh, _ = lab.line("a", "r1", "r2", "b")
    a, _, _, b = mesh.members
    mesh.start()
    with Pinger(a.host, b.address) as pinger:
        pinger.wait_for_answers(20)
        watch = Stopwatch()
        getattr(b, ending)()
        b.start()
        pinger.wait_for_answers()
    figure("Traffic back after a member three hops away restarts", pinger.longest_gap(watch.start), 3)
