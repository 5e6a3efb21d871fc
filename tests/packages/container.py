"""Copies of Debian roots, each booted by systemd-nspawn in the network of one of the laboratory's hosts."""

import contextlib
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path
from typing import Self

from cgroup import ControlGroup
from lab import Host, Lab, stop, wait_for
from lab.host import Argument


class Container:
    def __init__(self, base: Path, root: Path, host: Host) -> None:
        self.root = root
        self.host = host
        self._nspawn: subprocess.Popen[str] | None = None
        subprocess.run(["cp", "--archive", "--reflink=auto", base, root], check=True)
        # With it, scripts/in-debian keeps packages from starting services.
        self.path("/usr/sbin/policy-rc.d").unlink()
        self._use_stub_resolver()
        # As udev leaves it on a real system.
        self.path("/etc/tmpfiles.d/tun.conf").write_text("z /dev/net/tun 0666\n")

    def __repr__(self) -> str:
        return self.host.name

    def path(self, path: str) -> Path:
        return self.root / path.lstrip("/")

    def put(self, file: Path, name: str) -> str:
        """Copies a file in, and returns its path inside."""
        shutil.copy(file, self.path(f"/srv/{name}"))
        return f"/srv/{name}"

    def fetch(self, *packages: str) -> None:
        """Fills apt's cache before booting, as the container will have no way to a mirror."""
        resolver = self.path("/etc/resolv.conf")
        resolver.unlink(missing_ok=True)
        shutil.copy("/etc/resolv.conf", resolver)
        for command in ["update"], ["install", "--download-only", "--no-install-recommends", *packages]:
            subprocess.run(["chroot", self.root, "apt-get", "-qq", *command], check=True, stdout=subprocess.DEVNULL)
        self._use_stub_resolver()

    def boot(self) -> None:
        # It is not spawned on the host, which has no cgroups mounted.
        command = ["setpriv", "--pdeathsig=TERM", "systemd-nspawn", "--boot", "--private-network", "--register=no",
                   "--keep-unit", "--console=passive", "--resolv-conf=off", "--link-journal=no",
                   f"--network-namespace-path={self.host.namespace}", f"--directory={self.root}"]
        self._group = ControlGroup(self.host.name)
        with open(self.host.folder / "console.log", "a") as log:
            self._nspawn = subprocess.Popen(self._group.command(*command), stdin=subprocess.DEVNULL, stdout=log,
                                            stderr=log, text=True)
        wait_for(self._init, "the container's systemd to start")
        wait_for(lambda: self.run("systemctl", "is-system-running", check=False).stdout in ("running\n", "degraded\n"),
                 "the container to boot", 120)

    def shut_down(self) -> None:
        if self._nspawn:
            stop(self._nspawn, signal.SIGTERM)
            self._nspawn = None
            self._group.remove()

    def run(self, *arguments: Argument, check: bool = True) -> subprocess.CompletedProcess[str]:
        return self.host.run("nsenter", "--all", "--root", "--wd", f"--target={self._init()}", "env", "-i",
                             "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "DEBIAN_FRONTEND=noninteractive", *arguments,
                             check=check)

    def apt(self, *arguments: str) -> str:
        result = self.run("apt-get", "--yes", "--no-install-recommends", *arguments)
        return result.stdout + result.stderr

    def unit(self, name: str, field: str) -> str:
        return self.run("systemctl", "show", "--value", f"--property={field}", name).stdout.strip()

    def active_units(self, pattern: str) -> str:
        return self.run("systemctl", "list-units", "--state=active", "--no-legend", pattern).stdout

    def _use_stub_resolver(self) -> None:
        self.path("/etc/resolv.conf").unlink()
        self.path("/etc/resolv.conf").symlink_to("../run/systemd/resolve/stub-resolv.conf")
        self.path("/etc/hosts").write_text("127.0.0.1 localhost\n")

    def _init(self) -> str | None:
        assert self._nspawn and self._nspawn.poll() is None, "the container is not running"
        children = Path(f"/proc/{self._nspawn.pid}/task/{self._nspawn.pid}/children").read_text().split()
        with contextlib.suppress(FileNotFoundError):
            return next((pid for pid in children if Path(f"/proc/{pid}/comm").read_text() == "systemd\n"), None)
        return None


class Site:
    """Containers on one LAN, for the length of a `with` block. `cache` has the roots that packaging/check made."""

    def __init__(self, cache: Path) -> None:
        self._cache = cache
        self._containers: list[Container] = []
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._roots = Path(self._stack.enter_context(tempfile.TemporaryDirectory(dir=self._cache)))
        self._lab = self._stack.enter_context(Lab())
        self._lan = self._lab.lan("192.168.1.0/24")
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def container(self, name: str, release: str) -> Container:
        host = self._lab.host(name)
        self._lan.attach(host)
        container = Container(self._cache / f"debian-{release}-booted", self._roots / name, host)
        self._containers.append(container)
        self._stack.callback(container.shut_down)
        return container

    def logs(self) -> str:
        text = self._lab.logs()
        for container in self._containers:
            with contextlib.suppress(AssertionError):
                text += f"== {container}'s journal\n{container.run('journalctl', '--lines=40').stdout}"
        return text
