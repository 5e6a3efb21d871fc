"""One machine: a network namespace, and a mount namespace with its own /run, /etc and /var/lib.

The namespaces have no names. Only this process's descriptors and children hold them, so that runs cannot collide and
the kernel removes everything, even when this process is killed.
"""

import contextlib
import ctypes
import os
import signal
import socket
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .waiting import PATIENCE

Argument = str | int | float | Path

_CLONE_NEWNET = 0x40000000
_LIBC = ctypes.CDLL(None, use_errno=True)

# An empty /run hides the real D-Bus, systemd and nscd, and the battery is hidden too.
# What is written to /etc and /var/lib stays in memory.
_ISOLATE = """
mount -t tmpfs -o mode=755 run /run
mount -t sysfs sys /sys
if [ -d /sys/class/power_supply ]; then mount -t tmpfs power /sys/class/power_supply; fi
for path in etc var/lib; do
    layer=/run/layers/$path
    mkdir -p $layer/upper $layer/work
    mount -t overlay -o lowerdir=/$path,upperdir=$layer/upper,workdir=$layer/work overlay /$path
done
rm -rf /etc/resolv.conf /etc/hosts /etc/shoal /var/lib/shoal
echo 'nameserver 127.0.0.1' >/etc/resolv.conf
echo '127.0.0.1 localhost' >/etc/hosts
echo 'hosts: files dns' >/etc/nsswitch.conf
ip link set lo up
echo ready
read -r _
"""

# A namespace inherits some of the machine's IPv4 settings; and IPv6 addresses should be usable at once.
_DEFAULTS = {
    "net.ipv4.ip_forward": 0,
    "net.ipv4.conf.all.rp_filter": 0,
    "net.ipv4.conf.default.rp_filter": 0,
    "net.ipv6.conf.default.accept_dad": 0,
    "net.ipv6.conf.default.router_solicitations": 0,
}

# What would lead a child to the real machine's services or to the user's own mesh.
_HIDDEN = ("DBUS_", "NOTIFY_SOCKET", "WATCHDOG_", "JOURNAL_STREAM", "SHOAL_DIR")


def _enter(descriptor: int) -> None:
    if _LIBC.setns(descriptor, _CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot enter a network namespace")


def _environment(extra: Mapping[str, str] | None) -> dict[str, str]:
    return {key: value for key, value in os.environ.items() if not key.startswith(_HIDDEN)} | dict(extra or {})


def stop(process: subprocess.Popen[str], how: signal.Signals = signal.SIGTERM) -> int:
    """Ends a process and returns its exit status."""
    process.send_signal(how)
    return process.wait(PATIENCE)


class Host:
    def __init__(self, name: str, folder: Path) -> None:
        self.name = name
        self.folder = folder
        self.folder.mkdir()
        self._children: list[subprocess.Popen[str]] = []
        self._interfaces = 0
        command = ["unshare", "--net", "--mount", "--propagation", "private", "sh", "-ec", _ISOLATE]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as maker:
            if maker.stdout is None or maker.stdout.readline() != "ready\n":
                raise RuntimeError(f"cannot make the namespaces of {name}")
            self._network = os.open(f"/proc/{maker.pid}/ns/net", os.O_RDONLY)
            self._mounts = os.open(f"/proc/{maker.pid}/ns/mnt", os.O_RDONLY)
            self._root = os.open(f"/proc/{maker.pid}/root", os.O_PATH)
        self.sysctl(_DEFAULTS)

    def __repr__(self) -> str:
        return self.name

    @property
    def namespace(self) -> str:
        """A path to the network namespace, as `ip link ... netns` takes it."""
        return f"/proc/{os.getpid()}/fd/{self._network}"

    @property
    def namespace_id(self) -> str:
        """What /proc/PID/ns/net links to for a process on this host."""
        return os.readlink(self.namespace)

    def path(self, path: str) -> Path:
        """Where this process finds a file of the host's, such as its /etc/hosts."""
        return Path(f"/proc/self/fd/{self._root}{path}")

    def next_interface_name(self) -> str:
        self._interfaces += 1
        return f"eth{self._interfaces - 1}"

    def command(self, *arguments: Argument) -> list[str]:
        """The command line that runs a program on this host, and ends it when the calling thread ends."""
        return ["nsenter", f"--net={self.namespace}", f"--mount=/proc/{os.getpid()}/fd/{self._mounts}",
                f"--wdns={self.folder}", "setpriv", "--pdeathsig=KILL", *map(str, arguments)]

    def run(self, *arguments: Argument, check: bool = True, input: str = "", timeout: float = 4 * PATIENCE,
            env: Mapping[str, str] | None = None) -> subprocess.CompletedProcess[str]:
        result = subprocess.run(self.command(*arguments), input=input, capture_output=True, text=True,
                                timeout=timeout, env=_environment(env))
        if check and result.returncode != 0:
            line = " ".join(map(str, arguments))
            raise AssertionError(f"{self.name}: `{line}` gave {result.returncode}: {result.stderr}{result.stdout}")
        return result

    def spawn(self, *arguments: Argument, log: Path | None = None,
              env: Mapping[str, str] | None = None) -> subprocess.Popen[str]:
        """Starts a program in the background. All that it prints is added to `log`."""
        with open(log or self.folder / f"{Path(str(arguments[0])).name}.log", "a") as output:
            child = subprocess.Popen(self.command(*arguments), stdin=subprocess.DEVNULL, stdout=output,
                                     stderr=output, text=True, env=_environment(env))
        self._children.append(child)
        return child

    def ip(self, *lines: str) -> str:
        """Runs `ip` commands such as "route add default via 192.0.2.1"."""
        return self.run("ip", "-batch", "-", input="\n".join(lines) + "\n").stdout

    def add_address(self, address: str, interface: str) -> None:
        """An IPv6 address can be bound at once only with `nodad`; else it is tentative for a moment."""
        self.ip(f"address add {address} dev {interface} {'nodad' if ':' in address else ''}")

    def nft(self, rules: str) -> None:
        self.run("nft", "-f", "-", input=rules + "\n")

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Puts the calling thread in this host's network."""
        home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        try:
            _enter(self._network)
            yield
        finally:
            _enter(home)
            os.close(home)

    def socket(self, *arguments: Any) -> socket.socket:
        """Takes what socket.socket() does."""
        with self.entered():
            return socket.socket(*arguments)

    def sysctl(self, settings: Mapping[str, int | str]) -> None:
        with self.entered():
            for key, value in settings.items():
                assert key.startswith("net."), f"{key} is not confined to a network namespace"
                Path("/proc/sys", *key.split(".")).write_text(str(value))

    def forward(self) -> None:
        """Makes this host a router."""
        self.sysctl({"net.ipv4.ip_forward": 1, "net.ipv6.conf.all.forwarding": 1})

    def bytes_sent(self) -> dict[str, int]:
        """For each interface, with all headers."""
        with self.entered():
            rows = Path("/proc/thread-self/net/dev").read_text().splitlines()[2:]
        return {name.strip(): int(counters.split()[8]) for name, counters in (row.split(":") for row in rows)}

    def wire_bytes(self) -> int:
        """What it has sent on its cables, as against loopback and tunnels."""
        return sum(count for name, count in self.bytes_sent().items() if name.startswith("eth"))

    def close(self) -> None:
        for child in self._children:
            stop(child, signal.SIGKILL)
        for descriptor in self._network, self._mounts, self._root:
            os.close(descriptor)
