"""What packaging/check tries.

    alice --+-- bob        alice: the deb, under systemd    bob: the rpm's contents, in a root without systemd running
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from container import Container, copy_root
from lab import Host, Lab, Pinger, Stopwatch, Stream, ping, wait_for
from lab.verdict import judge

UNITS = "shoal.service", "shoal@work.service"
AUTHORITY_KEY = "/etc/shoal/authority/authority.key"
KEPT = AUTHORITY_KEY, "/var/lib/shoal/member.key", "/var/lib/shoal/roster.dat"
NEIGHBOURS = "ufw", "firewalld", "network-manager"
NET_BIND_SERVICE_AND_NET_ADMIN = 1 << 10 | 1 << 12


def require(what: str, good: object, value: object = None) -> None:
    if not judge(what, str(("yes" if good else "no") if value is None else value), bool(good)):
        raise AssertionError(what)


def next_version(deb: Path, target: Path) -> None:
    """The same package, numbered as an upgrade."""
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder, "tree")
        subprocess.run(["dpkg-deb", "--raw-extract", deb, tree], check=True)
        control = tree / "DEBIAN/control"
        control.write_text(re.sub(r"(?m)^Version: .*", r"\g<0>+1", control.read_text()))
        subprocess.run(["dpkg-deb", "--build", "-Zgzip", tree, target], check=True, stdout=subprocess.DEVNULL)


class RpmMember:
    """Its root lacks Debian's libsodium, fmt and toml++, so the program runs only if it needs none of them."""

    def __init__(self, base: Path, root: Path, rpm: Path, host: Host) -> None:
        self.host, self._root = host, root
        copy_root(base, root)
        archive = subprocess.run(["rpm2cpio", rpm], check=True, capture_output=True).stdout
        subprocess.run(["cpio", "--extract", "--make-directories", "--quiet"], input=archive, cwd=root, check=True)
        for folder in "dev", "proc", "sys":
            host.run("mount", "--rbind", f"/{folder}", root / folder)
        require("The rpm's root lacks libsodium and fmt", not list(root.glob("usr/lib/*/lib[sf][om][dt]*.so*")))

    def shoal(self, *arguments: str) -> str:
        return self.host.run("chroot", self._root, "shoal", *arguments).stdout


def install(alice: Container) -> None:
    alice.apt("install", "/srv/shoal.deb")
    alice.run("systemctl", "start", *UNITS)
    failed = alice.run("systemctl", "list-units", "--failed", "--no-legend", "shoal*").stdout
    require("Installing and starting before joining leaves no failed unit", not failed)
    complaints = alice.run("systemd-analyze", "verify", "--man=no", *UNITS)
    require("systemd-analyze verify is silent", not complaints.stdout + complaints.stderr)
    for unit in UNITS:
        exposure = float(re.findall(r": (\d+\.\d) ", alice.run("systemd-analyze", "security", unit).stdout)[-1])
        require(f"Exposure of {unit} is at most 2.5", exposure <= 2.5, exposure)


def wait_for_names(alice: Container) -> None:
    for name in "bob", "bob.shoal.internal":
        for version in "-4", "-6":
            wait_for(lambda: alice.run("ping", version, "-c1", "-W1", name, check=False).returncode == 0,
                     f"ping {version} {name} to be answered")


def found_and_invite(alice: Container, bob: RpmMember) -> None:
    alice.run("shoal", "init", "alice")
    alice.run("shoal", "--mesh", "work", "init", "alice")
    for unit in UNITS:
        state = alice.unit(unit, "ActiveState"), alice.unit(unit, "UnitFileState")
        require(f"After init, {unit} runs and is enabled", state == ("active", "enabled"))
    bob.shoal("join", alice.run("shoal", "invite", "bob").stdout.strip())
    wait_for_names(alice)
    require("After invite and join, bob answers pings by name, running from the rpm", True)
    alice.run("systemctl", "restart", "systemd-resolved")
    wait_for_names(alice)
    require("Names return after systemd-resolved restarts", True)
    as_nobody = alice.run("setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "shoal", "status").stdout
    require("status needs no root", "bob" in as_nobody)


def inspect_sandbox(alice: Container) -> None:
    for unit in UNITS:
        pid = alice.unit(unit, "MainPID")
        capabilities = re.findall(r"Cap(?:Eff|Bnd):\s*(\w+)", alice.run("cat", f"/proc/{pid}/status").stdout)
        require(f"{unit} has only CAP_NET_ADMIN and CAP_NET_BIND_SERVICE",
                {int(bits, 16) for bits in capabilities} == {NET_BIND_SERVICE_AND_NET_ADMIN})
        keys = ["find", "/etc/shoal", "/var/lib/shoal", "-name", "authority.key"]
        outside, inside = alice.run(*keys).stdout, alice.run("nsenter", "--mount", f"--target={pid}", *keys).stdout
        require(f"{unit} can see neither authority key", len(outside.split()) == 2 and not inside)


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
    wait_for_names(alice)
    require("After a reboot both meshes run, and bob answers by name",
            all(alice.unit(unit, "ActiveState") == "active" for unit in UNITS))


def starts(alice: Container, unit: str) -> int:
    return alice.run("journalctl", "--boot", "--unit", unit, "_PID=1", "--output=cat").stdout.count("Started ")


def upgrade(alice: Container, bob: RpmMember, address: str) -> None:
    before = [starts(alice, unit) for unit in UNITS]
    with Stream(bob.host, alice.host, address, pause=0.02) as stream, Pinger(bob.host, address) as pinger:
        pinger.wait_for_answers()
        watch = Stopwatch()
        alice.apt("install", "/srv/next.deb")
        pinger.wait_for_answers()
        stream.wait_for_progress()
        stream.finish()
    outage = pinger.longest_gap(watch.start)
    require("An upgrade keeps a TCP connection, with under 3 s of outage", outage < 3, f"{outage:.2f} s")
    restarts = [starts(alice, unit) - count for unit, count in zip(UNITS, before)]
    require("It restarts each unit once", restarts == [1, 1], restarts)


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


def remove(alice: Container, bob: RpmMember, address: str) -> None:
    alice.apt("remove", "shoal")
    require("Removing stops the daemons", set(alice.host.bytes_sent()) == {"lo", "eth0"})
    require("Removing keeps keys and roster", all(alice.path(path).exists() for path in KEPT))
    alice.apt("install", "/srv/next.deb")
    wait_for(lambda: ping(bob.host, address), "alice to answer")
    require("Installing again rejoins both meshes", alice.unit(UNITS[1], "ActiveState") == "active")
    said = alice.apt("purge", "shoal")
    require("Purging keeps the authority key and says so",
            alice.path(AUTHORITY_KEY).exists() and "authority key" in said)
    require("Purging removes the rest",
            not alice.path("/var/lib/shoal").exists() and not list(alice.path("/etc/systemd").rglob("shoal*")))


def use_rpm(alice: Container) -> None:
    """On Debian, rpm's database knows of no library: hence --nodeps."""
    alice.apt("install", "rpm")
    alice.run("rpm", "--install", "--nodeps", "/srv/shoal.rpm")
    alice.run("shoal", "--mesh", "club", "init", "alice")
    require("Installed by rpm, the unit runs", alice.unit("shoal@club.service", "ActiveState") == "active")
    alice.run("rpm", "--erase", "shoal")
    require("Erasing stops it and keeps its keys",
            set(alice.host.bytes_sent()) == {"lo", "eth0"} and alice.path("/var/lib/shoal/club/member.key").exists())


def main(base: Path, deb: Path, rpm: Path) -> None:
    with tempfile.TemporaryDirectory(dir=base.parent) as roots, Lab() as lab:
        hosts = lab.hosts("alice", "bob")
        lab.lan("192.168.1.0/24", *hosts)
        alice = Container(base, Path(roots, "alice"), hosts[0])
        bob = RpmMember(base, Path(roots, "bob"), rpm, hosts[1])
        shutil.copy(deb, alice.path("/srv/shoal.deb"))
        next_version(deb, alice.path("/srv/next.deb"))
        shutil.copy(rpm, alice.path("/srv/shoal.rpm"))
        alice.fetch("/srv/shoal.deb", *NEIGHBOURS, "rpm")
        try:
            alice.boot()
            install(alice)
            found_and_invite(alice, bob)
            address = json.loads(alice.run("shoal", "status", "--json").stdout)["address"]
            inspect_sandbox(alice)
            supervise(alice)
            reboot(alice)
            upgrade(alice, bob, address)
            read_profiles(alice)
            remove(alice, bob, address)
            use_rpm(alice)
        except AssertionError as failure:
            subprocess.run(["journalctl", "--no-pager", "--lines=40", f"--root={alice.root}"])
            sys.exit(f"{lab.logs()}\nFailed: {failure}")
        finally:
            alice.shut_down()


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
