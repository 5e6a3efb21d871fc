"""The guide's everyday tasks, typed by a user with sudo on Debian without systemd-resolved.

    alice --+-- vps        alice founds the mesh, and has ufw
            +-- web
"""

import json
import subprocess
from pathlib import Path

from container import Container, Site
from expect import require, wait_for_names
from lab import wait_for

POLICY = '[[allow]]\nfrom = ["gateway"]\nto = ["*"]\n'


def type_in(machine: Container, line: str, check: bool = True) -> subprocess.CompletedProcess[str]:
    return machine.run("runuser", "--login", "user", "--command", line, check=check)


def says(machine: Container, line: str) -> str:
    result = type_in(machine, line, check=False)
    return result.stdout + result.stderr


def token(machine: Container, arguments: str) -> str:
    return type_in(machine, f"sudo shoal invite {arguments}").stdout.strip()


def fresh(site: Site, package: Path, name: str, release: str, *tools: str) -> Container:
    machine = site.container(name, release)
    machine.fetch("sudo", *tools)
    machine.path("/etc/hostname").write_text(f"{name}\n")
    machine.path("/etc/hosts").write_text(f"127.0.0.1 localhost\n127.0.1.1 {name}\n")
    machine.path("/etc/systemd/system/systemd-resolved.service").symlink_to("/dev/null")
    machine.boot()
    machine.apt("install", "sudo", *tools)
    machine.run("useradd", "--create-home", "user")
    machine.path("/etc/sudoers.d/user").write_text("user ALL=(ALL) NOPASSWD: ALL\n")
    type_in(machine, f"sudo apt-get --yes install {machine.put(package, 'shoal.deb')}")
    return machine


def members(machine: Container) -> dict[str, dict[str, object]]:
    return {row["name"]: row for row in json.loads(type_in(machine, "shoal members --json").stdout)
            if not row["revoked"]}


def wait_until_shown(machine: Container, name: str, online: bool) -> None:
    """For 3 s, a user who is not root is given the last answers again."""
    wait_for(lambda: members(machine)[name]["online"] is online, f"{name} to be shown as online: {online}")


def connect(alice: Container, vps: Container, web: Container) -> None:
    type_in(alice, "sudo ufw --force enable")
    require("init takes the host name, and mentions the firewall", "doctor" in says(alice, "sudo shoal init"))
    address = vps.run("hostname", "--all-ip-addresses").stdout.split()[0]
    type_in(vps, f"sudo shoal join {token(alice, f'vps --at {address}')}")
    wait_for_names(alice, "vps")
    require("A server joins in two steps, and answers by name", "vps" in alice.path("/etc/hosts").read_text())
    require("doctor prints ufw's command", "ufw allow" in says(alice, "sudo shoal doctor"))
    type_in(alice, "sudo shoal doctor --fix --yes")
    require("After --fix it has none left", "ufw allow" not in says(alice, "sudo shoal doctor"))
    several = token(alice, "web --uses 2")
    for _ in range(2):
        type_in(web, f"sudo shoal join {several}")
    require("Joining twice makes one member", set(members(alice)) == {"alice", "vps", "web-1"})
    wait_until_shown(alice, "web-1", True)
    type_in(web, "sudo shoal down")
    wait_until_shown(alice, "web-1", False)
    type_in(web, "sudo shoal up")


def change(alice: Container, vps: Container, web: Container) -> None:
    type_in(alice, "sudo shoal subnet add vps 0.0.0.0/0")
    require("A mistyped exit gets a suggestion", '"vps"' in says(alice, "sudo shoal exit vsp"))
    for line in "exit vps", "exit off", "set subnets.accept true", "unset subnets.accept", "rename vps gateway":
        type_in(alice, f"sudo shoal {line}")
    wait_for_names(web, "gateway")
    address = type_in(alice, "shoal ip web-1").stdout
    type_in(web, "sudo apt-get --yes purge shoal && sudo apt-get --yes install /srv/shoal.deb")
    type_in(web, f"sudo shoal join {token(alice, 'web-1 --replace')}")
    require("A reinstalled machine gets its address back", type_in(web, "shoal ip web-1").stdout == address)


def delegate(alice: Container, vps: Container, web: Container) -> None:
    wait_for_names(alice, "web-1")
    type_in(alice, "sudo shoal admin add gateway && sudo shoal authority backup /srv/mesh.backup")
    type_in(alice, "sudo shoal down")
    wait_for_names(web, "gateway")
    vps.path("/srv/policy.toml").write_text(POLICY)
    type_in(vps, "sudo shoal access apply /srv/policy.toml --force")
    wait_for(lambda: "filtered" in says(web, "sudo ping -4 -c1 -W1 gateway"), "web-1 to be refused")
    wait_for_names(vps, "web-1")
    type_in(vps, "sudo shoal access clear")
    type_in(vps, "sudo shoal revoke web-1")
    require("With the founder off, an admin applies a policy and revokes", "web-1" not in members(vps))


def recover(alice: Container, vps: Container, web: Container) -> None:
    wait_for(lambda: "revoked" in says(web, "shoal status"), "web-1 to hear of its revocation")
    type_in(web, "sudo shoal leave")
    require("leave takes the names out of /etc/hosts", "shoal" not in web.path("/etc/hosts").read_text())
    type_in(web, f"sudo shoal authority restore {web.put(alice.path('/srv/mesh.backup'), 'mesh.backup')}")
    type_in(web, "sudo shoal rejoin alice --replace")
    wait_for_names(web, "gateway")
    wait_for_names(vps, "alice")
    wait_until_shown(vps, "alice", True)
    require("A new machine takes the lost founder's address",
            type_in(web, "shoal ip").stdout == type_in(alice, "sudo shoal ip alice").stdout)


def second_day(site: Site, package: Path) -> None:
    machines = (fresh(site, package, "alice", "12", "ufw"), fresh(site, package, "vps", "13"),
                fresh(site, package, "web", "12"))
    for story in connect, change, delegate, recover:
        story(*machines)
