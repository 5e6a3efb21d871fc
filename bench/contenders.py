"""Each VPN, set up on the same wires: its defaults, but for the settings that would hold it back."""

import dataclasses
import json
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lab import Host, Lab, Segment, wait_for
from lab.member import SHOAL
from lab.release import RELEASES, released_program

Process = subprocess.Popen[str]
# What Shoal asks for. The rivals that have such a setting get the same.
SOCKET_BUFFER = 4 << 20
RELEASE = "shoal-release"


@dataclasses.dataclass
class Cable:
    dialler: Host
    listener: Host
    wire: Segment

    @property
    def address(self) -> str:
        return self.wire[self.listener].address


class World:
    """Two ends, joined by one cable or through each of some relays. A relay's kernel forwards nothing below the VPN."""

    def __init__(self, lab: Lab, title: str, relays: int, lay: Callable[[Host, Host], Segment] | None = None) -> None:
        self.lab = lab
        self.a, self.b = lab.hosts(f"{title}-a", f"{title}-b")
        self.relays = lab.hosts(*(f"{title}-r{number}" for number in range(relays)))
        self.hosts = [self.a, self.b, *self.relays]
        pairs = [(end, relay) for relay in self.relays for end in (self.a, self.b)] or [(self.a, self.b)]
        self.cables = [Cable(dialler, listener, (lay or lab.link)(dialler, listener)) for dialler, listener in pairs]

    def dialled_by(self, host: Host) -> list[Cable]:
        return [cable for cable in self.cables if cable.dialler is host]

    def cables_of(self, host: Host) -> list[Cable]:
        return [cable for cable in self.cables if host in (cable.dialler, cable.listener)]

    def number(self, host: Host) -> int:
        return self.hosts.index(host) + 1

    def inside(self, host: Host) -> str:
        """An overlay address, for the VPNs that leave the choice to their user."""
        return f"10.77.0.{self.number(host)}"


@dataclasses.dataclass
class Overlay:
    world: World
    target: str  # The overlay address of world.b.
    daemons: list[Process]


def write_json(path: Path, content: dict[str, Any]) -> Path:
    path.write_text(json.dumps(content))
    return path


def shoal(world: World, program: Path = SHOAL, scheme: str = "") -> Overlay:
    # Looking for members on the LAN is off, as it is for Yggdrasil.
    mesh = world.lab.mesh(discovery={"lan": False})
    tcp = {"listen_443": True} if scheme == "wss://" else {}
    members = [mesh.add(host, f"n{world.number(host)}", program=program, tcp=tcp,
                        peers=[scheme + cable.address for cable in world.dialled_by(host)]) for host in world.hosts]
    mesh.start()
    return Overlay(world, members[1].address, [member.process for member in members if member.process])


def released_shoal(world: World) -> Overlay:
    return shoal(world, released_program(RELEASES[-1]))


def nebula(world: World) -> Overlay:
    authority = world.a.folder
    world.a.run("nebula-cert", "ca", "-name", "bench")
    daemons = []
    for host in world.hosts:
        host.run("nebula-cert", "sign", "-name", "host", "-ip", f"{world.inside(host)}/24",
                 "-ca-crt", authority / "ca.crt", "-ca-key", authority / "ca.key")
        known = {world.inside(cable.listener): [f"{cable.address}:4242"] for cable in world.dialled_by(host)}
        everything = [{"port": "any", "proto": "any", "host": "any"}]
        config = write_json(host.folder / "nebula.yml", {
            "pki": {"ca": str(authority / "ca.crt"), "cert": "host.crt", "key": "host.key"},
            "static_host_map": known,
            "lighthouse": {"am_lighthouse": not known, "hosts": list(known)},
            "relay": {"am_relay": host in world.relays, "relays": list(known) if world.relays else []},
            "listen": {"host": "0.0.0.0", "port": 4242, "read_buffer": SOCKET_BUFFER, "write_buffer": SOCKET_BUFFER},
            # The most that fits a relayed packet in 1,500 bytes; the default is 1,300.
            "tun": {"mtu": 1400},
            "firewall": {"outbound": everything, "inbound": everything},
        })
        daemons.append(host.spawn("nebula", "-config", config))
    return Overlay(world, world.inside(world.b), daemons)


def tinc(world: World) -> Overlay:
    known = world.a.folder / "hosts"
    known.mkdir()
    for host in world.hosts:
        name = f"n{world.number(host)}"
        if host is not world.a:
            (host.folder / "hosts").symlink_to(known)
        dials = "".join(f"ConnectTo = n{world.number(cable.listener)}\n" for cable in world.dialled_by(host))
        (host.folder / "tinc.conf").write_text(f"Name = {name}\nUDPRcvBuf = {SOCKET_BUFFER}\n{dials}")
        # A dialler tries each address in turn, and has a route to only one.
        addresses = "".join(f"Address = {cable.address}\n" for cable in world.cables if cable.listener is host)
        (known / name).write_text(f"{addresses}Subnet = {world.inside(host)}/32\n")
        script = host.folder / "tinc-up"
        script.write_text(f"#!/bin/sh\nip address add {world.inside(host)}/24 dev $INTERFACE\n"
                          "ip link set $INTERFACE up\n")
        script.chmod(0o755)
        host.run("tincd", "--config", host.folder, "--generate-keys=2048")
    daemons = [host.spawn("tincd", "--config", host.folder, "--no-detach") for host in reversed(world.hosts)]
    return Overlay(world, world.inside(world.b), daemons)


def yggdrasil(world: World) -> Overlay:
    daemons = []
    for host in reversed(world.hosts):
        defaults = json.loads(host.run("yggdrasil", "-genconf", "-json").stdout)
        config = write_json(host.folder / "yggdrasil.json", defaults | {
            # Plain TCP is its fastest transport, and its MTU of 65,535 is kept.
            "Peers": [f"tcp://{cable.address}:9001" for cable in world.dialled_by(host)],
            "Listen": ["tcp://0.0.0.0:9001"],
            "MulticastInterfaces": [],
            "AdminListen": "none",
        })
        daemons.append(host.spawn("yggdrasil", "-useconffile", config))
        # It waits a minute before it dials again, so each listener must be there first.
        wait_for(lambda: ":9001" in host.run("ss", "--listening", "--tcp", "--numeric").stdout, "Yggdrasil to listen")
    target = world.b.run("yggdrasil", "-useconffile", world.b.folder / "yggdrasil.json", "-address").stdout.strip()
    return Overlay(world, target, daemons)


def wireguard(world: World) -> Overlay:
    """WireGuard does not route. Each cable has a tunnel; babeld chooses where there is a choice of relay."""
    keys = {}
    for host in world.hosts:
        private = host.run("wg", "genkey").stdout
        (host.folder / "wg.key").touch(0o600)
        (host.folder / "wg.key").write_text(private)
        keys[host] = host.run("wg", "pubkey", input=private).stdout.strip()

    daemons = []
    for host in world.hosts:
        host.forward()
        host.ip(f"address add {world.inside(host)}/32 dev lo")
        tunnels = []
        for cable in world.cables_of(host):
            other = cable.listener if host is cable.dialler else cable.dialler
            name, port = f"wg{world.number(other)}", 51820 + world.cables.index(cable)
            tunnels.append(name)
            daemons.append(host.spawn("wireguard-go", "--foreground", name))
            wait_for(host.path(f"/run/wireguard/{name}.sock").exists, "wireguard-go to start")
            host.run("wg", "set", name, "private-key", "wg.key", "listen-port", port, "peer", keys[other],
                     "allowed-ips", "0.0.0.0/0,::/0", "endpoint", f"{cable.wire[other].address}:{port}")
            host.ip(f"link set {name} up multicast on", f"address add {world.inside(host)}/32 dev {name}",
                    f"address add fe80::{world.number(host)}/64 dev {name}")
            if len(world.relays) < 2:
                host.ip(f"route add {world.inside(other) if host in world.relays else '10.77.0.0/24'} dev {name}")
        if len(world.relays) >= 2:
            daemons.append(host.spawn("babeld", "-c", "/dev/null", "-C", "redistribute local ip 10.77.0.0/24",
                                      "-C", "redistribute local deny", "-S", "babel.state", *tunnels))
    return Overlay(world, world.inside(world.b), daemons)


CONTENDERS: dict[str, Callable[[World], Overlay]] = {
    "shoal": shoal, RELEASE: released_shoal,
    "nebula": nebula, "tinc": tinc, "yggdrasil": yggdrasil, "wireguard-go": wireguard,
}
PEERS = [name for name in CONTENDERS if name not in ("shoal", RELEASE)]
