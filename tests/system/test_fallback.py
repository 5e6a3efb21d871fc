"""UDP that is blocked later, passes only small datagrams or is throttled, and lines that are merely slow."""

import socket
import time

import pytest

from lab import SHOAL, Pinger, Stopwatch, Stream, holds, transfer, wait_for
from lab.network import masquerade


class Provider:
    """
    laptop -- provider -- server        the laptop dials; the provider routes, or is a NAT
    """

    def __init__(self, lab, nat=True, scheme="", **programs):
        laptop, self.host, server = lab.hosts("laptop", "provider", "server")
        self.home, self.uplink = lab.link(laptop, self.host), lab.link(self.host, server)
        self.home[laptop].route_by(self.home[self.host].address)
        self.uplink[server].route_by(self.uplink[self.host].address)
        masquerade(self.uplink[self.host]) if nat else self.host.forward()
        for cable in self.home, self.uplink:
            cable.send_singly()
        self.towards = {"up": self.uplink[self.host].name, "down": self.home[self.host].name}
        self.mesh = lab.fixed_mesh()
        self.server = self.mesh.add(server, **programs.get("server", {}))
        peers = [scheme + self.uplink[server].address]
        self.laptop = self.mesh.add(laptop, peers=peers, **programs.get("laptop", {}))

    def start(self):
        self.mesh.start()
        self.laptop.wait_to_reach(self.server)

    def ends(self, way):
        return (self.laptop, self.server) if way == "up" else (self.server, self.laptop)

    def drop(self, *matches):
        rules = "".join(f"{match} drop\n" for match in matches)
        self.host.nft("table ip provider\ndelete table ip provider\n"
                      f"table ip provider {{\nchain passing {{\ntype filter hook forward priority 0\n{rules}}}\n}}")

    def limit(self, rate, queue="100ms"):
        for device in self.towards.values():
            self.tc(f"qdisc add dev {device} root handle 1: tbf rate {rate} burst 8k latency {queue}")

    def police_udp(self, *ways):
        self.drop(*(f"oifname {self.towards[way]} meta l4proto udp limit rate over 62500 bytes/second" for way in ways))

    def shape_udp(self, *ways):
        for device in (self.towards[way] for way in ways):
            self.tc(f"qdisc add dev {device} parent 1:1 handle 2: htb default 2")
            for number, rate, packets in (1, "500kbit", 20), (2, "1gbit", 200):
                self.tc(f"class add dev {device} parent 2: classid 2:{number} htb rate {rate} quantum 1500")
                self.tc(f"qdisc add dev {device} parent 2:{number} pfifo limit {packets}")
            self.tc(f"filter add dev {device} parent 2: protocol ip u32 match ip protocol 17 0xff flowid 2:1")

    def tc(self, command):
        self.host.run("tc", *command.split())

    def transports(self):
        return [link["transport"] for member in (self.laptop, self.server) for link in member.links().values()]


def mbit(stream, seconds):
    before, watch = stream.received, Stopwatch()
    time.sleep(seconds)
    return (stream.received - before) * 8 / watch.seconds / 1e6


def outage_when_udp_is_blocked(net):
    net.start()
    with Pinger(net.laptop.host, net.server.address) as pinger:
        # By then each end has asked the kernel for its route to the other.
        pinger.wait_for_answers(70)
        watch = Stopwatch()
        net.drop("meta l4proto udp")
        pinger.wait_for_answers(40, timeout=60)
    assert net.transports() == ["tcp", "tcp"]
    return pinger.longest_gap(watch.start)


@pytest.mark.parametrize("nat", [True, False], ids=["nat", "public"])
def test_a_live_link_falls_back_when_udp_is_blocked(lab, figure, nat):
    net = Provider(lab, nat)
    figure("Outage when UDP is blocked under traffic", outage_when_udp_is_blocked(net), 5)
    assert net.laptop.links()["server"]["why"] == "UDP does not answer"
    assert "is on tcp: UDP does not answer" in net.server.shoal("status").stdout
    net.drop()
    wait_for(lambda: net.transports() == ["udp", "udp"], "both ends to return to UDP", 30)
    assert net.laptop.links()["server"]["why"] is None


@pytest.mark.parametrize("nat", [True, False], ids=["nat", "public"])
@pytest.mark.parametrize("old", ["laptop", "server"])
def test_it_also_falls_back_with_a_released_member(lab, figure, released, nat, old):
    net = Provider(lab, nat, **{old: {"program": released}})
    figure("Outage when UDP to a released member is blocked", outage_when_udp_is_blocked(net), 5)


def start_with_only_small_datagrams(net, when):
    """Gives a stopwatch that runs from the fault."""
    if when == "later":
        net.start()
    net.drop("meta l4proto udp meta length >= 400")
    watch = Stopwatch()
    if when != "later":
        net.start()
    return watch


@pytest.mark.parametrize("when, way", [("from the start", "up"), ("later", "up"), ("later", "down")])
def test_udp_that_passes_only_small_datagrams_is_left(lab, figure, when, way):
    net = Provider(lab)
    watch = start_with_only_small_datagrams(net, when)
    source, target = net.ends(way)
    transfer(source.host, target.host, target.address, 1_000_000)
    figure("A megabyte where only small datagrams pass", watch.seconds, 15)
    holds(lambda: net.transports() == ["tcp", "tcp"], "the link stayed on TCP", 13, interval=0.5)
    assert "loses full-sized packets" in net.laptop.links()["server"]["why"]


@pytest.mark.parametrize("release, old, when", [
    ("0.1.0", "server", "from the start"), ("0.2.0", "laptop", "from the start"), ("0.2.0", "server", "later")])
def test_a_released_member_is_kept_off_such_udp(lab, figure, released, old, when):
    net = Provider(lab, **{old: {"program": released}})
    watch = start_with_only_small_datagrams(net, when)
    for source, target in net.ends("up"), net.ends("down"):
        transfer(source.host, target.host, target.address, 1_000_000)
    figure("A megabyte each way with a released member where only small datagrams pass", watch.seconds, 15)
    holds(lambda: net.transports() == ["tcp", "tcp"], "the link stayed on TCP", 23, interval=0.5)


def test_a_throttle_that_begins_in_mid_transfer_is_left(lab, figure):
    net = Provider(lab)
    net.limit("20mbit")
    net.start()
    with Stream(net.server.host, net.laptop.host, net.laptop.address) as stream:
        stream.sending.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"reno")
        wait_for(lambda: stream.received > 10_000_000, "the transfer to be under way")
        net.police_udp("up", "down")
        watch = Stopwatch()
        wait_for(lambda: net.transports() == ["tcp", "tcp"] and mbit(stream, 1) > 12, "most of the line's rate", 40)
    figure("Most of TCP's rate after a throttle begins", watch.seconds, 15)


@pytest.mark.parametrize("how, ways", [("police", ["down"]), ("police", ["up", "down"]),
                                       ("shape", ["up"]), ("shape", ["down", "up"])], ids=str)
def test_throttled_udp_is_left_until_the_throttle_ends(lab, figure, how, ways):
    net = Provider(lab)
    net.limit("20mbit")
    (net.police_udp if how == "police" else net.shape_udp)(*ways)
    net.start()
    source, target = net.ends(ways[0])
    watch = Stopwatch()
    with Stream(source.host, target.host, target.address) as stream:
        wait_for(lambda: mbit(stream, 1) > 12, "most of the line's rate", 40)
        figure("Most of TCP's rate where UDP is throttled", watch.seconds, 15)
        changes = source.count("path_changes")
        rate = mbit(stream, 15)
        figure("Share of a 20 Mbit/s line unused where UDP is throttled", 100 - rate * 5, 30, "%")
        assert rate > 12
        assert source.count("path_changes") == changes
        assert "is throttled" in source.links()[target.name]["why"]
        if how == "police":
            net.drop()
            wait_for(lambda: net.transports() == ["udp", "udp"], "both ends to return to UDP", 60)


@pytest.mark.parametrize("rate, queue", [("500kbit", "100ms"), ("2mbit", "500ms")])
def test_a_line_that_is_slow_for_all_stays_on_udp(lab, rate, queue):
    net = Provider(lab)
    net.limit(rate, queue)
    net.start()
    with Stream(net.laptop.host, net.server.host, net.server.address):
        wait_for(lambda: net.laptop.count("path_test_bytes") > 0, "a stream to be tested", 30)
        holds(lambda: "tcp" not in net.transports(), "the link stayed on UDP", 25, interval=0.5)
    assert net.laptop.count("path_changes") == net.server.count("path_changes") == 0


@pytest.mark.parametrize("version", ["current", "0.1.0", "0.2.0"])
def test_a_forced_transport_holds_though_the_other_end_dials_by_udp(lab, released_programs, version):
    net = Provider(lab, nat=False, scheme="tcp://", server={"program": released_programs.get(version, SHOAL)})
    net.server.add_peer(net.home[net.laptop.host].address)
    net.start()
    with Pinger(net.server.host, net.laptop.address) as pinger:
        pinger.wait_for_answers()
        watch = Stopwatch()
        holds(lambda: net.transports() == ["tcp", "tcp"], "the link stayed on TCP", 15, interval=0.5)
        assert pinger.lost(watch.start) == 0
    assert "forces this transport" in net.laptop.links()["server"]["why"]
