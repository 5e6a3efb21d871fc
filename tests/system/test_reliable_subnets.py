"""Subnets and exits on networks that get in their way. office.py draws the network."""

import pytest

from lab import Pinger, Stopwatch, holds, ping, wait_for
from office import OFFICE, OFFICE6, World, addresses, findings, masquerade_overlay


@pytest.mark.parametrize("exit", ["", "gateway"])
def test_the_longest_prefix_wins_and_the_lan_wins_a_tie_unless_preferred(lab, exit):
    world = World(lab, accept=True, exit=exit)
    laptop, (printer, printer6) = world.laptop, addresses(world.office[world.printer])
    world.start_exit() if exit else world.start()
    for prefix in OFFICE, OFFICE6:
        world.gateway.shoal("subnet", "add", "gateway", prefix)
    laptop.host.ip("address add 192.168.0.77/16 dev eth0", "address add 2001:db8::77/32 dev eth0 nodad")
    laptop.shoal("reload")
    for address in printer, printer6:
        world.wait_for_tunnel(address)
    assert ping(laptop.host, world.at_home[world.home].address)

    laptop.host.ip("address add 192.168.50.77/24 dev eth0")
    wait_for(lambda: not world.tunnelled(printer), "the LAN to win the tie")
    assert "prefer" in laptop.status()["warnings"][0]
    laptop.configure(subnets={"prefer": [f"{printer}/32"]})
    laptop.shoal("reload")
    assert ping(laptop.host, printer, 5) and not world.tunnelled("192.168.50.9")

    laptop.host.ip("address add 192.168.50.129/25 dev eth0")
    laptop.configure(subnets={"prefer": ["192.168.0.0/17"], "exclude": ["192.168.50.64/26", printer6]})
    laptop.shoal("reload")
    assert world.tunnelled("192.168.50.9") and world.tunnelled("192.168.50.200")
    assert not world.tunnelled("192.168.50.65") and not world.tunnelled(printer6)


@pytest.mark.parametrize("way", ["direct", "relayed"])
@pytest.mark.parametrize("version", [4, 6])
def test_a_backup_takes_over_a_subnet_and_keeps_it(lab, figure, way, version):
    """
    laptop --+-- first ---+-- printer        or with a relay after the laptop
             +-- backup -+
    """
    mesh = lab.fixed_mesh(subnets={"accept": True})
    laptop, first, backup = (mesh.add(host) for host in lab.hosts("laptop", "first", "backup"))
    near = laptop
    if way == "relayed":
        lab.wire(near := mesh.add(lab.host("relay")), laptop)
    cables = {router: lab.wire(router, near) for router in (first, backup)}
    printer = lab.host("printer")
    target = addresses(lab.lan(OFFICE, first.host, backup.host, printer, subnet6=OFFICE6)[printer])[version == 6]
    for router in first, backup:
        router.host.forward()
        masquerade_overlay(router.host)
        laptop.shoal("subnet", "add", router.name, OFFICE if version == 4 else OFFICE6)
    mesh.start()
    for router in first, backup:
        laptop.wait_to_reach(router)

    def carrier():
        before = {router: router.count("packets_received") for router in cables}
        pinger.wait_for_answers()
        (busy,) = [router for router in cables if router.count("packets_received") > before[router]]
        return busy

    with Pinger(laptop.host, target) as pinger:
        pinger.wait_for_answers()
        assert carrier() == first
        watch = Stopwatch()
        cables[first].cut()
        pinger.wait_for_answers()
        figure("Subnet back through a backup", pinger.longest_gap(watch.start), 3)
        cables[first].mend()
        laptop.wait_to_reach(first)
        holds(lambda: carrier() == backup, "the laptop stayed with the backup", 2)
    assert laptop.status()["warnings"] == []


def test_a_captive_portal_is_named_by_doctor_and_can_be_passed(lab):
    """The home router lets nothing out but to the site, which stands for the portal."""
    world = World(lab, exit="gateway")
    laptop, portal = world.laptop, world.internet[world.site].address
    world.start_exit()
    assert findings(laptop, "portal") == ""
    world.home.nft(f"table inet portal {{ chain passing {{ type filter hook forward priority 0; policy drop;"
                   f" ip daddr {portal} accept; ip saddr {portal} accept; }}; }}")
    wait_for(lambda: not ping(laptop.host, portal) and "portal\"" in findings(laptop, "portal"), "doctor's advice")

    laptop.shoal("portal", "--timeout", "2s")
    wait_for(lambda: ping(laptop.host, portal), "the portal to answer")
    wait_for(lambda: world.tunnelled(portal), "the pause to run out")

    laptop.shoal("portal")
    wait_for(lambda: ping(laptop.host, portal), "the portal to answer")
    assert "not protected" in laptop.shoal("status").stdout
    world.home.nft("delete table inet portal")
    world.wait_for_tunnel(portal)
    assert "paused" not in laptop.shoal("status").stdout
    assert "no exit is set" in world.gateway.shoal("portal", check=False).stderr
