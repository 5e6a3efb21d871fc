"""A new deb's life on one machine, from installing to purging.

    alice --+-- bob        alice: the release of Debian that is tried        bob: the other one
"""

import json
import re
import subprocess
import tempfile
from pathlib import Path

from container import Container, Site
from expect import UNITS, require, require_no_failed_unit, wait_for_names
from lab import ping, wait_for
from sandbox import as_user, inspect_authority_keys, inspect_files, inspect_tun, inspect_unit
from upgrades import upgrade_under_traffic

AUTHORITY_KEY = "/etc/shoal/authority/authority.key"
KEPT = AUTHORITY_KEY, "/var/lib/shoal/member.key", "/var/lib/shoal/roster.dat"
NEIGHBOURS = "ufw", "firewalld", "network-manager"
HELPER = "shoal-helper.socket"


def next_version(deb: Path, target: Path) -> None:
    """The same package, numbered as an upgrade."""
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder, "tree")
        subprocess.run(["dpkg-deb", "--raw-extract", deb, tree], check=True)
        control = tree / "DEBIAN/control"
        control.write_text(re.sub(r"(?m)^Version: .*", r"\g<0>+1", control.read_text()))
        subprocess.run(["dpkg-deb", "--build", "-Zgzip", tree, target], check=True, stdout=subprocess.DEVNULL)


def install(alice: Container, deb: str) -> None:
    require("The root lacks libsodium and fmt",
            not [*alice.root.glob("usr/lib/*/libsodium.so*"), *alice.root.glob("usr/lib/*/libfmt.so*")])
    said = alice.apt("install", deb)
    require("The deb needs no further package", " 1 newly installed" in said)
    alice.run("systemctl", "start", *UNITS)
    require_no_failed_unit(alice, "After installing, and starting before joining,")
    complaints = alice.run("systemd-analyze", "verify", "--man=no", *UNITS, HELPER, "shoal-helper@0.service")
    said = complaints.stdout + complaints.stderr
    require("systemd-analyze verify is silent", not said, said or None)


def found_and_invite(alice: Container, bob: Container) -> None:
    alice.run("shoal", "init", "alice")
    alice.run("shoal", "--mesh", "work", "init", "alice")
    for unit in UNITS:
        state = alice.unit(unit, "ActiveState"), alice.unit(unit, "UnitFileState")
        require(f"After init, {unit} runs and is enabled", state == ("active", "enabled"))
    bob.run("shoal", "join", alice.run("shoal", "invite", "bob").stdout.strip())
    wait_for_names(alice, "bob")
    require("After invite and join, bob answers pings by name, which the helper has set up",
            int(alice.unit(HELPER, "NAccepted")) > 0)
    alice.run("systemctl", "restart", "systemd-resolved")
    wait_for_names(alice, "bob")
    require("Names return after systemd-resolved restarts", True)
    require("status needs no root", "bob" in alice.run(*as_user("nobody"), "shoal", "status").stdout)


def do_without_resolved(alice: Container) -> None:
    """As Debian is installed by default."""
    hosts = alice.path("/etc/hosts")
    alice.run("systemctl", "mask", "--now", "systemd-resolved")
    wait_for_names(alice, "bob")
    require("Without systemd-resolved, the helper keeps the names in /etc/hosts", "bob" in hosts.read_text())
    alice.run("sed", "-i", "/bob/d", "/etc/hosts")
    wait_for_names(alice, "bob")
    require("They return after that file is replaced", True)
    alice.run("systemctl", "unmask", "systemd-resolved")
    alice.run("systemctl", "start", "systemd-resolved")
    wait_for(lambda: hosts.read_text() == "127.0.0.1 localhost\n", "the names to leave /etc/hosts")
    wait_for_names(alice, "bob")


def administer(alice: Container, bob: Container) -> None:
    """Root writes the files here, with the strictest umask, and a daemon that is not root must then use them."""
    def shoal(machine: Container, *arguments: str) -> str:
        return machine.run("sh", "-c", 'umask 077 && exec shoal --mesh work "$@"', "sh", *arguments).stdout.strip()

    def standing(name: str) -> str:
        rows = json.loads(alice.run(*as_user("nobody"), "shoal", "--mesh", "work", "members", "--json").stdout)
        return str({row["name"]: row["standing"] for row in rows}[name])

    token = shoal(alice, "invite", "carol")
    inspect_files(alice, "After invite")
    alice.run("systemctl", "restart", UNITS[1])
    shoal(bob, "join", token)
    inspect_files(bob, "After joining a second mesh")
    wait_for(lambda: bob.run("ping", "-c1", "-W1", "alice.work.internal", check=False).returncode == 0, "alice by name")
    shoal(bob, "leave")
    wait_for(lambda: standing("carol") == "left", "alice to hear that carol left")
    inspect_files(bob, "After leave")
    shoal(bob, "join", shoal(alice, "invite", "dave"))
    shoal(alice, "revoke", "dave")
    inspect_files(alice, "After revoke")
    alice.run("systemctl", "restart", UNITS[1])
    require("A restarted daemon knows who left and who was revoked",
            (standing("carol"), standing("dave")) == ("left", "revoked"))


def supervise(alice: Container) -> None:
    unit = UNITS[0]
    pid, beat = alice.unit(unit, "MainPID"), alice.unit(unit, "WatchdogTimestampMonotonic")
    alice.run("systemctl", "reload", unit)
    config = alice.path("/etc/shoal/shoal.toml")
    config.write_text("prot = 1\n")
    require("systemctl reload reports a broken file", alice.run("systemctl", "reload", unit, check=False).returncode)
    alice.run("systemctl", "kill", "--signal=HUP", "--kill-whom=main", unit)
    wait_for(lambda: "prot" in alice.run("journalctl", f"_PID={pid}", "--priority=warning").stdout, "a warning")
    require("The journal has priorities", alice.run("journalctl", "-q", f"_PID={pid}", "--priority=info..info").stdout)
    config.write_text("")
    wait_for(lambda: alice.unit(unit, "WatchdogTimestampMonotonic") != beat, "the watchdog to be fed")
    require("The watchdog is fed, and reloading kept the process", alice.unit(unit, "MainPID") == pid)


def reboot(alice: Container) -> None:
    alice.shut_down()
    alice.boot()
    wait_for_names(alice, "bob")
    require("After a reboot both meshes run, and bob answers by name",
            all(alice.unit(unit, "ActiveState") == "active" for unit in UNITS))


def read_profiles(alice: Container) -> None:
    """The programs only read our files here. Running, they would take over the container's network."""
    alice.run("systemctl", "mask", "ufw", "firewalld", "NetworkManager")
    alice.apt("install", *NEIGHBOURS)
    for command, expected in (
        (["ufw", "app", "info", "Shoal"], "7462/udp"),
        (["firewall-offline-cmd", "--info-service=shoal"], "7462/udp"),
        (["NetworkManager", "--print-config"], "match-device=interface-name:shoal*"),
    ):
        require(f"`{' '.join(command)}` shows {expected}", expected in alice.run(*command).stdout)


def remove(alice: Container, bob: Container) -> None:
    address = json.loads(alice.run("shoal", "status", "--json").stdout)["address"]
    alice.apt("remove", "shoal")
    require("Removing stops the daemons and the helper",
            set(alice.host.bytes_sent()) == {"lo", "eth0"} and not alice.active_units("shoal*"))
    require("Removing keeps keys and roster", all(alice.path(path).exists() for path in KEPT))
    alice.apt("install", "/srv/next.deb")
    wait_for(lambda: ping(bob.host, address), "alice to answer")
    wait_for_names(alice, "bob")
    require("Installing again rejoins both meshes, with names", alice.unit(UNITS[1], "ActiveState") == "active")
    with alice.path("/etc/hosts").open("a") as hosts:
        hosts.write("10.9.1.1\tcrashed\t# shoal-53000001\n")
    said = alice.apt("purge", "shoal")
    require("Purging leaves no name in /etc/hosts", alice.path("/etc/hosts").read_text() == "127.0.0.1 localhost\n")
    require("Purging keeps the authority key and says so",
            alice.path(AUTHORITY_KEY).exists() and "authority key" in said)
    require("Purging removes the rest",
            not alice.path("/var/lib/shoal").exists() and not list(alice.path("/etc/systemd").rglob("shoal*")))


def live(site: Site, package: Path, release: str, other: str) -> None:
    alice, bob = site.container("alice", release), site.container("bob", other)
    next_version(package, alice.path("/srv/next.deb"))
    alice.fetch(*NEIGHBOURS)
    alice.boot()
    bob.boot()
    bob.apt("install", bob.put(package, "shoal.deb"))
    install(alice, alice.put(package, "shoal.deb"))
    found_and_invite(alice, bob)
    for unit in UNITS:
        inspect_unit(alice, unit)
        inspect_authority_keys(alice, unit, 2)
    inspect_tun(alice)
    do_without_resolved(alice)
    administer(alice, bob)
    supervise(alice)
    reboot(alice)
    upgrade_under_traffic(alice, bob, lambda: alice.apt("install", "/srv/next.deb"))
    wait_for_names(alice, "bob")
    require_no_failed_unit(alice, "After all that,")
    read_profiles(alice)
    remove(alice, bob)
