"""Networks with IPv6 alone, from which IPv4 is reached through NAT64. tayga translates, and dnsmasq is the DNS64.

    laptop -- carrier (NAT64) --+-- server        the Internet here has IPv4 alone
       '. . . home (NAT) -------+-- site

tayga refuses the ranges for documentation under the well-known prefix, so the Internet has ordinary addresses. It
leads nowhere.
"""

import contextlib
import ipaddress
import shutil
import socket

import pytest
from office import findings, masquerade_overlay

from lab import PORT, Capture, Pinger, holds, ping, transfer, udp_listener, udp_sender, wait_for
from lab.network import masquerade

WELL_KNOWN = "64:ff9b::/96"
SECRET = b"the swallow flies at midnight"


def synthesise(prefix, address):
    """RFC 6052, section 2.2."""
    network = ipaddress.ip_network(prefix)
    octets = network.network_address.packed[:network.prefixlen // 8] + socket.inet_aton(address)
    if network.prefixlen < 96:
        octets = octets[:8] + b"\0" + octets[8:]
    return str(ipaddress.ip_address(octets.ljust(16, b"\0")))


def start_tayga(host, device, settings, *routes):
    program = shutil.which("tayga") or pytest.skip("tayga is missing: scripts/test unpacks it")
    config = host.folder / "tayga.conf"
    config.write_text(f"tun-device {device}\n{settings}\n")
    host.run(program, "--config", config, "--mktun")
    host.spawn(program, "--config", config, "--nodetach")
    host.ip(f"link set {device} up", *(f"{route} dev {device}" for route in routes))
    wait_for(lambda: "LOWER_UP" in host.ip(f"link show {device}"), "tayga to attach")


class Carrier:
    """An IPv6 network with NAT64, on the Internet."""

    def __init__(self, lab, internet, prefix=WELL_KNOWN, name="carrier", network="2001:db8:5::"):
        self.host, self.prefix, self.network = lab.host(name), prefix, network
        masquerade(internet.attach(self.host))
        self.lan = lab.lan(None, self.host, subnet6=f"{network}/64")
        self.address = self.lan[self.host].address6
        start_tayga(self.host, "nat64",
                    f"prefix {prefix}\nipv4-addr 192.168.255.1\nipv6-addr 2001:db8:ffff::1\n"
                    "dynamic-pool 192.168.255.0/24", f"route add {prefix}", "route add 192.168.255.0/24")

    def serve_names(self, **names):
        """Each of these has only an A record in `example.org`, to which a DNS64 adds the AAAA record."""
        records = [(f"{name}.example.org", address) for name, address in names.items()]
        records += [("ipv4only.arpa", "192.0.0.170"), ("ipv4only.arpa", "192.0.0.171")]
        self.host.spawn("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--log-queries",
                        *(f"--host-record={name},{address},{synthesise(self.prefix, address)}"
                          for name, address in records))
        wait_for(lambda: ":53 " in self.host.run("ss", "-lun").stdout, "dnsmasq to listen")

    def admit(self, host, name_server=None):
        host.path("/etc/resolv.conf").write_text(f"nameserver {name_server or self.address}\n")
        return self.lan.attach(host, gateway=self.host)

    def start_clat(self, host, masqueraded=False):
        """The translator has an address of its own on the LAN, or else hides behind the host's."""
        own, uplink = "fd64::1" if masqueraded else f"{self.network}c1a7", self.lan[host].name
        host.sysctl({"net.ipv6.conf.all.forwarding": 1, f"net.ipv6.conf.{uplink}.proxy_ndp": 1,
                     f"net.ipv6.neigh.{uplink}.proxy_delay": 0})
        if masqueraded:
            host.nft(f"table ip6 clat {{\nchain leaving {{\ntype nat hook postrouting priority srcnat\n"
                     f"ip6 saddr {own} masquerade\n}}\n}}")
        else:
            host.ip(f"neighbour add proxy {own} dev {uplink}")
        start_tayga(host, "clat", f"prefix {self.prefix}\nipv4-addr 192.0.0.2\nipv6-addr {self.network}c1a8\n"
                    f"map 192.0.0.1 {own}", "address add 192.0.0.1/32", f"route add {own}",
                    "route add default metric 2048 mtu 1260")


class Scene:
    def __init__(self, lab, prefix=WELL_KNOWN):
        host, self.mover, self.site = lab.hosts("server", "laptop", "site")
        self.internet = lab.lan("11.0.0.0/24", host, self.site)
        self.address, self.site_address = self.internet[host].address, self.internet[self.site].address
        self.carrier = Carrier(lab, self.internet, prefix)
        self.endpoint = f"[{synthesise(prefix, self.address)}]:{PORT}"
        self.mesh = lab.mesh(discovery={"lan": False})
        self.server = self.mesh.add(host)

    def start(self, peer=None, **settings):
        self.laptop = self.mesh.add(self.mover, peers=[peer or self.address], **settings)
        self.mesh.start()
        self.laptop.wait_to_reach(self.server)

    def offer_exit(self):
        self.server.host.forward()
        masquerade_overlay(self.server.host)
        self.server.shoal("subnet", "add", "server", "0.0.0.0/0")

    def seen_as(self):
        """The address from which the site sees the laptop's IPv4 come."""
        wait_for(lambda: ping(self.mover, self.site_address, 0.3), "the site to answer")
        with udp_listener(self.site, self.site_address) as listener, udp_sender(self.mover, listener) as sender:
            sender.send(b"who am I?")
            return listener.recvfrom(100)[1][0]


@pytest.fixture
def scene(lab):
    """With the laptop on the carrier's network, where no name server runs yet."""
    made = Scene(lab)
    made.carrier.admit(made.mover)
    return made


@pytest.mark.parametrize("prefix", [WELL_KNOWN, "3fff:64::/32", "2001:db8:64:100::/56", "2001:db8:64:64::/64"])
def test_a_peer_with_an_ipv4_address_is_reached(lab, prefix):
    scene = Scene(lab, prefix)
    scene.carrier.serve_names()
    scene.carrier.admit(scene.mover)
    scene.start()
    scene.laptop.wait_for_link(scene.server, transport="udp", endpoint=scene.endpoint)
    transfer(scene.mover, scene.server.host, scene.server.address, 300_000)


def test_a_name_with_only_an_a_record_is_reached(scene):
    scene.carrier.serve_names(server=scene.address)
    scene.start("server.example.org")


def test_so_is_one_that_no_dns64_has_seen(scene):
    scene.carrier.serve_names()
    scene.mover.path("/etc/hosts").write_text(f"{scene.address} server.example.org\n")
    scene.start("server.example.org")


def test_tcp_passes_where_the_translator_blocks_udp(scene):
    scene.carrier.serve_names()
    scene.carrier.lan[scene.carrier.host].drop_incoming(f"ip6 daddr {WELL_KNOWN} meta l4proto udp")
    scene.start()
    scene.laptop.wait_for_link(scene.server, transport="tcp", endpoint=scene.endpoint)
    transfer(scene.mover, scene.server.host, scene.server.address, 300_000)


def test_a_token_with_an_ipv4_address_works(scene):
    scene.carrier.serve_names()
    scene.server.start()
    token = scene.server.shoal("invite", "laptop", "--endpoint", scene.address).stdout.strip()
    laptop = scene.mesh.outsider(scene.mover)
    laptop.shoal("join", token, "--no-up")
    laptop.start()
    laptop.wait_to_reach(scene.server)


def test_a_name_server_that_comes_late_is_asked_again(scene):
    laptop = scene.mesh.add(scene.mover, peers=[scene.address])
    with Capture(scene.mover, "eth0") as lan:
        scene.mesh.start()
        wait_for(lambda: lan.saw(b"ipv4only"), "the first look-up")
    scene.carrier.serve_names()
    laptop.wait_to_reach(scene.server)


def test_a_machine_that_has_ipv4_looks_for_no_prefix(lab):
    host, router = lab.hosts("laptop", "router")
    lan = lab.lan("192.168.1.0/24", router, subnet6="2001:db8:1::/64")
    lan.attach(host, gateway=router)
    host.path("/etc/resolv.conf").write_text(f"nameserver {lan[router].address6}\n")
    with Capture(host, "eth0") as wire:
        lab.mesh().add(host).start()
        holds(lambda: not wire.saw(b"ipv4only"), "the prefix is not asked for", 1)
        host.ip("route delete default")
        wait_for(lambda: wire.saw(b"ipv4only"), "the prefix to be asked for")


@pytest.mark.parametrize("exit", ["", "server"])
def test_a_link_moves_between_ipv4_and_two_translators(lab, exit):
    scene = Scene(lab)
    router = lab.host("home")
    scene.internet.attach(router)
    home = lab.nat(router, scene.internet, "192.168.1.0/24", scene.mover)
    other = Carrier(lab, scene.internet, "2001:db8:64::/96", "other", "2001:db8:6::")
    scene.offer_exit()
    scene.start(subnets={"exit": exit})
    with Pinger(scene.mover, scene.server.address) as pinger:
        left = home
        for carrier in scene.carrier, other:
            carrier.serve_names()
            left.detach(scene.mover)
            carrier.admit(scene.mover)
            pinger.wait_for_answers()
            left = carrier.lan
        left.detach(scene.mover)
        home.attach(scene.mover, gateway=router)
        pinger.wait_for_answers()
    scene.laptop.wait_for_link(scene.server, endpoint=f"{scene.address}:{PORT}")


@pytest.mark.parametrize("name_server", [None, "fe80::53%eth0"], ids=["global", "link-local"])
def test_the_prefix_is_learnt_while_the_exit_is_still_out_of_reach(lab, name_server):
    scene = Scene(lab)
    scene.carrier.host.add_address("fe80::53/64", scene.carrier.lan[scene.carrier.host].name)
    scene.carrier.serve_names()
    scene.carrier.admit(scene.mover, name_server)
    scene.offer_exit()
    scene.start(subnets={"exit": "server"})
    assert scene.seen_as() == scene.address


@pytest.mark.parametrize("transport, masqueraded", [("udp", False), ("tcp", False), ("udp", True)])
def test_links_through_a_clat_outlast_the_choice_of_an_exit(scene, transport, masqueraded):
    """No name server tells the prefix, so the CLAT is the only way."""
    scene.carrier.start_clat(scene.mover, masqueraded)
    scene.mover.sysctl({"net.ipv4.conf.all.rp_filter": 1})
    if transport == "tcp":
        scene.carrier.lan[scene.carrier.host].drop_incoming(f"udp dport {PORT}")
    scene.offer_exit()
    scene.start()
    assert scene.seen_as() == scene.internet[scene.carrier.host].address
    scene.laptop.shoal("exit", "server")
    assert scene.seen_as() == scene.address
    transfer(scene.mover, scene.site, scene.site_address, 300_000)
    scene.laptop.wait_for_link(scene.server, transport=transport, endpoint=f"{scene.address}:{PORT}")


def test_a_clat_may_start_after_the_exit_is_set_and_carries_what_is_excluded(scene):
    scene.offer_exit()
    laptop = scene.mesh.add(scene.mover, peers=[scene.address],
                            subnets={"exit": "server", "exclude": [f"{scene.site_address}/32"]})
    scene.mesh.start()
    scene.carrier.start_clat(scene.mover)
    laptop.wait_to_reach(scene.server)
    assert scene.seen_as() == scene.internet[scene.carrier.host].address


def test_doctor_takes_a_clat_for_no_vpn(scene):
    scene.carrier.start_clat(scene.mover)
    scene.start()
    assert "another VPN" not in findings(scene.laptop, "route")


def test_nothing_else_goes_round_the_exit_by_a_clat_even_once_the_daemon_is_killed(lab, scene):
    scene.carrier.start_clat(scene.mover)
    scene.offer_exit()
    scene.start(subnets={"exit": "server"})
    laptop, container = scene.mover, lab.host("container")
    lab.lan("172.17.0.0/16", laptop, subnet6="fd17::/64").attach(container, gateway=laptop)
    laptop.forward()
    translated = synthesise(WELL_KNOWN, scene.site_address)

    def send(host, target, device=b"", source=("", 0)):
        family = socket.AF_INET6 if ":" in target else socket.AF_INET
        with host.socket(family, socket.SOCK_DGRAM) as sender, contextlib.suppress(OSError):
            sender.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device)
            sender.bind(source)
            sender.sendto(SECRET, (target, 9))

    def try_to_leak():
        for device in b"", b"clat":
            for source in ("", 0), ("192.0.0.1", 0), ("192.0.0.1", PORT):
                send(laptop, scene.site_address, device, source)
        for host in laptop, container:
            send(host, scene.site_address)
            send(host, translated)
        return not lan.saw(SECRET)

    with Capture(laptop, "eth0") as lan, Capture(scene.site) as site:
        holds(try_to_leak, "nothing had left in the clear", 1.5, 0.3)
        wait_for(lambda: site.saw(SECRET), "ordinary traffic to take the exit")
        scene.laptop.kill()
        holds(try_to_leak, "nothing had left in the clear", 1.5, 0.3)
        scene.laptop.shoal("down")
        wait_for(lambda: send(laptop, scene.site_address, b"clat") or lan.saw(SECRET), "the same to leave without it")
