"""The owner of one experiment's hosts, processes and files."""

import contextlib
import ipaddress
import itertools
import os
import resource
import shutil
import signal
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from .delay import DelayLine
from .host import Host
from .member import Member, Mesh
from .network import Segment, masquerade


def obstacle() -> str | None:
    """Why this process cannot run daemons in namespaces, if it cannot."""
    if os.geteuid() != 0:
        return "making network namespaces and TUN devices needs root"
    if not os.path.exists("/dev/net/tun"):
        return "there is no /dev/net/tun"
    return None


class Lab:
    def __init__(self) -> None:
        # A short path, as that of a control socket must fit in 108 bytes.
        self.folder = Path(tempfile.mkdtemp(prefix="shoal-", dir="/tmp"))
        self.folder.chmod(0o755)
        self._hosts: list[Host] = []
        self._meshes: list[Mesh] = []
        # RFC 2544 and RFC 3849 set these ranges aside.
        self._cable_subnets = ipaddress.ip_network("198.18.0.0/15").subnets(new_prefix=29)
        self._cable_subnets6 = ipaddress.ip_network("2001:db8:c::/48").subnets(new_prefix=64)
        # Each host takes three descriptors.
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._kill_residents()
        for host in self._hosts:
            host.close()
        shutil.rmtree(self.folder)

    def host(self, name: str) -> Host:
        self._hosts.append(Host(name, self.folder / name))
        return self._hosts[-1]

    def hosts(self, *names: str) -> list[Host]:
        return [self.host(name) for name in names]

    def link(self, one: Host, other: Host, version: int = 4) -> Segment:
        """A veth pair with addresses of one IP version."""
        if version == 4:
            cable = Segment(str(next(self._cable_subnets)), None)
        else:
            cable = Segment(None, str(next(self._cable_subnets6)))
        cable.join(one, other)
        return cable

    def slow_link(self, one: Host, other: Host) -> tuple[Segment, DelayLine]:
        """As `link`, but the cable carries frames only while the line is entered, and as slowly as that is told."""
        cable, middle = Segment(str(next(self._cable_subnets)), None), self.host(f"line-{len(self._hosts)}")
        return cable, DelayLine(middle, *cable.join_through(one, other, middle))

    def lan(self, subnet: str | None, *hosts: Host, subnet6: str | None = None) -> Segment:
        """A bridge, in a namespace of its own."""
        segment = Segment(subnet, subnet6, self.host(f"switch-{len(self._hosts)}"))
        for host in hosts:
            segment.attach(host)
        return segment

    def nat(self, router: Host, outside: Segment, subnet: str, *hosts: Host, symmetric: bool = False) -> Segment:
        """A private network of `hosts` behind `router`, which is already on `outside`."""
        inside = self.lan(subnet, router)
        masquerade(outside[router], symmetric)
        for host in hosts:
            inside.attach(host, gateway=router)
        return inside

    def mesh(self, network: str = "10.77.0.0/16", horizon: int | None = None, **settings: Any) -> Mesh:
        self._meshes.append(Mesh(self.folder / f"mesh-{len(self._meshes)}", network, horizon, settings))
        return self._meshes[-1]

    def fixed_mesh(self, **options: Any) -> Mesh:
        """A mesh whose only links are those that the configuration names."""
        return self.mesh(discovery={"lan": False, "direct": False}, **options)

    def wire(self, listener: Member, dialler: Member, version: int = 4) -> Segment:
        """Lays a cable between two members, and adds the first to the other's `peers`."""
        cable = self.link(listener.host, dialler.host, version)
        end = cable[listener.host]
        dialler.add_peer(end.address or f"[{end.address6}]")
        return cable

    def slow_wire(self, listener: Member, dialler: Member) -> DelayLine:
        """As `wire`, with the cable of `slow_link`."""
        cable, line = self.slow_link(listener.host, dialler.host)
        dialler.add_peer(cable[listener.host].address)
        return line

    def chain(self, members: Sequence[Member]) -> list[Segment]:
        """Wires each member to the next."""
        return [self.wire(one, other) for one, other in itertools.pairwise(members)]

    def line(self, *names: str, **settings: Any) -> tuple[Mesh, list[Segment]]:
        """A fixed mesh of new hosts in a chain, not yet started, and its cables."""
        mesh = self.fixed_mesh(**settings)
        return mesh, self.chain([mesh.add(host) for host in self.hosts(*names)])

    def crashed(self) -> list[Member]:
        """The members whose daemons were ended by a signal that nobody here sent."""
        return [member for mesh in self._meshes for member in mesh.members
                if member.process and (member.process.poll() or 0) < 0]

    def logs(self, lines: int = 25) -> str:
        """The end of what each background program printed."""
        tails = ((log, log.read_text(errors="replace").splitlines()[-lines:]) for log in self.folder.glob("*/*.log"))
        return "".join(f"== {log.relative_to(self.folder)}\n" + "\n".join(tail) + "\n" for log, tail in sorted(tails))

    def _kill_residents(self) -> None:
        """Ends what runs on our hosts, including daemons that have left their parent, as under `shoal up`."""
        ours = {host.namespace_id for host in self._hosts}
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
            with contextlib.suppress(OSError):
                if pid != os.getpid() and os.readlink(f"/proc/{pid}/ns/net") in ours:
                    os.kill(pid, signal.SIGKILL)
