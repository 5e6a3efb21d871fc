"""Wires between hosts, and their faults."""

import dataclasses
import ipaddress
import itertools

from .host import Host


@dataclasses.dataclass
class Interface:
    host: Host
    name: str
    address: str = ""
    address6: str = ""

    def drop_incoming(self, *matches: str) -> None:
        """Silently drops what arrives and fits any of the nftables `matches`; "" fits all. Replaces earlier faults.

        The fault is at the receiving end because a sender's kernel would report it to the sending program.
        """
        table = f"netdev faults_{self.name}"
        rules = "".join(f"{match} drop\n" for match in matches)
        self.host.nft(f"table {table}\ndelete table {table}\ntable {table} {{\n"
                      f"chain arriving {{\ntype filter hook ingress device {self.name} priority 0\n{rules}}}\n}}")

    def route_by(self, gateway: str, metric: int = 0) -> None:
        self.host.ip(f"route replace default via {gateway} dev {self.name} metric {metric}")

    def send_singly(self) -> None:
        """Has the kernel split offloaded batches before the wire, so that faults and captures meet real datagrams."""
        self.host.run("ethtool", "--offload", self.name, "tx", "off")


class Segment:
    """A cable or a switched network. `segment[host]` is that host's interface on it.

    Hosts are numbered from 1 in the order of their coming. Without subnets they have only IPv6 link-local addresses.
    """

    def __init__(self, subnet: str | None, subnet6: str | None, switch: Host | None = None) -> None:
        self._subnets = [ipaddress.ip_network(text) for text in (subnet, subnet6) if text]
        self._switch = switch
        self._interfaces: dict[Host, Interface] = {}
        self._numbered = 0
        if switch:
            switch.sysctl({"net.ipv6.conf.default.disable_ipv6": 1})
            switch.ip("link add switch up type bridge mcast_snooping 0")

    def __getitem__(self, host: Host) -> Interface:
        return self._interfaces[host]

    @property
    def interfaces(self) -> list[Interface]:
        return list(self._interfaces.values())

    def join(self, one: Host, other: Host) -> None:
        """Makes this segment a cable between two hosts."""
        near, far = one.next_interface_name(), other.next_interface_name()
        one.ip(f"link add {near} type veth peer name {far} netns {other.namespace}")
        self._configure(Interface(one, near))
        self._configure(Interface(other, far))

    def join_through(self, one: Host, other: Host, middle: Host) -> list[str]:
        """As `join`, but cut in two at `middle`. Gives the interfaces there, for something to pass frames between."""
        ports = []
        middle.sysctl({"net.ipv6.conf.default.disable_ipv6": 1})
        for host in (one, other):
            ports.append(middle.next_interface_name())
            end = Interface(host, host.next_interface_name())
            middle.ip(f"link add {ports[-1]} up type veth peer name {end.name} netns {host.namespace}")
            self._configure(end)
        self.send_singly()
        return ports

    def attach(self, host: Host, gateway: Host | None = None, name: str | None = None) -> Interface:
        """Plugs a host into the switch, with a default route if `gateway` is given."""
        assert self._switch, "a cable has only two ends"
        port, interface = self._switch.next_interface_name(), Interface(host, name or host.next_interface_name())
        self._switch.ip(f"link add {port} up master switch type veth peer name {interface.name} netns {host.namespace}")
        self._configure(interface)
        if gateway:
            for address in filter(None, (self[gateway].address, self[gateway].address6)):
                interface.route_by(address)
        return interface

    def detach(self, host: Host) -> None:
        host.ip(f"link delete {self._interfaces.pop(host).name}")

    def drop(self, *matches: str) -> None:
        """As Interface.drop_incoming, in every direction."""
        for interface in self.interfaces:
            interface.drop_incoming(*matches)

    def cut(self) -> None:
        """Drops everything, while the interfaces stay up."""
        self.drop("")

    def lose(self, percent: int) -> None:
        """Drops that share of the UDP datagrams in each direction."""
        self.send_singly()
        self.drop(f"meta l4proto udp numgen random mod 100 < {percent}")

    def drop_over(self, size: int) -> None:
        """Drops IP packets of more than `size` bytes, and sends no ICMP error."""
        self.send_singly()
        self.drop(f"meta length > {size}")

    def slow_to(self, rate: str, queue: str) -> None:
        """Limits what the switch sends to each host. Both are in tc's words, such as "2mbit" and "1s"."""
        assert self._switch, "a sender's own queue would hold the sender back"
        self.send_singly()
        for port in self._switch.bytes_sent().keys() - {"lo", "switch"}:
            self._switch.run("tc", "qdisc", "add", "dev", port, "root", "tbf", "rate", rate, "burst", "4k",
                             "latency", queue)

    def use_congestion_control(self, name: str) -> None:
        """For TCP across this segment, in place of this machine's default. A program can still choose its own."""
        for interface, subnet in itertools.product(self.interfaces, self._subnets):
            interface.host.ip(f"route replace {subnet} dev {interface.name} congctl {name}")

    def mend(self) -> None:
        self.drop()

    def send_singly(self) -> None:
        for interface in self.interfaces:
            interface.send_singly()

    def _configure(self, interface: Interface) -> None:
        self._numbered += 1
        interface.host.ip(f"link set {interface.name} up")
        for subnet in self._subnets:
            address = str(subnet[self._numbered])
            interface.host.add_address(f"{address}/{subnet.prefixlen}", interface.name)
            if subnet.version == 4:
                interface.address = address
            else:
                interface.address6 = address
        self._interfaces[interface.host] = interface


def masquerade(outside: Interface, symmetric: bool = False) -> None:
    """Makes a host a NAT router with no hairpin: a port-restricted cone, or a symmetric one.

    The input chain must drop what comes unasked. Else conntrack keeps an entry for it, and moves the inside host's
    mapping to another port.
    """
    outside.host.forward()
    outside.host.nft(f"""
        table ip nat {{
            chain leaving {{
                type nat hook postrouting priority srcnat
                oifname {outside.name} masquerade {"fully-random" if symmetric else ""}
            }}
            chain unasked {{
                type filter hook input priority filter
                iifname {outside.name} ct state new drop
            }}
            chain passing {{
                type filter hook forward priority filter
                iifname {outside.name} ct state new drop
            }}
        }}""")
