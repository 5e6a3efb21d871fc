"""Upgrading from a release, under systemd.

    alice --+-- bob        alice: Debian 12 and the release, then the new package        bob: Debian 13 and the new one
"""

import dataclasses
import hashlib
import json
import os
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from container import Container, Site
from expect import UNITS, require, require_no_failed_unit, wait_for_names
from lab import PATIENCE, Pinger, Stopwatch, Stream
from sandbox import inspect_authority_keys, inspect_files, inspect_tun, inspect_unit, user_ids

MOST_OUTAGE = 3
# Not the default, so that it shows whether the file is read.
MTU = 1300
FILE_SIZE = 20_000_000


@dataclasses.dataclass
class Release:
    version: str
    package: Path


def starts(machine: Container, unit: str) -> int:
    return machine.run("journalctl", "--boot", "--unit", unit, "_PID=1", "--output=cat").stdout.count("Started ")


def upgrade_under_traffic(machine: Container, peer: Container, upgrade: Callable[[], object]) -> None:
    address = json.loads(machine.run("shoal", "status", "--json").stdout)["address"]
    before = [starts(machine, unit) for unit in UNITS]
    with Stream(peer.host, machine.host, address, pause=0.02) as stream, Pinger(peer.host, address) as pinger:
        pinger.wait_for_answers()
        watch = Stopwatch()
        upgrade()
        pinger.wait_for_answers()
        stream.wait_for_progress()
        stream.finish()
    outage = pinger.longest_gap(watch.start)
    require(f"An upgrade keeps a TCP connection, with under {MOST_OUTAGE} s of outage", outage < MOST_OUTAGE,
            f"{outage:.2f} s")
    restarts = [starts(machine, unit) - count for unit, count in zip(UNITS, before)]
    require("It restarts each unit once", restarts == [1, 1], restarts)


def send_file(sender: Container, receiver: Container) -> None:
    """The sender's own shell resolves the name and connects."""
    contents = os.urandom(FILE_SIZE)
    sender.path("/srv/file").write_bytes(contents)
    wait_for_names(sender, receiver.host.name)
    with receiver.host.socket(socket.AF_INET6) as listener, ThreadPoolExecutor(1) as pool:
        listener.bind(("::", 0))
        listener.listen()
        listener.settimeout(PATIENCE)
        port = listener.getsockname()[1]
        sending = pool.submit(sender.run, "bash", "-c", f"cat /srv/file >/dev/tcp/{receiver}/{port}")
        connection, _ = listener.accept()
        connection.settimeout(PATIENCE)
        with connection, connection.makefile("rb") as stream:
            received = stream.read()
        sending.result()
    require(f"{sender} sends {receiver} a file by name", received == contents,
            f"{len(received)} bytes, SHA-256 {hashlib.sha256(received).hexdigest()[:12]}")


def version(machine: Container) -> str:
    """Of the daemon that runs, not of the file."""
    return machine.run(f"/proc/{machine.unit(UNITS[0], 'MainPID')}/exe", "--version").stdout.strip()


def mtu(machine: Container) -> int:
    return int(json.loads(machine.run("ip", "-json", "link", "show", "shoal0").stdout)[0]["mtu"])


def join_and_upgrade(alice: Container, bob: Container, release: Release, upgrade: Callable[[], object]) -> None:
    config = alice.path("/etc/shoal/shoal.toml")
    config.parent.mkdir(exist_ok=True)
    config.write_text(f"interface.mtu = {MTU}\n")
    config.chmod(0o600)
    alice.run("shoal", "init", "alice")
    alice.run("shoal", "--mesh", "work", "init", "alice")
    bob.run("shoal", "join", alice.run("shoal", "invite", "bob").stdout.strip())
    require("bob joins by token, and only alice runs the release",
            release.version in version(alice) and release.version not in version(bob),
            f"{version(alice)} and {version(bob)}")
    require("Only version 0.1.0 runs as root", (user_ids(alice, UNITS[0]) == {"0"}) == (release.version == "0.1.0"))
    send_file(alice, bob)
    send_file(bob, alice)

    upgrade_under_traffic(alice, bob, upgrade)
    require("Both now run the same version", version(alice) == version(bob), version(alice))
    for machine, unit in (alice, UNITS[0]), (alice, UNITS[1]), (bob, UNITS[0]):
        inspect_unit(machine, unit)
    inspect_authority_keys(alice, UNITS[0], 2)
    inspect_tun(alice)
    inspect_files(alice, "After the upgrade")
    require("The release's shoal.toml of mode 0600 is still in force", mtu(alice) == MTU)
    config.write_text(f"interface.mtu = {MTU - 10}\n")
    alice.run("systemctl", "reload", UNITS[0])
    require("It is read again on reloading, and others still cannot read it",
            mtu(alice) == MTU - 10 and not config.stat().st_mode & 0o007)
    send_file(alice, bob)
    require_no_failed_unit(alice, "After the upgrade")

    alice.shut_down()
    alice.boot()
    wait_for_names(alice, "bob")
    require("After a reboot both meshes run, and bob answers by name",
            all(alice.unit(unit, "ActiveState") == "active" for unit in UNITS))


def upgrade_deb(site: Site, package: Path, release: Release) -> None:
    alice, bob = site.container("alice", "12"), site.container("bob", "13")
    released, new = alice.put(release.package, "released.deb"), alice.put(package, "new.deb")
    alice.fetch(released)
    for machine, deb in (alice, released), (bob, bob.put(package, "new.deb")):
        machine.boot()
        machine.apt("install", deb)
    join_and_upgrade(alice, bob, release, lambda: alice.apt("install", new))


def upgrade_rpm(site: Site, package: Path, release: Release) -> None:
    """On Debian, rpm's database knows of no library: hence --nodeps."""
    alice, bob = site.container("alice", "12"), site.container("bob", "13")
    for machine, rpm in (alice, release.package), (bob, package):
        machine.fetch("rpm")
        machine.boot()
        machine.apt("install", "rpm")
        machine.run("rpm", "--install", "--nodeps", machine.put(rpm, "first.rpm"))
    new = alice.put(package, "new.rpm")
    join_and_upgrade(alice, bob, release, lambda: alice.run("rpm", "--upgrade", "--nodeps", new))
    alice.run("rpm", "--erase", "shoal")
    require("Erasing stops all its units, and keeps the keys",
            not alice.active_units("shoal*") and alice.path("/var/lib/shoal/work/member.key").exists())


def upgrade_named_mesh(site: Site, package: Path, release: Release) -> None:
    """With no unnamed mesh, no unit hands over /var/lib/shoal itself. Root's umask is the strictest."""
    alice = site.container("alice", "12")
    released = alice.put(release.package, "released.deb")
    alice.fetch(released)
    alice.boot()
    alice.apt("install", released)

    def found(*selector: str) -> None:
        alice.run("sh", "-c", 'umask 077 && exec shoal "$@" init alice', "sh", *selector)

    def require_running(when: str, *units: str) -> None:
        alice.run("systemctl", "restart", *units)
        require(f"{when} each daemon starts, and not as root", all("0" not in user_ids(alice, unit) for unit in units))

    found("--mesh", "work")
    alice.apt("install", alice.put(package, "new.deb"))
    require("A named mesh alone is running after the upgrade", alice.unit(UNITS[1], "ActiveState") == "active")
    require_running("After the upgrade", UNITS[1])
    found()
    require_running("After founding an unnamed mesh beside it", *UNITS)
    alice.apt("purge", "shoal")
    alice.apt("install", "/srv/new.deb")
    found("--mesh", "club")
    require_running("After founding only a named mesh with the new package", "shoal@club.service")
