"""The nftables examples do what they say.

    admin --+-- gateway -- printer        the printer has no route to the mesh
    clerk --+
"""

import socket
from pathlib import Path

from lab import ping, wait_for

EXAMPLES = Path(__file__).parents[2] / "examples"


def connects(client, server, address, port):
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with server.socket(family) as listener, client.socket(family) as connection:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((address, port))
        listener.listen()
        connection.settimeout(10)
        return connection.connect_ex((address, port)) == 0


def test_masquerading_and_limits_by_group(lab):
    mesh = lab.fixed_mesh(subnets={"accept": True})
    gateway, admin = mesh.add(lab.host("gateway")), mesh.add(lab.host("admin"))
    clerk, printer = mesh.add(lab.host("clerk"), group="staff"), lab.host("printer")
    office = lab.lan("192.168.50.0/24", gateway.host, printer)
    lab.chain([admin, gateway, clerk])
    gateway.host.forward()
    gateway.shoal("subnet", "add", "gateway", "192.168.50.0/24")
    mesh.start()
    for member in admin, clerk:
        member.wait_to_reach(gateway)
        wait_for(lambda: "shoal0" in member.host.ip("route show table all root 192.168.50.0/24"), "the route")
    assert not ping(admin.host, office[printer].address, 0.3)

    site = gateway.address6.rsplit(":", 3)[0]
    for _ in "loaded", "loaded again":
        gateway.host.run("nft", "-f", EXAMPLES / "masquerade.nft")
        gateway.host.nft((EXAMPLES / "groups.nft").read_text().replace("fd00:0:0", site))
    targets = [(printer, office[printer].address), (gateway.host, gateway.address), (gateway.host, gateway.address6)]
    for server, address in targets:
        assert connects(admin.host, server, address, 22)
        assert connects(clerk.host, server, address, 443)
        assert not connects(clerk.host, server, address, 22)
    assert "has a rule that rewrites" in gateway.shoal("doctor").stdout

    printer.ip(f"route add 10.77.0.0/16 via {office[gateway.host].address}")
    assert not ping(printer, admin.address, 0.3)
