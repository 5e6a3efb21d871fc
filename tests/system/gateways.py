"""Routers that forward ports on request: the real miniupnpd and libupnp, and mocks that say what a test wants."""

import contextlib
import ctypes.util
import re
import select
import shutil
import socket
import struct
import sys
import threading
from pathlib import Path

import pytest

from lab import stop, wait_for

PCP_PORT, SSDP_PORT, HTTP_PORT = 5351, 1900, 5000
SSDP_GROUP = "239.255.255.250"


class Miniupnpd:
    """Serves one protocol on a NAT router of the lab."""

    def __init__(self, outside, inside, protocol, lifetime=3600):
        self.program = shutil.which("miniupnpd") or pytest.skip("miniupnpd is missing: scripts/test unpacks it")
        self.host = outside.host
        self.process = None
        self.config = self.host.folder / "miniupnpd.conf"
        self.config.write_text("".join(f"{key}={value}\n" for key, value in {
            "ext_ifname": outside.name, "listening_ip": inside.name, "http_port": HTTP_PORT, "secure_mode": "yes",
            "enable_upnp": "yes" if protocol == "UPnP" else "no",
            "enable_natpmp": "no" if protocol == "UPnP" else "yes",
            "min_lifetime": 1, "max_lifetime": lifetime, "uuid": "5c0a1000-0000-4000-8000-000000000001",
            "upnp_table_name": "upnp", "upnp_nat_table_name": "upnp", "upnp_forward_chain": "allowed",
            "upnp_nat_chain": "mapped", "upnp_nat_postrouting_chain": "peers"}.items()))
        self.port = SSDP_PORT if protocol == "UPnP" else PCP_PORT
        self.host.nft("insert rule ip nat passing ct status dnat accept")
        if protocol == "NAT-PMP":
            # One setting turns on both, so PCP is kept from it. Its first byte is the version.
            inside.drop_incoming(f"udp dport {PCP_PORT} @th,64,8 2")
        self.start()

    def start(self):
        """With no mappings, as after a power cut."""
        self.host.nft("""
            table inet upnp
            delete table inet upnp
            table inet upnp {
                chain allowed {
                }
                chain mapped {
                }
                chain peers {
                }
                chain arriving {
                    type nat hook prerouting priority dstnat
                    jump mapped
                }
            }""")
        self.process = self.host.spawn(self.program, "-d", "-f", self.config, "-P", "/run/miniupnpd.pid")
        wait_for(self._listens, "miniupnpd to listen")

    def _listens(self):
        if "Minimum lifetime (120)" in (self.host.folder / "miniupnpd.log").read_text():
            pytest.skip("this miniupnpd gives no lease under 2 minutes")
        return f":{self.port} " in self.host.run("ss", "-lun").stdout

    def restart(self):
        stop(self.process)
        self.start()

    def forwards_to(self, address):
        return f" {address}:" in self.host.run("nft", "list", "chain", "inet", "upnp", "mapped").stdout


def serve_libupnp(inside, outside_address):
    """Gives a function that lists the actions that it has been asked for."""
    ctypes.util.find_library("upnp") or pytest.skip("libupnp is missing: scripts/test installs it")
    log = inside.host.folder / "libupnp.log"
    inside.host.spawn(sys.executable, Path(__file__).with_name("libupnp_device.py"), inside.name, outside_address,
                      log=log)
    wait_for(lambda: "ready" in log.read_text(), "libupnp to listen")
    return lambda: log.read_text().split()[1:]


class MappingTable:
    """The UPnP actions of a mock router. `quirk` takes the table, a port and a lease, and may refuse to add that."""

    def __init__(self, quirk=lambda *_: None, lacks=()):
        self.entries = {}  # The inside host and port, by the outside port.
        self.added = 0
        self._quirk, self._lacks = quirk, lacks

    def __call__(self, request):
        """Gives an error code, or else the fields of the answer."""
        text = request.decode()
        action, fields = re.search(r'#(\w+)"', text)[1], dict(re.findall(r"<New(\w+)>([^<]*)", text))
        port = int(fields.get("ExternalPort", 0))
        if action in self._lacks:
            return 401
        if action == "AddPortMapping":
            owner = fields["InternalClient"], int(fields["InternalPort"])
            if error := self._quirk(self.entries, port, int(fields["LeaseDuration"])):
                return error
            if self.entries.setdefault(port, owner) != owner:
                return 718
            self.added += 1
        elif action != "GetExternalIPAddress" and port not in self.entries:
            return 714
        elif action == "DeletePortMapping":
            del self.entries[port]
        elif action == "GetSpecificPortMappingEntry":
            return dict(zip(("InternalClient", "InternalPort"), self.entries[port]))
        return {}


class MockGateway:
    """While entered, answers on a host. Each handler takes a request and gives a list of answers.

    Given a `group_on` interface, it hears searches only by multicast.
    """

    def __init__(self, host, pcp=None, ssdp=None, http=None, group_on=None):
        self.requests = []
        self._handlers = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve)
        for handler, port in (pcp, PCP_PORT), (ssdp, SSDP_PORT), (http, HTTP_PORT):
            if handler:
                server = host.socket(socket.AF_INET, socket.SOCK_STREAM if port == HTTP_PORT else socket.SOCK_DGRAM)
                joins = group_on and port == SSDP_PORT
                server.bind((SSDP_GROUP if joins else "", port))
                if joins:
                    server.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP,
                                      struct.pack("4s4s", *map(socket.inet_aton, (SSDP_GROUP, group_on.address))))
                if port == HTTP_PORT:
                    server.listen()
                self._handlers[server] = handler

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        for server in self._handlers:
            server.close()

    def _serve(self):
        while not self._stopping.is_set():
            for server in select.select(list(self._handlers), [], [], 0.05)[0]:
                with contextlib.suppress(OSError):
                    self._answer(server)

    def _answer(self, server):
        if server.type == socket.SOCK_DGRAM:
            request, client = server.recvfrom(4096)
            self.requests.append(request)
            for answer in self._handlers[server](request):
                server.sendto(answer, client)
            return
        with server.accept()[0] as connection:
            connection.settimeout(5)
            self.requests.append(request := connection.recv(4096))
            for answer in self._handlers[server](request):
                connection.sendall(answer)
