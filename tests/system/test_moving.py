"""A machine whose network changes under the daemon."""

import os
import signal

import pytest

from lab import PORT, Capture, Pinger, Stopwatch, Stream, holds, ping, wait_for

MOVE = "Traffic back after a move to another network"


@pytest.mark.parametrize("direction", ["upload", "download"])
def test_a_tcp_connection_survives_a_move_to_another_network(lab, figure, direction):
    """
    server --+-- home -- laptop
             +-- cafe . . .'
    """
    host, home, cafe, mover = lab.hosts("server", "home", "cafe", "laptop")
    internet = lab.lan("203.0.113.0/24", host, home, cafe)
    at_home = lab.nat(home, internet, "192.168.1.0/24", mover)
    at_cafe = lab.nat(cafe, internet, "172.16.5.0/24", symmetric=True)
    mesh = lab.mesh()
    server, laptop = mesh.add(host), mesh.add(mover, peers=[internet[host].address])
    mesh.start()
    laptop.wait_to_reach(server)
    sender, receiver = (laptop, server) if direction == "upload" else (server, laptop)
    with Stream(sender.host, receiver.host, receiver.address, pause=0.01) as stream:
        with Pinger(sender.host, receiver.address) as pinger:
            pinger.wait_for_answers()
            watch = Stopwatch()
            at_home.detach(mover)
            at_cafe.attach(mover, gateway=cafe)
            pinger.wait_for_answers()
        stream.wait_for_progress()
        stream.finish()
    assert server.links()["laptop"]["endpoint"].startswith(internet[cafe].address + ":")
    figure(MOVE, pinger.longest_gap(watch.start), 2)


class TestKindsOfMove:
    """
    server --+-- home -- laptop        the server has IPv4 and IPv6, and the laptop knows both
             +-- cafe . . .'
    """

    @pytest.fixture(autouse=True)
    def under_traffic(self, lab):
        host, self.home, self.cafe, self.mover = lab.hosts("server", "home", "cafe", "laptop")
        self.internet = lab.lan("203.0.113.0/24", host, self.home, self.cafe, subnet6="2001:db8:113::/64")
        self.at_home = lab.nat(self.home, self.internet, "192.168.1.0/24", self.mover)
        self.outside = self.internet[host]
        mesh = lab.mesh(discovery={"lan": False})
        self.server = mesh.add(host)
        laptop = mesh.add(self.mover, peers=[self.outside.address, f"[{self.outside.address6}]"])
        mesh.start()
        with Pinger(host, laptop.address) as self.pinger:
            self.pinger.wait_for_answers()
            self.watch = Stopwatch()
            yield

    def outage(self):
        self.pinger.wait_for_answers()
        return self.pinger.longest_gap(self.watch.start)

    def test_a_new_address_on_the_same_interface(self, figure):
        self.mover.ip("address flush dev eth0", "address add 192.168.1.77/24 dev eth0",
                      "route add default via 192.168.1.1")
        figure(MOVE, self.outage(), 2)

    def test_another_network_with_the_same_addresses(self, lab, figure):
        self.at_home.detach(self.mover)
        lab.nat(self.cafe, self.internet, "192.168.1.0/24", self.mover)
        figure(MOVE, self.outage(), 2)

    def test_a_second_uplink_takes_over_while_the_first_stays_up_but_dead(self, lab, figure):
        lab.nat(self.cafe, self.internet, "172.16.5.0/24").attach(self.mover).route_by("172.16.5.1", metric=600)
        self.pinger.wait_for_answers()
        self.at_home.cut()
        self.mover.ip("route delete default via 192.168.1.1")
        figure(MOVE, self.outage(), 2)

    def test_a_network_with_only_ipv6(self, lab, figure):
        at_cafe = lab.lan(None, self.cafe, subnet6="2001:db8:5::/64")
        self.cafe.forward()
        self.outside.route_by(self.internet[self.cafe].address6)
        self.at_home.detach(self.mover)
        at_cafe.attach(self.mover, gateway=self.cafe)
        figure(MOVE, self.outage(), 2)

    def test_a_network_that_blocks_udp(self, lab, figure):
        at_cafe = lab.nat(self.cafe, self.internet, "172.16.5.0/24")
        at_cafe[self.cafe].drop_incoming("meta l4proto udp")
        self.at_home.detach(self.mover)
        at_cafe.attach(self.mover, gateway=self.cafe)
        figure("TCP link where UDP is blocked", self.outage(), 10)
        at_cafe.detach(self.mover)
        self.at_home.attach(self.mover, gateway=self.home)
        self.pinger.wait_for_answers()
        wait_for(lambda: self.server.links()["laptop"]["transport"] == "udp", "UDP to be used again")


def test_both_directions_work_after_a_sleep(lab, figure):
    """
    server -- laptop        frozen and deaf until the server has given it up
    """
    mesh, (cable,) = lab.line("server", "laptop")
    server, laptop = mesh.members
    mesh.start()
    with Pinger(server.host, laptop.address) as pinger:
        pinger.wait_for_answers()
        laptop.signal(signal.SIGSTOP)
        cable.cut()
        wait_for(lambda: not server.links(), "the server to give the laptop up")
        cable.mend()
        watch = Stopwatch()
        laptop.signal(signal.SIGCONT)
        laptop.wait_to_reach(server)
        server.wait_to_reach(laptop)
        figure("Both directions back after a daemon is frozen and thawed", watch.seconds, 3)


@pytest.mark.parametrize("version", [4, 6])
def test_replies_leave_from_the_address_that_was_contacted(lab, version):
    """
              .-- first (default route) --.
    server --+                             +-- router -- a        a dials the second uplink
              '-- second -----------------'
    """
    host, router, dialler = lab.hosts("server", "router", "a")
    first, second, beyond = (lab.link(end, router, version) for end in (host, host, dialler))
    router.forward()

    def address(interface):
        return interface.address or interface.address6

    first[host].route_by(address(first[router]))
    beyond[dialler].route_by(address(beyond[router]))
    contacted = second[host].address or f"[{second[host].address6}]"
    # As a firewall or NAT on the way would.
    beyond[dialler].drop_incoming(f"udp sport {PORT} ip{'6' if version == 6 else ''} saddr {address(first[host])}")
    mesh = lab.fixed_mesh()
    server, a = mesh.add(host), mesh.add(dialler, peers=[contacted])
    mesh.start()
    a.wait_for_link(server, transport="udp", endpoint=f"{contacted}:{PORT}")
    server.wait_to_reach(a)


@pytest.mark.parametrize("damage", [
    "-4 address flush dev shoal0",
    "-6 address flush dev shoal0",
    "-4 route flush dev shoal0",
    "-6 route flush dev shoal0",
    "link set shoal0 down",
    "link delete shoal0",
])
def test_what_another_program_removes_is_restored(lab, damage):
    """
    a -- b
    """
    mesh, _ = lab.line("a", "b")
    a, b = mesh.members
    mesh.start()
    a.wait_to_reach(b)
    a.host.run("ip", *damage.split())
    for address in b.address, b.address6:
        wait_for(lambda: ping(a.host, address, 0.3), f"{address} to answer again")


def test_unrelated_interfaces_come_and_go_without_disturbing_a_link(lab):
    """
    a -- b        containers start and stop on a
    """
    mesh, _ = lab.line("a", "b")
    a, b = mesh.members
    mesh.start()
    with Pinger(a.host, b.address) as pinger:
        pinger.wait_for_answers()
        watch, handshakes = Stopwatch(), a.count("handshakes_completed")
        for number in range(20):
            a.host.ip(f"link add veth{number}a up type veth peer name veth{number}b", f"link set veth{number}b up")
            pinger.wait_for_answers(2)
            a.host.ip(f"link delete veth{number}a")
        assert pinger.lost(watch.start) == 0
    assert a.count("handshakes_completed") == handshakes > 0


def test_a_daemon_with_no_network_hardly_wakes(lab, figure):
    """
    a (no interface, and a peer that it cannot reach)
    """
    a = lab.mesh().add(lab.host("a"), peers=["203.0.113.1", "vps.example.org"])
    a.start()

    def wake_ups():
        statuses = (open(f"/proc/{a.pid}/task/{task}/status").read() for task in os.listdir(f"/proc/{a.pid}/task"))
        return sum(int(status.split("\nvoluntary_ctxt_switches:")[1].split()[0]) for status in statuses)

    holds(lambda: a.process.poll() is None, "the daemon ran", 5)
    before = wake_ups()
    holds(lambda: wake_ups() - before < 15, "it had woken less than once a second", 15, interval=1)
    figure("Wake-ups with no network", (wake_ups() - before) / 15, 1, "a second")


def test_a_link_at_rest_is_nearly_silent(lab, figure):
    """
    a -- b
    """
    mesh, (cable,) = lab.line("a", "b")
    a, b = mesh.members
    mesh.start()
    a.wait_to_reach(b)
    holds(lambda: a.links(), "the link was up", 10, interval=1)
    # Two keepalive periods.
    with Capture(a.host, cable[a.host].name) as wire:
        holds(lambda: a.links(), "the link was up", 50, interval=5)
    ethernet_header = 14
    megabytes_a_day = sum(len(packet) + ethernet_header for packet in wire.packets) * 86400 / 50 / 1e6
    assert 0 < megabytes_a_day <= 1
    figure("A link at rest, both directions", megabytes_a_day, 1, "MB a day")
