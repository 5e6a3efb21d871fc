"""The recipes of docs/guide.md, with the commands taken from the guide itself, do what it promises.

    alice -- router --+-- vps
      bob -- router --+-- site          stands for the rest of the Internet
                      +-- ...

Recipes about membership have all machines on the Internet's one switch. miniupnpd refuses the ranges for
documentation, so this Internet has ordinary addresses. It leads nowhere.
"""

import contextlib
import shutil

import firewalls
import web
from gateways import Miniupnpd
from guide import Machine, Recipe, blocks
from lab import PATIENCE, PORT, ping, udp_listener, udp_sender, wait_for

OFFICE = "192.168.50.0/24"
EXIT = "Send all traffic through an exit"

# These install packages, which packaging/check does under systemd.
NOT_FOLLOWED = {"Install Shoal", "Upgrade"}
followed = set()


def follows(*headings):
    """Gives a test a world and the recipes under these headings, which it must follow to their end."""
    followed.update(headings)

    def decorate(story):
        def test(lab):
            recipe = Recipe(headings, stick=lab.folder)
            story(World(lab), recipe)
            assert not recipe.remaining, "the test did not reach the end of the recipe"

        return test

    return decorate


class World:
    def __init__(self, lab):
        self.lab = lab
        self.internet = lab.lan("11.0.0.0/24")
        self.routers = {}

    def isolated(self, name):
        return Machine(self.lab.host(name))

    def public(self, name):
        machine = self.isolated(name)
        self.internet.attach(machine.host)
        return machine

    def at_home(self, name):
        """Behind a NAT router of its own, which forwards no port."""
        machine, router = self.isolated(name), self.lab.host(f"router-{name}")
        outside = self.internet.attach(router)
        lan = self.lab.nat(router, self.internet, f"192.168.{len(self.routers) + 1}.0/24", machine.host)
        self.routers[machine] = outside, lan
        return machine

    def publish(self, name, host, *machines):
        """Stands in for the public DNS. No daemon may be running on the machines, as it would write the file too."""
        for machine in machines:
            with machine.host.path("/etc/hosts").open("a") as hosts:
                hosts.write(f"{self.internet[host].address} {name}\n")


def seen_as(machine, site):
    """The address from which a site's interface sees a machine come, if it hears it."""
    with udp_listener(site.host, site.address) as listener, contextlib.suppress(OSError):
        listener.settimeout(1)
        with udp_sender(machine.host, listener) as sender:
            sender.send(b"who am I?")
            return listener.recvfrom(100)[1][0]


def wait_to_come_from(machine, source, site):
    wait_for(lambda: seen_as(machine, site) == source.address, f"{site.host} to see {machine} as {source.host}")


def invite(inviter, machine):
    machine.type(f"shoal join {inviter.type(f'shoal invite {machine}')}")


def found(founder, *others):
    """A mesh in which every member knows all the others."""
    founder.type(f"shoal init {founder}")
    for machine in others:
        invite(founder, machine)
    for machine in others:
        wait_for_names(machine, founder, *others)
    founder.wait_to_hear_from_everyone()


def wait_for_names(machine, *members):
    names = {member.host.name for member in members}
    wait_for(lambda: set(machine.members()) == names, f"{machine} to know just {sorted(names)}")


def on_one_lan(world, *names):
    machines = [world.public(name) for name in names]
    found(*machines)
    return machines


def test_every_recipe_is_followed():
    assert set(blocks("sh")) == followed | NOT_FOLLOWED


@follows("Connect two machines on one LAN")
def test_one_lan(world, recipe):
    alice, bob = world.public("alice"), world.public("bob")
    recipe.follow(alice)
    recipe.follow(bob)
    alice.wait_to_reach("bob", bob.address)
    bob.wait_to_reach("alice.shoal.internal", alice.address)


@follows("Connect two homes")
def test_two_homes(world, recipe):
    alice, bob = world.at_home("alice"), world.at_home("bob")
    outside, lan = world.routers[alice]
    Miniupnpd(outside, lan[outside.host], "PCP")
    recipe.follow(alice, bob)
    alice.wait_to_reach("bob", bob.address)


@follows("If the router does not forward on request")
def test_two_homes_with_a_port_forwarded_by_hand(world, recipe):
    alice, bob = world.at_home("alice"), world.at_home("bob")
    outside, lan = world.routers[alice]
    outside.host.nft(f"""
        insert rule ip nat passing ct status dnat accept
        add chain ip nat arriving {{ type nat hook prerouting priority dstnat; }}
        add rule ip nat arriving iifname {outside.name} udp dport {PORT} dnat to {lan[alice.host].address}""")
    world.publish("home.example.org", outside.host, alice, bob)
    found(alice)
    recipe.follow(alice, bob)
    alice.wait_to_reach("bob", bob.address)


@follows("Add a server")
def test_a_server_lets_a_laptop_behind_a_nat_invite(world, recipe):
    alice, bob, vps = world.at_home("alice"), world.at_home("bob"), world.public("vps")
    world.publish("vps.example.org", vps.host, alice, bob, vps)
    found(alice)
    recipe.follow(alice, vps)
    alice.wait_to_reach("vps", vps.address)
    invite(alice, bob)
    bob.wait_to_reach("alice", alice.address)


@follows("Connect where only the web gets out")
def test_a_laptop_behind_a_proxy(world, recipe):
    bob, vps = world.at_home("bob"), world.public("vps")
    outside, lan = world.routers[bob]
    web.pass_only(outside.host)
    web.start_squid(outside.host, password=True)
    recipe.replacements |= {"USER:PASSWORD": f"{web.USER}:{web.PASSWORD}",
                            "proxy.example.org": lan[outside.host].address}
    found(vps)
    recipe.follow(vps)
    assert "TLS 443 through the proxy" in recipe.follow(bob)
    bob.wait_to_reach("vps", vps.address)


@follows("Share port 443 with a web server")
def test_a_server_behind_nginx(world, recipe):
    bob, vps = world.at_home("bob"), world.public("vps")
    world.publish("vps.example.org", vps.host, bob)
    web.pass_only(world.routers[bob][0].host, *web.REAL_TLS)
    web.start_nginx(vps.host, web.guides_location())
    found(vps)
    recipe.follow(bob, vps)
    bob.wait_to_reach("vps", vps.address)


@follows("Open the firewall")
def test_the_firewall(world, recipe):
    alice, bob = world.public("alice"), world.public("bob")
    firewalls.start_ufw(alice.host)
    found(alice)
    token = alice.type("shoal invite bob").strip()
    bob.type(f"shoal join {token} --timeout 1s", status=1)
    recipe.follow(alice)
    bob.type(f"shoal join {token}")
    bob.wait_until("accepted", alice, 22)


@follows("Manage invitations")
def test_invitations(world, recipe):
    alice, carol = world.public("alice"), world.public("carol")
    found(alice)
    assert "carol" in recipe.follow(alice)
    assert alice.json("invitations") == []
    carol.type(f"shoal join {recipe.replacements['TOKEN']} 2>&1 | grep withdrawn")


@follows("Enrol machines by script")
def test_enrolling_by_script(world, recipe):
    alice, one, two = world.public("alice"), world.public("one"), world.public("two")
    found(alice)
    recipe.follow(alice)
    for machine in one, two:
        shutil.copy(alice.host.folder / "web.token", machine.host.folder)
    recipe.remaining.insert(0, recipe.remaining[0])
    first, again = (recipe.follow(each_machine=[one, two]) for _ in range(2))
    assert first.split() == again.split() == [one.address, two.address]
    assert len(alice.json("invitations")) == 8
    recipe.follow(alice)
    assert alice.json("invitations") == []
    alice.wait_to_reach("web-1", one.address)
    alice.wait_to_reach("web-2", two.address)


@follows("Join without reaching the inviter")
def test_a_request_and_a_grant(world, recipe):
    alice, vps = on_one_lan(world, "alice", "vps")
    carol = world.at_home("carol")
    world.publish("vps.example.org", vps.host, carol)
    recipe.follow(alice, carol)
    recipe.follow(carol)
    alice.wait_to_reach("carol", carol.address)


@follows("Join several meshes")
def test_several_meshes(world, recipe):
    alice, bob = on_one_lan(world, "alice", "bob")
    recipe.follow(bob, world.public("carol"))
    assert bob.json("--mesh work status")["interface"] == "shoal-work"
    bob.wait_to_reach("alice", alice.address)


class WithAnExit:
    """Follows the recipe for an exit until bob uses it."""

    def __init__(self, world, recipe):
        self.alice, self.vps, self.bob = world.public("alice"), world.public("vps"), world.at_home("bob")
        self.site = world.internet.attach(world.lab.host("site"))
        self.home, self.exit = world.routers[self.bob][0], world.internet[self.vps.host]
        found(self.alice, self.vps, self.bob)
        recipe.follow(self.alice)
        for machine in self.vps, self.bob:
            for prefix in "0.0.0.0/0", "::/0":
                machine.wait_for_subnet(prefix, "vps")
        recipe.follow(self.vps)
        wait_to_come_from(self.bob, self.home, self.site)
        recipe.follow(self.bob)
        wait_to_come_from(self.bob, self.exit, self.site)


@follows(EXIT)
def test_an_exit_on_and_off(world, recipe):
    scene = WithAnExit(world, recipe)
    scene.vps.type("shoal down")
    assert seen_as(scene.bob, scene.site) is None
    recipe.follow(scene.bob)
    wait_to_come_from(scene.bob, scene.home, scene.site)


@follows("Pass a captive portal")
def test_a_captive_portal(world, recipe):
    """Until bob has signed in, its router lets nothing out but to the site, which stands for the portal."""
    scene = WithAnExit(world, Recipe([EXIT], stick=world.lab.folder))
    scene.home.host.nft(f"""table inet portal {{ chain passing {{
        type filter hook forward priority filter; policy drop
        ip daddr {scene.site.address} accept; ip saddr {scene.site.address} accept
    }}; }}""")
    wait_for(lambda: not seen_as(scene.bob, scene.site) and "vps" not in scene.bob.links(), "bob to lose its exit",
             2 * PATIENCE)

    recipe.follow(scene.bob)
    wait_to_come_from(scene.bob, scene.home, scene.site)
    scene.home.host.nft("delete table inet portal")
    wait_to_come_from(scene.bob, scene.exit, scene.site)


@follows("Reach an office network", "Add a backup router")
def test_an_office_network_with_a_backup(world, recipe):
    alice, office, backup = (world.public(name) for name in ("alice", "office", "backup"))
    bob, printer = world.at_home("bob"), world.lab.host("printer")
    lan = world.lab.lan(OFFICE, office.host, backup.host, printer)
    found(alice, office, backup, bob)
    recipe.follow(alice)
    office.wait_for_subnet(OFFICE, "office")
    recipe.follow(office)
    wait_for(lambda: bob.status()["unaccepted"], "bob to list the subnet as not accepted")
    recipe.follow(bob)
    wait_to_come_from(bob, lan[office.host], lan[printer])

    recipe.follow(alice)
    backup.wait_for_subnet(OFFICE, "backup")
    recipe.follow(backup)
    for network in world.internet, lan:
        network[office.host].drop_incoming("")
    wait_to_come_from(bob, lan[backup.host], lan[printer])


@follows("Limit who reaches what")
def test_access_rules(world, recipe):
    alice, bob, vps = on_one_lan(world, "alice", "bob", "vps")
    recipe.follow(alice)
    wait_for(lambda: bob.status()["group"] == "staff", "bob to move")
    bob.wait_until("accepted", vps, 22)
    alice.wait_to_hear_from_everyone()

    (alice.host.folder / "policy.toml").write_text(*recipe.files)
    recipe.follow(alice)
    bob.wait_until("refused", vps, 22)
    bob.wait_until("accepted", vps, 443)
    vps.wait_until("accepted", bob, 22)
    recipe.follow(alice)
    bob.wait_until("accepted", vps, 22)


def wait_to_be_an_admin(machine):
    wait_for(lambda: [row["name"] for row in machine.json("admin list")] == [machine.host.name], "the appointment")


@follows("Add a second admin")
def test_a_second_admin_invites_while_the_founder_is_off(world, recipe):
    alice, bob = on_one_lan(world, "alice", "bob")
    carol = world.public("carol")
    recipe.follow(alice)
    wait_to_be_an_admin(bob)
    alice.type("shoal down")
    recipe.follow(bob, carol)
    carol.wait_to_reach("bob", bob.address)
    alice.type("shoal up")
    alice.wait_to_reach("carol", carol.address)


@follows("Keep the authority key offline")
def test_an_offline_authority(world, recipe):
    alice, _, vps = on_one_lan(world, "alice", "bob", "vps")
    vault = world.isolated("vault")
    recipe.follow(alice, vault)
    alice.type("shoal revoke bob", status=1)
    recipe.follow(alice, vault)
    wait_for_names(vps, alice, vps)


@follows("Rename a laptop")
def test_a_renamed_laptop(world, recipe):
    alice, bob, vps = on_one_lan(world, "alice", "bob", "vps")
    address = bob.address
    recipe.follow(alice)
    vps.wait_to_reach("robin", address)
    assert not vps.resolve("bob")


@follows("Reinstall a laptop")
def test_a_reinstalled_laptop(world, recipe):
    alice, bob, vps = on_one_lan(world, "alice", "bob", "vps")
    alice.type(f"shoal subnet add bob {OFFICE}")
    before = alice.members()["bob"]
    bob.type("shoal down && rm -r /etc/shoal /var/lib/shoal")
    recipe.follow(alice, bob)
    assert bob.address == before["address"] and alice.members()["bob"]["key"] != before["key"]
    vps.wait_to_reach("bob", before["address"])
    vps.wait_for_subnet(OFFICE, "bob")


@follows("Revoke a stolen laptop")
def test_a_stolen_laptop(world, recipe):
    alice, bob, vps = on_one_lan(world, "alice", "bob", "vps")
    recipe.follow(alice)
    wait_for_names(vps, alice, vps)
    wait_for(lambda: "bob" not in vps.links() | alice.links(), "the links to bob to end")
    assert not ping(bob.host, vps.address)
    for _ in "rotated", "rotated again":
        recipe.follow(alice)
        wait_for(lambda: len(vps.json("log")) == len(alice.json("log")), "vps to get the gate key")
    vps.type("shoal down && shoal up")
    vps.wait_to_reach("alice", alice.address)


@follows("Revoke a stolen admin")
def test_a_stolen_admin(world, recipe):
    alice, bob, vps = on_one_lan(world, "alice", "bob", "vps")
    carol, intruder = world.public("carol"), world.public("intruder")
    alice.type("shoal admin add bob")
    wait_to_be_an_admin(bob)
    invite(bob, carol)
    invite(bob, intruder)
    bob.type("shoal revoke vps")
    wait_for_names(alice, alice, bob, carol, intruder)

    assert "intruder" in recipe.follow(alice)
    (honest,) = (row for row in alice.json("log") if (row["member"], row["action"]) == ("carol", "invite"))
    recipe.replacements["ENTRY"] = str(honest["entry"])
    recipe.follow(alice)
    wait_for_names(carol, alice, carol, vps)
    carol.wait_to_reach("vps", alice.members()["vps"]["address"])


@follows("Replace a lost founder")
def test_a_lost_founder(world, recipe):
    alice, vps = on_one_lan(world, "alice", "vps")
    bob, new = world.public("bob"), world.at_home("new")
    world.publish("vps.example.org", vps.host, new)
    recipe.follow(alice)
    invite(alice, bob)
    wait_for_names(vps, alice, bob, vps)
    address = alice.address
    alice.type("shoal down")

    recipe.follow(the_new_machine=[new])
    assert new.address == address
    new.wait_to_reach("bob", bob.address)
    new.type("shoal revoke bob")
    wait_for_names(vps, alice, vps)


@follows("Pause or leave")
def test_pausing_and_leaving(world, recipe):
    alice, bob = on_one_lan(world, "alice", "bob")
    recipe.follow(bob)
    bob.wait_to_reach("alice", alice.address)
    recipe.follow(bob)
    wait_for_names(alice, alice)
    assert not bob.host.path("/var/lib/shoal/member.key").exists()


@follows("Change a setting")
def test_settings(world, recipe):
    _, bob = on_one_lan(world, "alice", "bob")
    recipe.follow(bob)
    status = bob.status()
    assert status["relay"]["setting"] == "last-resort"
    assert not any("192.0.2.7" in peer for peer in status["peers"])
