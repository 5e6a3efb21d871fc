"""Look-ups with an exit. office.py draws the network.

The home router answers 192.0.2.1 to every name. The site, which the exit asks, answers 192.0.2.2.
"""

import sys

import pytest

from lab import Capture, wait_for
from office import World, addresses
from resolved import start_bus, start_resolved

FROM_HOME, FROM_SITE = "192.0.2.1", "192.0.2.2"
LONG_TEXT = ",".join(["x" * 250] * 3)


def serve(host, answer, *options):
    host.spawn("dnsmasq", "--keep-in-foreground", "--conf-file", "--no-resolv", f"--address=/#/{answer}", *options)


@pytest.fixture
def world(lab):
    world = World(lab, exit="gateway")
    serve(world.home, FROM_HOME)
    serve(world.site, FROM_SITE, *(f"--txt-record=long.example.org,{number}{LONG_TEXT}" for number in range(4)))
    world.gateway.host.path("/etc/resolv.conf").write_text(f"nameserver {world.internet[world.site].address}\n")
    world.laptop.host.sysctl({"net.ipv4.conf.all.rp_filter": 1})
    return world


def dig(world, *query):
    return world.laptop.host.run("dig", "+short", "+tries=1", "+timeout=2", *query, check=False).stdout.strip()


def assert_private_and_whole(world):
    wait_for(lambda: dig(world, "example.org") == FROM_SITE, "the exit to answer")
    with Capture(world.laptop.host, "eth0") as lan:
        assert dig(world, "secret.example.org") == dig(world, "+tcp", "secret2.example.org") == FROM_SITE
        assert world.laptop.host.run("getent", "ahostsv4", "secret3.example.org").stdout.split()[0] == FROM_SITE
        assert dig(world, "long.example.org", "TXT").count("x") == 3000
        world.gateway.kill()
        assert FROM_HOME not in dig(world, "secret4.example.org")
    assert not lan.saw(b"secret")


@pytest.mark.parametrize("version", [4, 6])
def test_without_resolved_they_go_through_the_exit_but_the_lans_domain_stays(world, version):
    server = world.at_home[world.home].address
    if version == 6:
        world.home.add_address(f"{(server := 'fd00:1::1')}/64", world.at_home[world.home].name)
        world.laptop.host.add_address("fd00:1::2/64", "eth0")
    world.laptop.host.path("/etc/resolv.conf").write_text(f"search lan\nnameserver {server}\n")
    world.start_exit()
    assert dig(world, "printer.lan") == dig(world, "+tcp", "printer.lan") == FROM_HOME
    assert_private_and_whole(world)

    world.laptop.configure(subnets={"exit": ""})
    world.laptop.shoal("reload")
    assert dig(world, "example.org") == FROM_HOME


HAND_OUT = """
import dbus, socket, sys
resolve1 = dbus.SystemBus().get_object("org.freedesktop.resolve1", "/org/freedesktop/resolve1")
manager = dbus.Interface(resolve1, "org.freedesktop.resolve1.Manager")
index = socket.if_nametoindex("eth0")
manager.SetLinkDNS(index, [(socket.AF_INET, socket.inet_aton(sys.argv[1]))], signature="ia(iay)")
manager.SetLinkDomains(index, [(sys.argv[2], False)], signature="ia(sb)")
"""


def hand_out(host, server, domain):
    """What a DHCP client does."""
    wait_for(lambda: host.run(sys.executable, "-c", HAND_OUT, server, domain, check=False).returncode == 0, "resolved")


def with_resolved(world, settings=""):
    host = world.laptop.host
    host.path("/etc/systemd").mkdir(exist_ok=True)
    host.path("/etc/systemd/resolved.conf").write_text(f"[Resolve]\nCache=no\nFallbackDNS=\n{settings}\n")
    start_bus(host)
    start_resolved(host)
    world.laptop.configure(dns={"enabled": True})


@pytest.mark.parametrize("server", ["router", "public"])
def test_with_resolved_too_whichever_server_dhcp_names(world, server):
    with_resolved(world)
    named = world.at_home[world.home] if server == "router" else world.internet[world.site]
    hand_out(world.laptop.host, named.address, "lan")
    world.start_exit()
    wait_for(lambda: dig(world, "gateway.shoal.internal") == world.gateway.address, "members' names")
    if server == "router":
        assert dig(world, "printer.lan") == FROM_HOME
    assert_private_and_whole(world)


def test_with_resolved_also_where_the_lan_claims_the_address_of_the_meshs_name_server(world):
    with_resolved(world)
    hand_out(world.laptop.host, world.at_home[world.home].address, "lan")
    world.start_exit()
    wait_for(lambda: dig(world, "example.org") == FROM_SITE, "the exit to answer")
    overlay = world.laptop.address.rsplit(".", 2)[0]
    server = f"{overlay}.0.1"
    wait_for(lambda: dig(world, f"@{server}", "gateway.shoal.internal") == world.gateway.address, "the name server")
    world.laptop.host.sysctl({"net.ipv4.conf.all.rp_filter": 0})
    world.home.add_address(f"{server}/24", world.at_home[world.home].name)
    world.laptop.host.add_address(f"{overlay}.0.77/24", "eth0")
    wait_for(lambda: not world.tunnelled(server), "the LAN's range to be known")
    with Capture(world.laptop.host, "eth0") as lan:
        wait_for(lambda: dig(world, "secret.example.org") == FROM_SITE, "the exit to answer still")
    assert not lan.saw(b"secret")


def test_a_resolved_that_was_not_told_of_the_exit_asks_the_lan_with_a_warning(world):
    with_resolved(world)
    hand_out(world.laptop.host, world.at_home[world.home].address, "lan")
    world.laptop.configure(dns={"enabled": False})
    world.start_exit()
    wait_for(lambda: dig(world, "example.org") == FROM_HOME, "the LAN to answer")
    assert "look-ups go round the exit" in "".join(world.laptop.status()["warnings"])
    world.laptop.configure(dns={"enabled": True})
    world.laptop.shoal("reload")
    wait_for(lambda: dig(world, "example.org") == FROM_SITE, "the exit to answer")
    wait_for(lambda: world.laptop.status()["warnings"] == [], "the warning to go")


def test_a_link_local_server_draws_a_warning(world):
    world.laptop.host.path("/etc/resolv.conf").write_text("nameserver fe80::1%eth0\n")
    world.start_exit()
    wait_for(lambda: "link-local server" in "".join(world.laptop.status()["warnings"]), "the warning")


@pytest.mark.parametrize("resolved", [False, True])
def test_the_lan_answers_for_any_search_domain_that_it_names_and_once_the_daemon_is_killed(world, resolved):
    server = world.at_home[world.home].address
    if resolved:
        with_resolved(world)
        hand_out(world.laptop.host, server, "com")
    else:
        world.laptop.host.path("/etc/resolv.conf").write_text(f"search com\nnameserver {server}\n")
    world.start_exit()
    wait_for(lambda: dig(world, "example.org") == FROM_SITE, "the exit to answer")
    wait_for(lambda: dig(world, "example.com") == FROM_HOME, "the LAN to answer for its domain")
    world.laptop.kill()
    wait_for(lambda: dig(world, "example.org") == FROM_HOME, "the LAN to answer for all")


def test_with_resolved_the_lan_answers_for_a_members_name_that_it_gives_as_its_domain(world):
    with_resolved(world)
    world.start_exit()
    wait_for(lambda: dig(world, "gateway.shoal.internal") == world.gateway.address, "members' names")
    hand_out(world.laptop.host, world.at_home[world.home].address, "gateway.shoal.internal")
    wait_for(lambda: dig(world, "gateway.shoal.internal") == FROM_HOME, "the LAN to answer")


def test_with_resolved_the_exits_own_name_is_still_found(world):
    with_resolved(world)
    world.home.path("/etc/hosts").write_text(f"{world.internet[world.gateway.host].address} vps.example.org\n")
    world.home.run("sh", "-c", "kill -HUP $(cat /run/dnsmasq.pid)")
    hand_out(world.laptop.host, world.at_home[world.home].address, "lan")
    world.laptop.configure(peers=[])
    world.laptop.start()
    wait_for(lambda: world.laptop.status()["dns_problem"] is None, "the names to be registered")
    world.laptop.configure(peers=["vps.example.org"])
    world.laptop.shoal("reload")
    world.start_exit()


@pytest.mark.parametrize("release", ["0.1.0"])
def test_an_exit_of_the_release_leaves_them_on_the_lan_with_a_warning(world, released):
    world.gateway.program = released
    world.laptop.host.path("/etc/resolv.conf").write_text(f"nameserver {world.at_home[world.home].address}\n")
    world.start_exit()
    wait_for(lambda: dig(world, "example.org") == FROM_HOME, "the LAN to answer")
    assert "upgrade gateway" in world.laptop.shoal("status").stdout


def test_resolveds_fallback_servers_are_still_used_and_only_while_it_has_no_other(world):
    world.laptop.configure(subnets={"exit": ""})
    with_resolved(world, f"FallbackDNS={addresses(world.internet[world.site])[0]}")
    wait_for(lambda: dig(world, "example.org") == FROM_SITE, "the fallback server to answer")
    world.start()
    wait_for(lambda: dig(world, "gateway.shoal.internal") == world.gateway.address, "members' names")
    wait_for(lambda: dig(world, "example.org") == FROM_SITE, "the fallback server to answer still", 5)

    hand_out(world.laptop.host, world.at_home[world.home].address, "lan")

    def fallback_unused():
        with Capture(world.site) as wire:
            answer = dig(world, "example.org")
        return answer == FROM_HOME and not wire.saw(b"example")

    wait_for(fallback_unused, "only the LAN's server to be asked")
