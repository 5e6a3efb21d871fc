"""`doctor` against real firewalls: what it says is blocked is blocked, and its commands open that.

    laptop -- gateway -- site        the firewall is on the gateway, which is the laptop's exit
"""

import contextlib
import json
import socket

import pytest

import firewalls
from lab import SHOAL, transfer, wait_for
from lab.terminal import on_a_terminal
from lab.users import NOBODY, as_user, public_copy
from office import findings, masquerade_overlay


def connects(client, server, address, port):
    with server.socket() as listener, client.socket() as caller:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((address, port))
        listener.listen()
        caller.settimeout(1)
        with contextlib.suppress(OSError):
            caller.connect((address, port))
            return True
        return False


def remedies(member):
    rows = json.loads(member.shoal("doctor", "--json", check=False).stdout)
    return [row["command"] for row in rows if row["check"] == "firewall" and row["level"] != "ok"]


class Scene:
    def __init__(self, lab):
        self.host, laptop, self.site = lab.hosts("gateway", "laptop", "site")
        self.near, far = lab.link(self.host, laptop), lab.link(self.host, self.site)
        self.site_address = far[self.site].address
        self.host.ip(f"route add default via {self.site_address}")
        mesh = lab.mesh(discovery={"lan": False, "port_mapping": False})
        self.gateway, self.laptop = mesh.outsider(self.host), mesh.outsider(laptop)

    def found(self):
        return self.gateway.shoal("init", "gateway", "--network", "10.77.0.0/16").stderr

    def invite(self):
        return self.gateway.shoal("invite", "laptop", "--endpoint", self.near[self.host].address)

    def use_as_exit(self):
        self.gateway.shoal("subnet", "add", "gateway", "0.0.0.0/0")
        self.laptop.shoal("exit", "gateway")

    def reaches_site(self):
        return connects(self.laptop.host, self.site, self.site_address, 443)


@pytest.mark.parametrize("start, port, members, forwarding", [
    (firewalls.start_ufw, "ufw allow 7462", "ufw allow in on shoal0", "ufw route allow in on shoal0 out on eth1"),
    (firewalls.start_firewalld, "--permanent --zone=public --add-port=7462/udp", "--zone=trusted", "--zone=trusted"),
    (firewalls.start_nftables, "inet filter input udp dport 7462 accept", "input iifname shoal0 accept",
     "forward iifname shoal0 oifname eth1 accept"),
    (firewalls.start_iptables_legacy, "-I INPUT -p udp --dport 7462", "-I INPUT -i shoal0", "-I FORWARD -i shoal0"),
], ids=["ufw", "firewalld", "nftables", "iptables"])
def test_each_block_is_found_and_its_command_lets_the_traffic_through(lab, start, port, members, forwarding):
    scene = Scene(lab)
    gateway, laptop = scene.gateway, scene.laptop
    start(scene.host)
    founded, invited = scene.found(), scene.invite()
    assert port in founded and members in founded and port in invited.stderr
    # It is UDP that is said to be blocked.
    scene.near.drop("meta l4proto tcp")
    assert laptop.shoal("join", invited.stdout, "--timeout", "1s", check=False).returncode == 1
    scene.near.mend()

    for_port, for_members = remedies(gateway)
    assert port in for_port and members in for_members
    scene.host.run("sh", "-c", for_port)
    laptop.shoal("join", invited.stdout)
    laptop.wait_for_link(gateway, transport="udp")
    scene.host.forward()
    masquerade_overlay(scene.host)
    scene.use_as_exit()
    assert not connects(laptop.host, scene.host, gateway.address, 5432) and not scene.reaches_site()
    said_blocked = "such as ssh" in findings(gateway, "firewall")
    assert connects(laptop.host, scene.host, gateway.address, 22) != said_blocked
    assert remedies(gateway)[0] == for_members and forwarding in remedies(gateway)[1]

    gateway.shoal("doctor", "--fix", "--yes")
    assert remedies(gateway) == []
    wait_for(lambda: connects(laptop.host, scene.host, gateway.address, 22), "ssh to get in")
    transfer(laptop.host, scene.host, gateway.address6, 200_000)
    transfer(laptop.host, scene.site, scene.site_address, 200_000)


def test_fix_makes_an_exit_of_a_docker_host_but_only_with_consent(lab):
    scene = Scene(lab)
    gateway = scene.gateway
    firewalls.add_dockers_rules(scene.host)
    assert "warning" not in scene.found()
    scene.laptop.shoal("join", scene.invite().stdout)
    scene.use_as_exit()
    assert "problem: Docker's forward policy blocks forwarding" in findings(gateway, "firewall")

    before = gateway.shoal("doctor", "--json", check=False).stdout
    assert "add --yes" in gateway.shoal("doctor", "--fix", input="y\ny\ny\n", check=False).stderr
    fix = scene.host.command(SHOAL, "--dir", gateway.folder, "doctor", "--fix")
    status, shown = on_a_terminal(fix, "n\n\n")
    assert status == 1 and shown.count("[y/N]") == 3
    commands = [row["command"] for row in json.loads(before) if row["command"]]
    assert [row["command"] for row in json.loads(gateway.shoal("doctor", "--json", check=False).stdout)
            if row["command"]] == commands
    assert not scene.reaches_site()

    status, shown = on_a_terminal(fix, "y\nyes\nY\n")
    assert status == 0 and "-I DOCKER-USER" in shown and "until a reboot" in shown
    wait_for(scene.reaches_site, "the site")


def test_a_joiner_is_warned_and_rules_that_were_chosen_are_respected(lab):
    scene = Scene(lab)
    laptop = scene.laptop
    scene.found()
    firewalls.start_ufw(laptop.host)
    laptop.host.run("ufw", "deny", "7462")
    assert 'run "ufw allow in on shoal0"' in laptop.shoal("join", scene.invite().stdout).stderr
    laptop.host.run("ufw", "allow", "in", "on", "shoal0", "to", "any", "port", "22")
    assert remedies(laptop) == ["ufw prepend allow 7462 && ufw allow 7462"]
    laptop.shoal("doctor", "--fix", "--yes", check=False)
    assert remedies(laptop) == []

    nobody = [*as_user(NOBODY), public_copy(SHOAL, laptop.host), "--dir", laptop.folder, "doctor"]
    assert "rules cannot be read" in laptop.host.run(*nobody, check=False).stdout
    assert "as root" in laptop.host.run(*nobody, "--fix", "--yes", check=False).stderr
