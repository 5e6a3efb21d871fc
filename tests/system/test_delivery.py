"""If there is a way, packets take it: past relays that half work, over slow paths and through forgetful NATs."""

import time

import pytest

from lab import PORT, Pinger, Stopwatch, holds, ping, wait_for

# The first byte of a UDP payload says whether a datagram holds data.
DATA = "@th,64,8 { 17, 18, 19 }"
FAULTS = {"data": DATA, "large data": f"{DATA} meta length > 1000", "overload": f"{DATA} limit rate over 2/second"}


def diamond(lab, relay_program=None, **settings):
    """
    a -- r1 -- b
     '-- r2 --'
    """
    mesh = lab.fixed_mesh(**settings)
    a, b = map(mesh.add, lab.hosts("a", "b"))
    options = {"program": relay_program} if relay_program else {}
    relays = {name: mesh.add(lab.host(name), **options) for name in ("r1", "r2")}
    cables = {name: lab.chain([a, relay, b]) for name, relay in relays.items()}
    mesh.start()
    for relay in relays.values():
        relay.wait_for_link(a)
        relay.wait_for_link(b)
    a.wait_to_reach(b)
    busy = a.route("b")["via"]
    return a, relays[busy], b, cables[busy]


def warnings(member):
    return " ".join(member.status()["warnings"])


@pytest.mark.parametrize("hop, fault", [(1, "data"), (0, "data"), (1, "large data"), (1, "overload")])
def test_a_link_that_drops_data_while_probes_pass_is_avoided_and_named(lab, figure, hop, fault):
    a, relay, b, cables = diamond(lab)
    ends = [(a, relay), (relay, b)][hop]
    with Pinger(a.host, b.address, interval=0.1, size=1200 if fault == "large data" else 56) as pinger:
        pinger.wait_for_answers(20)
        watch = Stopwatch()
        # With TCP open, the link would move there and be sound again.
        cables[hop][ends[1].host].drop_incoming(f"meta l4proto udp {FAULTS[fault]}", "meta l4proto tcp")
        pinger.wait_for_answers(20)
        figure("Traffic back after a link drops data while probes pass", pinger.longest_gap(watch.start), 3)
        link = "the link between {} and {} answers probes".format(*sorted(end.name for end in ends))
        wait_for(lambda: all(link in warnings(member) for member in (a, relay, b)), "the link to be named")
        steady = Stopwatch()
        # An overloaded link is tried again after 10 s.
        holds(lambda: a.route("b")["via"] != relay.name, "the other relay was used", 3 if fault == "overload" else 14,
              interval=0.5)
        assert pinger.lost(steady.start) == 0


@pytest.mark.parametrize("release", ["0.1.0"])
def test_so_is_a_relay_of_the_release_which_counts_nothing(lab, figure, released):
    # The release prices a link by its first round trip. On a busy machine the spare relay would then avoid its own.
    a, relay, b, cables = diamond(lab, released, routing={"metric": "hops"})
    with Pinger(a.host, b.address, interval=0.1) as pinger:
        pinger.wait_for_answers(20)
        watch = Stopwatch()
        cables[1].drop(f"meta l4proto udp {FAULTS['data']}")
        pinger.wait_for_answers(20)
        figure("Traffic back after a link drops data while probes pass", pinger.longest_gap(watch.start), 3)
        wait_for(lambda: f"by the path through {relay.name}" in warnings(a) + warnings(b), "the path to be named")
        cables[1].mend()
        wait_for(lambda: not warnings(a) + warnings(b), "the detour to end")


def test_packets_for_a_member_that_keeps_stopping_do_not_loop(lab):
    """
    laptop -- b -- a -- d        b or the laptop is the landmark
    """
    mesh, _ = lab.line("laptop", "b", "a", "d")
    laptop, b, a, d = mesh.members
    mesh.start([laptop, b])
    wait_for(lambda: laptop.status()["landmark"] in ("laptop", "b"), "a landmark")
    a.start()
    for _ in range(3):
        d.start()
        d.wait_to_reach(laptop)
        d.stop()
    before = a.count("packets_relayed") + b.count("packets_relayed")
    for _ in range(10):
        assert not ping(laptop.host, d.address, timeout=0.05)
    assert 10 <= a.count("packets_relayed") + b.count("packets_relayed") - before <= 30


def test_a_link_forms_and_holds_on_a_slow_path(lab):
    mesh = lab.fixed_mesh()
    a, b = map(mesh.add, lab.hosts("a", "b"))
    with lab.slow_wire(a, b) as line:
        line.delay, line.jitter = 1.7, 0.1
        mesh.start()
        a.wait_for_link(b, timeout=60, transport="udp")
        b.wait_for_link(a, timeout=60, transport="udp")
        assert ping(a.host, b.address, timeout=10)
        assert a.links()["b"]["rtt_ms"] > 3400
        lost = a.count("links_lost")
        assert ping(a.host, b.address, timeout=10)
        assert a.count("links_lost") == lost


@pytest.mark.parametrize("fault", ["stalls", "sudden delay"])
def test_nothing_is_lost_while_the_only_uplink_holds_frames_back(lab, fault):
    """
    laptop --(slow)-- hub -- far
    """
    mesh = lab.fixed_mesh()
    hub, laptop, far = map(mesh.add, lab.hosts("hub", "laptop", "far"))
    lab.wire(hub, far)
    with lab.slow_wire(hub, laptop) as line:
        mesh.start()
        far.wait_to_reach(laptop)
        with Pinger(laptop.host, hub.address, 0.1) as near, Pinger(far.host, laptop.address, 0.1) as relayed:
            relayed.wait_for_answers(10)
            watch = Stopwatch()
            if fault == "stalls":
                for _ in range(2):
                    line.stall(2.5)
                    time.sleep(10)
            else:
                line.delay = 1.2
                time.sleep(8)
                line.delay = 0
                time.sleep(3)
            assert (near.lost(watch.start), relayed.lost(watch.start)) == (0, 0)


def test_the_keepalive_fits_a_nat_once_it_has_been_caught_forgetting(lab):
    """
    laptop -- router, whose mappings last 12 s -- vps
    """
    mesh = lab.fixed_mesh()
    vps, laptop = map(mesh.add, lab.hosts("vps", "laptop"))
    router = lab.host("router")
    internet = lab.lan("198.51.100.0/24", vps.host, router)
    lab.nat(router, internet, "192.168.1.0/24", laptop.host)
    router.sysctl({f"net.netfilter.nf_conntrack_udp_timeout{kind}": 12 for kind in ("", "_stream")})
    laptop.add_peer(f"{internet[vps.host].address}:{PORT}")
    mesh.start()
    vps.wait_for_link(laptop)

    def forgotten():
        return f"dport={PORT}" not in router.run("cat", "/proc/net/nf_conntrack").stdout

    wait_for(forgotten, "the router to forget the link", timeout=70)
    assert not vps.reaches(laptop, timeout=0.5)
    vps.wait_to_reach(laptop)
    holds(lambda: not forgotten(), "the mapping was kept", 26, interval=0.5)
    assert vps.reaches(laptop)
