"""A copy of a Debian root, booted by systemd-nspawn in the network of one of the laboratory's hosts."""

import contextlib
import shutil
import signal
import subprocess
from pathlib import Path

from lab import Host, stop, wait_for
from lab.host import Argument


def copy_root(base: Path, root: Path) -> None:
    subprocess.run(["cp", "--archive", "--reflink=auto", base, root], check=True)


class Container:
    def __init__(self, base: Path, root: Path, host: Host) -> None:
        self.root = root
        self.host = host
        self._nspawn: subprocess.Popen[str] | None = None
        copy_root(base, root)
        # As udev leaves it on a real system.
        self.path("/etc/tmpfiles.d/tun.conf").write_text("z /dev/net/tun 0666\n")

    def path(self, path: str) -> Path:
        return self.root / path.lstrip("/")

    def fetch(self, *packages: str) -> None:
        """Fills apt's cache before booting, as the container will have no way to a mirror."""
        resolver = self.path("/etc/resolv.conf")
        resolver.unlink(missing_ok=True)
        shutil.copy("/etc/resolv.conf", resolver)
        for command in ["update"], ["install", "--download-only", "--no-install-recommends", *packages]:
            subprocess.run(["chroot", self.root, "apt-get", "-qq", *command], check=True, stdout=subprocess.DEVNULL)
        resolver.unlink()
        resolver.symlink_to("../run/systemd/resolve/stub-resolv.conf")

    def boot(self) -> None:
        # It is not spawned on the host, which has no cgroups mounted.
        command = ["setpriv", "--pdeathsig=TERM", "systemd-nspawn", "--boot", "--private-network", "--register=no",
                   "--keep-unit", "--console=passive", "--resolv-conf=off", "--link-journal=no",
                   f"--network-namespace-path={self.host.namespace}", f"--directory={self.root}"]
        with open(self.host.folder / "console.log", "a") as log:
            self._nspawn = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, text=True)
        wait_for(self._init, "the container's systemd to start")
        wait_for(lambda: self.run("systemctl", "is-system-running", check=False).stdout in ("running\n", "degraded\n"),
                 "the container to boot", 120)

    def shut_down(self) -> None:
        if self._nspawn:
            stop(self._nspawn, signal.SIGTERM)
            self._nspawn = None

    def run(self, *arguments: Argument, check: bool = True) -> subprocess.CompletedProcess[str]:
        return self.host.run("nsenter", "--all", "--root", "--wd", f"--target={self._init()}", "env", "-i",
                             "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "DEBIAN_FRONTEND=noninteractive", *arguments,
                             check=check)

    def apt(self, *arguments: str) -> str:
        result = self.run("apt-get", "--yes", "--no-install-recommends", *arguments)
        return result.stdout + result.stderr

    def unit(self, name: str, field: str) -> str:
        return self.run("systemctl", "show", "--value", f"--property={field}", name).stdout.strip()

    def _init(self) -> str | None:
        assert self._nspawn and self._nspawn.poll() is None, "the container is not running"
        children = Path(f"/proc/{self._nspawn.pid}/task/{self._nspawn.pid}/children").read_text().split()
        with contextlib.suppress(FileNotFoundError):
            return next((pid for pid in children if Path(f"/proc/{pid}/comm").read_text() == "systemd\n"), None)
        return None
