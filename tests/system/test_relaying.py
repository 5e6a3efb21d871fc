"""Members that hold back from relaying, and leaves of a large mesh."""

import json
import signal

import pytest

from lab import PATIENCE, SHOAL, Pinger, Stopwatch, holds, transfer, wait_for
from lab.release import RELEASES
from resolved import start_bus
from service import Service, listen_as_helper, start_helper

NETWORK_MANAGER = """
import signal, dbus, dbus.service, dbus.mainloop.glib
from gi.repository import GLib

class Manager(dbus.service.Object):
    metered = 4

    @dbus.service.method(dbus.PROPERTIES_IFACE, "ss", "v")
    def Get(self, interface, name):
        assert (interface, name) == ("org.freedesktop.NetworkManager", "Metered")
        return dbus.UInt32(self.metered)

    @dbus.service.signal(dbus.PROPERTIES_IFACE, "sa{sv}as")
    def PropertiesChanged(self, interface, changed, gone):
        pass

    def tether(self):
        self.metered = 3
        self.PropertiesChanged("org.freedesktop.NetworkManager", {"Metered": dbus.UInt32(3)}, [])

bus = dbus.SystemBus(mainloop=dbus.mainloop.glib.DBusGMainLoop())
manager = Manager(bus, "/org/freedesktop/NetworkManager")
GLib.unix_signal_add(0, signal.SIGUSR1, manager.tether)
name = dbus.service.BusName("org.freedesktop.NetworkManager", bus)
open("/run/NetworkManager/ready", "w").close()
GLib.MainLoop().run()
"""


def start_network_manager(host):
    """A stand-in with the one property, on a real bus. SIGUSR1 makes it guess that the network is metered."""
    start_bus(host)
    host.path("/run/NetworkManager").mkdir()
    manager = host.spawn("/usr/bin/python3", "-c", NETWORK_MANAGER)
    wait_for(host.path("/run/NetworkManager/ready").exists, "NetworkManager")
    return manager


def relay(member):
    return member.status()["relay"]


@pytest.mark.parametrize("others", ["current", *RELEASES])
def test_a_member_that_holds_back_carries_nothing_until_it_is_the_only_way(lab, request, others):
    """
    a -- laptop -- b
    '- r1 ... r5 --'        beyond the horizon
    """
    program = SHOAL if others == "current" else request.getfixturevalue("released_programs")[others]
    mesh = lab.fixed_mesh()
    a, *long_way, b = (mesh.add(host, program=program) for host in lab.hosts("a", "r1", "r2", "r3", "r4", "r5", "b"))
    laptop = mesh.add(lab.host("laptop"), routing={"relay": "last-resort"})
    cables = lab.chain([a, *long_way, b])
    lab.chain([a, laptop, b])
    mesh.start([a, *long_way, b])
    a.wait_to_reach(b)
    laptop.start()
    for neighbour in a, b:
        laptop.wait_for_link(neighbour)
        neighbour.wait_to_reach(laptop)
    transfer(a.host, b.host, b.address, 500_000)
    holds(lambda: a.reaches(b, timeout=5) and relay(laptop)["packets"] == 0, "the laptop carried nothing", 6, 0.5)
    assert sorted(link["standby"] for link in laptop.links().values()) == [False, True]
    assert 'relays  no: routing.relay is "last-resort"; 0 B carried for others' in laptop.shoal("status").stdout

    cables[2].cut()
    a.wait_to_reach(b, timeout=60)
    transfer(a.host, b.host, b.address, 500_000)
    assert relay(laptop)["relaying"] and relay(laptop)["bytes"] > 500_000 and "no other way" in relay(laptop)["why"]

    cables[2].mend()
    wait_for(lambda: not relay(laptop)["relaying"], "the laptop to hold back again", timeout=60)
    a.wait_to_reach(b)
    carried = relay(laptop)["packets"]
    transfer(a.host, b.host, b.address, 500_000)
    assert relay(laptop)["packets"] == carried
    for other in a, b, *long_way:
        other.wait_to_reach(laptop)

    # A link to version 0.1.0 is closed for some minutes now, unless it is needed.
    cables[2].cut()
    a.wait_to_reach(b, timeout=60)


def test_three_laptops_in_a_row_talk_unless_the_middle_one_says_never(lab):
    mesh, _ = lab.line("a", "b", "c", routing={"relay": "last-resort"})
    a, b, c = mesh.members
    mesh.start()
    a.wait_to_reach(c)
    b.shoal("set", "routing.relay", "never")
    wait_for(lambda: not a.reaches(c), "b to stop relaying")
    assert not relay(b)["relaying"] and b.reaches(a, timeout=5) and b.reaches(c, timeout=5)
    refusal = b.shoal("set", "routing.relay", "seldom", check=False)
    assert '"auto", "always", "last-resort" or "never"' in refusal.stderr


def test_auto_follows_the_battery_and_the_metered_flag(lab):
    laptop = lab.mesh().add(lab.host("laptop"))
    battery = laptop.host.path("/sys/class/power_supply/BAT0")
    if not battery.parent.exists():
        pytest.skip("this kernel has no power supplies")
    battery.mkdir()
    (battery / "type").write_text("Battery\n")
    (battery / "status").write_text("Discharging\n")
    manager = start_network_manager(laptop.host)
    laptop.start()

    def comes_to(mode, why):
        wait_for(lambda: (relay(laptop)["mode"], relay(laptop)["why"]) == (mode, why), why, timeout=40, interval=0.3)

    comes_to("last-resort", "on battery")
    (battery / "status").write_text("Charging\n")
    comes_to("always", "neither on battery nor on a metered network")
    manager.send_signal(signal.SIGUSR1)
    comes_to("last-resort", "on a metered network")
    laptop.shoal("set", "routing.relay", "always")
    comes_to("always", 'routing.relay is "always"')
    laptop.shoal("unset", "routing.relay")
    comes_to("last-resort", "on a metered network")
    manager.terminate()
    comes_to("always", "neither on battery nor on a metered network")


def test_a_daemon_that_is_not_root_hears_of_the_metered_flag_from_the_helper(lab):
    service = Service(lab)
    service.config.write_text("dns.enabled = false\n")
    start_network_manager(service.host).send_signal(signal.SIGUSR1)
    with listen_as_helper(service.host) as listener:
        service.start()
        connection, _ = listener.accept()
    with connection:
        helper = start_helper(service.host, connection)
    wait_for(lambda: "relays  no: on a metered network" in service.shoal("status").stdout, "the flag to arrive")
    service.shoal("down")
    assert helper.wait(PATIENCE) == 0


def test_leaves_of_a_large_mesh_hand_over_everything_show_the_mesh_and_fail_over(lab, figure, released_programs):
    """
    Two hubs. 46 members have the first as their peer, and two laptops that hold back have both.
    """
    mesh = lab.fixed_mesh()
    hubs = [mesh.add(host) for host in lab.hosts("hub1", "hub2")]
    olds = [mesh.add(lab.host(f"old{number}"), program=each) for number, each in enumerate(released_programs.values())]
    crowd = [mesh.add(lab.host(f"n{number}")) for number in range(46 - len(olds))]
    a, b = (mesh.add(host, routing={"relay": "last-resort"}) for host in lab.hosts("a", "b"))
    internet = lab.lan("198.18.128.0/24", *(member.host for member in mesh.members))
    for member in hubs[1], *olds, *crowd, a, b:
        member.add_peer(internet[hubs[0].host].address)
    for member in a, b:
        member.add_peer(internet[hubs[1].host].address)
    mesh.start()

    leaf = crowd[0]
    wait_for(lambda: leaf.status()["upstream"] == "hub1", "the leaf to have an upstream", timeout=60)
    assert [(row["kind"], row["via"]) for row in leaf.json("routes")] == [("scope", "hub1"), ("upstream", "hub1")]
    for other in *olds, crowd[1], a:
        leaf.wait_to_reach(other)
    for old in olds:
        assert [hop["table"] for hop in leaf.json("trace", old.name)["hops"]] == ["upstream", "scope"]
        assert old.json("trace", leaf.name)["rtt_ms"] is not None
    wait_for(lambda: len(json.loads(crowd[1].shoal("map", "--format", "netjson").stdout)["nodes"]) == 50,
             "the whole map")
    wait_for(lambda: all(row["online"] for row in crowd[2].json("members")), "all to be shown as online")

    upstream = next(hub for hub in hubs if not a.wait_for_link(hub)["standby"])
    with Pinger(a.host, b.address) as pinger:
        pinger.wait_for_answers()
        watch = Stopwatch()
        upstream.kill()
        pinger.wait_for_answers()
        figure("Traffic back after a leaf's upstream is killed", pinger.longest_gap(watch.start), 1)
