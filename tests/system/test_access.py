"""Access rules between real daemons. office.py draws the network of the test of subnets and exits.

    admin -- web -- bob        bob is in the group "staff", and reaches admin through web
"""

import errno
import socket
import struct
from pathlib import Path

import pytest

from lab import Capture, Stopwatch, Stream, holds, ping, transfer, udp_listener, udp_sender, wait_for
from office import OFFICE, OFFICE6, World, addresses
from policies import allow, apply, checks, connects, wait_for_policy

EXAMPLE = Path(__file__).parents[2] / "examples" / "policies" / "team.toml"


@pytest.fixture
def team(lab):
    mesh = lab.fixed_mesh()
    lab.chain([mesh.add(lab.host("admin")), mesh.add(lab.host("web")), mesh.add(lab.host("bob"), group="staff")])
    mesh.start()
    mesh.members[2].wait_to_reach(mesh.founder)
    return mesh


def test_each_selector_in_both_families_direct_and_relayed(team, figure):
    admin, web, bob = team.members
    watch = Stopwatch()
    apply(team, '[sets]\ndba = ["bob"]\n', allow("bob", "web", "tcp/80"), allow("group:staff", "group:main", "tcp/81"),
          allow("set:dba", "admin", "tcp/90-92"), allow("*", "*", "tcp/83"), allow("admin", "set:dba"))
    figure("a policy is in force", watch.seconds, 3)
    cases = [(bob, web, 80, True), (bob, admin, 80, False), (bob, admin, 81, True), (web, admin, 81, False),
             (bob, admin, 92, True), (bob, admin, 93, False), (web, bob, 83, True), (admin, bob, 22, True),
             (web, bob, 22, False)]
    for client, server, port, allowed in cases:
        for address in addresses(server):
            assert connects(client.host, server.host, address, port) == allowed, (client, address, port)
        assert checks(web, client.name, server.name, f"tcp/{port}") == allowed
    assert "rule 3" in bob.shoal("access", "check", "bob", admin.address6, "tcp/91").stdout

    watch = Stopwatch()
    assert not connects(bob.host, web.host, web.address, 22)
    figure("a refused connection fails", watch.seconds, 0.5)
    assert web.count("access_denied") >= 1
    assert f"Refused tcp/22 from bob ({bob.address}) to {web.address}" in web.shoal("status").stdout
    assert web.status()["access"]["refusals"][0]["reason"] == "no rule allows it"

    for address in addresses(bob):
        transfer(admin.host, bob.host, address, 2_000_000)
        assert ping(admin.host, address, 10, payload=b"fragments" * 500)
    assert not ping(bob.host, admin.address, 0.3)
    bob.shoal("ping", "admin", "--count", 1)


def test_udp_replies_fragments_and_offloaded_batches(team):
    _, web, bob = team.members
    apply(team, allow("bob", "web", "udp/53"))
    udp_segment = 103
    for address in addresses(web):
        with udp_listener(web.host, address, 53) as server, udp_sender(bob.host, server) as client:
            client.settimeout(30)
            for size in 10, 5000:
                client.send(b"q" * size)
                question, asker = server.recvfrom(9000)
                server.sendto(question.upper(), asker)
                assert client.recv(9000) == b"Q" * size
            client.setsockopt(socket.IPPROTO_UDP, udp_segment, 1000)
            client.send(b"b" * 20_000)
            assert [len(server.recv(9000)) for _ in range(20)] == [1000] * 20

        before = web.count("access_denied")
        with udp_listener(web.host, address, 54) as server, udp_sender(bob.host, server) as client:
            client.settimeout(30)
            client.setsockopt(socket.IPPROTO_UDP, udp_segment, 1000)
            client.send(b"b" * 20_000)
            with pytest.raises(OSError) as refusal:
                client.recv(100)
            assert refusal.value.errno in (errno.EHOSTUNREACH, errno.EACCES)
            wait_for(lambda: web.count("access_denied") == before + 20, "each datagram of the batch to be refused")


def test_packets_made_by_hand_get_no_more_than_the_policy_gives(team):
    """A sender's daemon stops nothing, so a raw socket shows what a member that runs other code can do."""
    admin, web, bob = team.members
    apply(team, allow("web", "*"), allow("bob", "web", "udp/53"))

    def packet(protocol, payload, source=bob, destination=web, fragment=0):
        return (struct.pack("!BBHHHBBH", 0x45, 0, 20 + len(payload), 77, fragment, 64, protocol, 0)
                + socket.inet_aton(source.address) + socket.inet_aton(destination.address) + payload)

    def udp(source, destination, text):
        return struct.pack("!HHHH", source, destination, 8 + len(text), 0) + text

    def tcp(flags):
        return packet(socket.IPPROTO_TCP, struct.pack("!HHIIBBHHH", 80, 22, 1, 1, 0x50, flags, 9, 0, 0) + b"smuggled")

    with udp_listener(admin.host, admin.address, 9) as far, udp_sender(web.host, far) as near:
        near.send(b"a flow of others")
        asker = far.recvfrom(100)[1]
        quoted = packet(socket.IPPROTO_UDP, udp(asker[1], 9, b"smuggled"), web, admin)
        with Capture(web.host, "shoal0") as delivered, udp_listener(web.host, web.address, 53) as server, \
                bob.host.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW) as raw:
            for each in (tcp(0x10), tcp(0x12), tcp(0x04), tcp(0x11), packet(17, b"smuggled", fragment=2),
                         packet(socket.IPPROTO_ICMP, b"\3\3" + bytes(6) + quoted), packet(17, udp(9, 53, b"last"))):
                raw.sendto(each, (web.address, 0))
            assert server.recv(100) == b"last"
        assert delivered.saw(b"last") and not delivered.saw(b"smuggled")
        assert [web.count(f"access_{reason}") for reason in ("denied", "stray_fragment", "stray_error")] == [4, 1, 1]

        # The batches are paced by a ping, as a flood would only be lost in the TUN's queue.
        with udp_listener(web.host, web.address, 53), \
                bob.host.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW) as raw:
            for first in range(1, 65_000, 400):
                for port in range(first, first + 400):
                    raw.sendto(packet(17, udp(port, 53, b"")), (web.address, 0))
                ping(web.host, bob.address, 10)
                if first > 32_768 and web.count("flows_evicted"):
                    break
        assert web.count("flows_evicted") and web.status()["access"]["flows"] == 32_768
        near.settimeout(30)
        far.sendto(b"still open", asker)
        assert near.recv(100) == b"still open"
    assert not connects(bob.host, web.host, web.address, 22)


def test_a_change_cuts_barred_connections_and_outlasts_restarts_and_absence(team):
    admin, web, bob = team.members
    apply(team, allow("bob admin", "web"))
    with Stream(admin.host, web.host, web.address, pause=0.05) as kept, web.host.socket() as listener, \
            bob.host.socket() as client:
        listener.bind((web.address, 22))
        listener.listen()
        client.settimeout(30)
        client.connect((web.address, 22))
        with listener.accept()[0] as accepted:
            apply(team, allow("admin", "web"))
            client.send(b"barred")
            with pytest.raises(ConnectionResetError):
                client.recv(100)
            accepted.setblocking(False)
            with pytest.raises(BlockingIOError):
                accepted.recv(100)
        kept.wait_for_progress()

    web.stop()
    admin.stop()
    web.start()
    assert web.status()["access"]["state"] == "enforcing"
    bob.stop()
    admin.start()
    apply(team, allow("web", "bob"))
    bob.start()
    wait_for_policy(admin, [bob])
    web.wait_to_reach(bob)

    for damage in Path.unlink, lambda file: file.write_bytes(file.read_bytes()[:-200]):
        bob.stop()
        damage(bob.folder / "roster.dat")
        web.stop()
        bob.start()
        assert bob.status()["access"]["state"] == "reconciling"
        web.start()
        wait_for_policy(admin, [bob])

    admin.shoal("access", "clear")
    bob.wait_to_reach(admin)
    assert bob.status()["access"]["state"] == "open"


def test_subnets_and_exits(lab):
    world = World(lab, exit="gateway")
    gateway, laptop, printer = world.gateway, world.laptop, world.office[world.printer]
    far = "198.51.100.7", "2001:db8:99::7"
    site = world.internet[world.site]
    for address, near in zip(far, addresses(site)):
        world.site.add_address(address, "lo")
        gateway.host.ip(f"route add {address} via {near}")
    world.start_exit()
    for prefix in OFFICE, OFFICE6:
        gateway.shoal("subnet", "add", "gateway", prefix)

    apply(world.mesh, allow("laptop", "internet"), allow("laptop", f"{OFFICE} {OFFICE6}", "tcp/631"),
          allow(f"{OFFICE} {OFFICE6}", "laptop", "tcp/80"), allow("* 0.0.0.0/0", "laptop", "tcp/81"))
    cases = [(world.site, far, 80, True), (world.site, addresses(site), 80, False),
             (world.printer, addresses(printer), 631, True), (world.printer, addresses(printer), 80, False),
             (gateway.host, addresses(gateway), 80, False),
             (gateway.host, [world.office[gateway.host].address], 80, False)]
    for server, targets, port, allowed in cases:
        for address in targets:
            assert connects(laptop.host, server, address, port) == allowed, (address, port)
            assert checks(gateway, "laptop", address, f"tcp/{port}") == allowed
    assert checks(laptop, "laptop", "internet", "udp/53") and not checks(laptop, "gateway", "internet", "udp/53")
    transfer(laptop.host, world.site, far[0], 2_000_000)

    for source, address in zip(addresses(printer), addresses(laptop)):
        assert connects(world.printer, laptop.host, address, 80) and checks(laptop, source, "laptop", "tcp/80")
        assert not connects(world.printer, laptop.host, address, 22)
    assert not connects(world.printer, laptop.host, laptop.address6, 81), "* is members only"
    world.site.ip(f"route add 10.77.0.0/16 via {world.internet[gateway.host].address}")
    assert not connects(world.site, laptop.host, laptop.address, 81), "no prefix matches what an exit brings"
    assert not checks(laptop, site.address, "laptop", "tcp/81")


def test_the_example_does_what_it_says(team):
    admin, web, bob = team.members
    apply(team, EXAMPLE.read_text())
    assert connects(admin.host, bob.host, bob.address, 22) and connects(bob.host, web.host, web.address, 443)
    assert not connects(bob.host, web.host, web.address, 22)


def test_an_admin_applies_a_policy_with_the_founder_off(team):
    founder, web, bob = team.members
    wait_for(lambda: founder.shoal("admin", "add", "web", check=False).returncode == 0, "web to send its admin key")
    wait_for(lambda: "web" in web.shoal("admin", "list").stdout, "the appointment to reach web")
    founder.stop()
    web.shoal("access", "apply", "-", "--force", input=allow("web", "bob", "tcp/80"))
    wait_for_policy(web, [web, bob])
    assert connects(web.host, bob.host, bob.address, 80) and not connects(web.host, bob.host, bob.address, 22)


@pytest.mark.parametrize("release", ["0.1.0"])
def test_released_members_before_and_after_each_command(lab, released):
    """
    admin -- old -- bob        old runs the release
    """
    mesh = lab.fixed_mesh()
    admin, old = mesh.add(lab.host("admin")), mesh.add(lab.host("old"), program=released)
    bob = mesh.add(lab.host("bob"))
    lab.chain(mesh.members)
    mesh.start()
    bob.wait_to_reach(admin)
    old.wait_to_reach(admin)

    rules = allow("admin", "*")
    admin.shoal("access", "show")
    admin.shoal("access", "clear")
    assert checks(admin, "old", "admin", "tcp/22")
    refused = admin.shoal("access", "apply", "-", "--yes", input=rules, check=False)
    assert refused.returncode == 1 and "0.1.0): old" in refused.stderr and "--force" in refused.stderr
    holds(lambda: not old.status()["warnings"], "the released member had no record to warn of", 0.5)
    assert connects(old.host, admin.host, admin.address, 22)

    admin.shoal("access", "apply", "-", "--force", input=rules)
    wait_for_policy(admin, [admin, bob])
    assert "later version" in " ".join(old.status()["warnings"])
    assert connects(admin.host, old.host, old.address, 22) and connects(admin.host, bob.host, bob.address, 22)
    assert not connects(old.host, admin.host, admin.address, 22) and not connects(old.host, bob.host, bob.address, 22)
    assert not checks(bob, "old", "bob", "tcp/22")
    assert not ping(bob.host, old.address, 1), "bob takes no reply to what it may not send"

    admin.shoal("access", "clear")
    old.wait_to_reach(bob)
    bob.wait_to_reach(admin)
