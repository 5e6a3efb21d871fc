"""Two homes and no server: the router is asked for the port.

    alice -- router with miniupnpd --+-- router -- bob
                                     +-- carrier -- router with miniupnpd -- alice      carrier NAT

miniupnpd refuses the ranges for documentation, so the Internet here has ordinary addresses. It leads nowhere.
"""

import json
import socket
import struct
import time

import pytest
from gateways import HTTP_PORT, MappingTable, Miniupnpd, MockGateway, serve_libupnp

from lab import PORT, SHOAL, Stopwatch, holds, ping, transfer, wait_for

PROTOCOLS = ["PCP", "NAT-PMP", "UPnP"]
GATEWAY = "192.168.1.1"


class Home:
    def __init__(self, lab, outside, name, symmetric=False, subnet="192.168.1.0/24", laptop=None):
        self.router, self.laptop = lab.host(f"router-{name}"), laptop or lab.host(name)
        self.outside = outside.attach(self.router)
        self.lan = lab.nat(self.router, outside, subnet, self.laptop, symmetric=symmetric)
        self.address = self.lan[self.laptop].address
        self.endpoint = f"{self.outside.address}:{PORT}"

    def serve(self, protocol, **options):
        return Miniupnpd(self.outside, self.lan[self.router], protocol, **options)


@pytest.fixture
def internet(lab):
    return lab.lan("11.0.0.0/24")


@pytest.fixture
def home(lab, internet):
    return Home(lab, internet, "alice")


def start(lab, home, **options):
    member = lab.mesh(**options).add(home.laptop)
    member.start()
    return member


def mapping(member, **fields):
    """Waits until `port_mapping` in the status has these fields."""
    def found():
        now = member.status()["port_mapping"]
        return now if fields.items() <= now.items() else None

    return wait_for(found, f"a mapping with {fields}")


def finding(member, check):
    return next(row for row in json.loads(member.shoal("doctor", "--json", check=False).stdout)
                if row["check"] == check)


@pytest.mark.parametrize("symmetric", ["inviter", "joiner"])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_three_commands_connect_two_homes(lab, internet, protocol, symmetric):
    here = Home(lab, internet, "alice", symmetric == "inviter")
    there = Home(lab, internet, "bob", symmetric == "joiner", "192.168.2.0/24")
    here.serve(protocol)
    a, b = here.laptop, there.laptop

    def status(host):
        return json.loads(host.run(SHOAL, "status", "--json").stdout)

    a.run(SHOAL, "init", "alice")
    token = a.run(SHOAL, "invite", "bob").stdout
    assert f"forwards {here.endpoint} by {protocol}, unproven" in a.run(SHOAL, "status").stdout
    b.run(SHOAL, "join", token)
    wait_for(lambda: ping(a, status(b)["address"]), "alice to reach bob")
    transfer(b, a, status(a)["address"], 200_000)
    assert [(link["transport"], link["endpoint"]) for link in status(b)["links"]] == [("udp", here.endpoint)]
    wait_for(lambda: status(a)["port_mapping"]["proven"], "the mapping to be proven")
    assert "a member has come in by it" in a.run(SHOAL, "doctor", check=False).stdout


def test_an_offer_carries_the_mapping_so_two_symmetric_nats_link_directly(lab, internet):
    mesh = lab.mesh()
    hub = mesh.add(lab.host("hub"))
    peers = [internet.attach(hub.host).address]
    here, there = Home(lab, internet, "alice", True), Home(lab, internet, "bob", True, "192.168.2.0/24")
    here.serve("PCP")
    a, b = mesh.add(here.laptop, peers=peers), mesh.add(there.laptop, peers=peers)
    mesh.start()
    wait_for(lambda: b.reaches(a) and b.links().get("alice", {}).get("endpoint") == here.endpoint, "a direct link")
    mapping(a, proven=True)


def test_dialling_out_proves_nothing_and_doctor_says_what_one_neighbour_shows(lab, internet, home):
    mesh = lab.mesh()
    hub = mesh.add(lab.host("hub"))
    a = mesh.add(home.laptop, peers=[internet.attach(hub.host).address])
    home.serve("PCP")
    mesh.start()
    mapping(a, endpoint=home.endpoint)
    a.wait_for_link(hub, seen_as=home.endpoint)
    a.wait_to_reach(hub)
    assert "unproven" in finding(a, "mapping")["text"]
    text = finding(a, "nat")["text"]
    assert f"hub sees this member as {home.endpoint}" in text and "kept the port" in text
    assert hub.status()["port_mapping"]["state"] == "no_gateway"


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_port_is_given_back_when_turned_off_and_on_stopping(lab, home, protocol):
    router = home.serve(protocol)
    a = start(lab, home)
    mapping(a, protocol=protocol)
    assert router.forwards_to(home.address)

    a.configure(discovery={"port_mapping": False})
    a.shoal("reload")
    wait_for(lambda: not router.forwards_to(home.address), "the port to be given back")
    assert a.status()["port_mapping"]["state"] == "off" and home.endpoint not in a.status()["endpoints"]

    a.configure(discovery={"port_mapping": True})
    a.shoal("reload")
    mapping(a, protocol=protocol)
    assert router.forwards_to(home.address)
    assert a.stop() == 0
    assert not router.forwards_to(home.address)


def test_turned_off_it_asks_nothing(lab, home):
    with MockGateway(home.router, pcp=lambda _: [], ssdp=lambda _: []) as gateway:
        start(lab, home, discovery={"port_mapping": False})
        holds(lambda: not gateway.requests, "the gateway is not asked", 1)


def test_a_short_lease_is_renewed(lab, home):
    router = home.serve("PCP", lifetime=4)
    a = start(lab, home)
    mapping(a, protocol="PCP")
    holds(lambda: router.forwards_to(home.address), "the port is forwarded", 9, interval=0.5)
    a.kill()
    wait_for(lambda: not router.forwards_to(home.address), "the lease to run out")


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_port_is_mapped_again_after_the_router_restarts(lab, home, protocol):
    router = home.serve(protocol)
    a = start(lab, home)
    mapping(a, protocol=protocol)
    router.restart()
    if protocol == "UPnP":
        # It announces nothing that the daemon hears. A reload brings forward the renewal that is due in two minutes.
        a.shoal("reload")
    wait_for(lambda: router.forwards_to(home.address), "the port to be mapped again")


def test_a_move_maps_the_port_on_the_new_router(lab, internet, home):
    home.serve("PCP")
    a = start(lab, home)
    mapping(a, endpoint=home.endpoint)
    home.lan.detach(a.host)
    mapping(a, state="no_gateway", endpoint=None)
    cafe = Home(lab, internet, "cafe", laptop=a.host)
    router = cafe.serve("UPnP")
    # The daemon may have asked before miniupnpd listened. A new address makes this an arrival.
    a.host.add_address("192.168.1.77/24", cafe.lan[a.host].name)
    mapping(a, endpoint=cafe.endpoint, protocol="UPnP")
    assert router.forwards_to(cafe.address) and home.endpoint not in a.status()["endpoints"]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("hindrance", ["exit", "clash"])
def test_the_gateway_is_reached_past_the_meshs_own_routes(lab, internet, protocol, hindrance):
    home = Home(lab, internet, "alice", subnet="10.77.1.0/24" if hindrance == "clash" else "192.168.1.0/24")
    router = home.serve(protocol)
    mesh = lab.mesh()
    # In the clash, this member has the gateway's address.
    far = mesh.add(lab.host("far"))
    if hindrance == "exit":
        far.shoal("subnet", "add", "far", "0.0.0.0/0")
        a = mesh.add(home.laptop, subnets={"exit": "far"})
    else:
        mesh.add(lab.host("spare"))  # This one takes the overlay address that the laptop has on the LAN.
        a = mesh.add(home.laptop)
        assert far.address == home.lan[home.router].address
    a.start()
    mapping(a, protocol=protocol)
    assert a.stop() == 0
    assert not router.forwards_to(home.address)


def pcp_answer(request, address, port=PORT, lifetime=3600, epoch=1000):
    outside = bytes(10) + b"\xff\xff" + socket.inet_aton(address)
    return struct.pack("!BBxxII12x", 2, 0x81, lifetime, epoch) + request[24:42] + struct.pack("!H", port) + outside


def nat_pmp(address, lifetime=3600):
    def answer(request):
        if request[0] != 0:
            return [struct.pack("!BBHI", 0, 0x80 | request[1], 1, 0)]
        head = struct.pack("!BBHI", 0, 0x80 | request[1], 0, int(time.monotonic()))
        rest = socket.inet_aton(address) if request[1] == 0 else struct.pack("!HHI", PORT, 40000, lifetime)
        # The first is cut short, and must be passed over.
        return [head, head + rest]

    return answer


def upnp(location=f"http://{GATEWAY}:{HTTP_PORT}/root.xml", control="/control", address="11.0.0.1", filler="",
         table=lambda request: {}):
    def http(request):
        if request.startswith(b"GET"):
            return [f"HTTP/1.1 200 OK\r\n\r\n<root>{filler}<service><serviceType>urn:schemas-upnp-org:service:"
                    f"WANIPConnection:1</serviceType><controlURL>{control}</controlURL></service></root>".encode()]
        answer = table(request)
        if isinstance(answer, int):
            return [f"HTTP/1.1 500 Error\r\n\r\n<r><errorCode>{answer}</errorCode></r>".encode()]
        fields = {"ExternalIPAddress": address} | answer
        body = "".join(f"<New{name}>{value}</New{name}>" for name, value in fields.items())
        return [f"HTTP/1.1 200 OK\r\n\r\n<r>{body}</r>".encode()]

    return {"ssdp": lambda _: [f"HTTP/1.1 200 OK\r\nLocation: {location}\r\n\r\n".encode()], "http": http}


@pytest.mark.parametrize("handlers", [{"pcp": lambda request: [pcp_answer(request, "100.64.0.2")]},
                                      {"pcp": nat_pmp("100.64.0.2")}, upnp(address="100.64.0.2")], ids=PROTOCOLS)
def test_a_private_outside_address_is_named_as_the_reason(lab, home, handlers):
    with MockGateway(home.router, **handlers):
        a = start(lab, home)
        mapping(a, state="carrier_nat", endpoint=None)
    found = finding(a, "mapping")
    assert found["level"] == "warning" and "100.64.0.2 is private, so a carrier NAT" in found["text"]
    assert a.status()["endpoints"] == [f"{home.address}:{PORT}"]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_miniupnpd_behind_a_carrier_nat_gives_no_endpoint(lab, internet, protocol):
    carrier = lab.host("carrier")
    internet.attach(carrier)
    home = Home(lab, lab.nat(carrier, internet, "100.64.0.0/24"), "alice")
    home.serve(protocol)
    a = start(lab, home)
    wait_for(lambda: a.status()["port_mapping"]["state"] != "asking", "the router's answer")
    found = finding(a, "mapping")
    assert found["level"] == "warning" and "carrier NAT" in found["text"]
    assert a.status()["endpoints"] == [f"{home.address}:{PORT}"]


def test_nat_pmp_renews_the_port_that_it_was_given(lab, home):
    with MockGateway(home.router, pcp=nat_pmp("11.0.0.1", lifetime=4)) as gateway:
        mapping(start(lab, home), endpoint="11.0.0.1:40000", protocol="NAT-PMP")
        wait_for(lambda: struct.pack("!BBxxHHI", 0, 1, PORT, 40000, 3600) in gateway.requests, "a renewal")


def test_a_router_on_libupnp_is_found(lab, home):
    actions = serve_libupnp(home.lan[home.router], home.outside.address)
    a = start(lab, home)
    mapping(a, protocol="UPnP", endpoint=home.endpoint)
    assert a.stop() == 0
    assert "AddPortMapping" in actions() and actions()[-1] == "DeletePortMapping"


def test_a_router_that_hears_only_multicast_is_found_and_no_other_device_is_believed(lab, home):
    other = lab.host("other")
    impostor = upnp(location=f"http://{GATEWAY}:{HTTP_PORT}/impostor.xml")
    genuine = upnp()

    def late(request):
        time.sleep(0.3)
        return genuine["ssdp"](request)

    with (MockGateway(home.router, ssdp=late, http=genuine["http"], group_on=home.lan[home.router]) as gateway,
          MockGateway(other, **impostor, group_on=home.lan.attach(other)) as bystander):
        mapping(start(lab, home), protocol="UPnP")
    assert bystander.requests and all(request.startswith(b"M-SEARCH") for request in bystander.requests)
    assert not any(b"impostor" in request for request in gateway.requests)


@pytest.mark.parametrize("description", [
    {"location": f"http://192.168.1.3:{HTTP_PORT}/root.xml"},
    {"location": f"http://router.lan:{HTTP_PORT}/root.xml"},
    {"control": f"http://192.168.1.3:{HTTP_PORT}/control"},
    {"filler": f"<URLBase>http://192.168.1.3:{HTTP_PORT}</URLBase>"},
], ids=["location", "name", "control", "base"])
def test_whatever_host_a_router_names_only_the_gateway_is_asked(lab, home, description):
    other = lab.host("other")
    assert home.lan.attach(other).address == "192.168.1.3"
    with MockGateway(home.router, **upnp(**description)), MockGateway(other, **upnp()) as bystander:
        mapping(start(lab, home), protocol="UPnP", endpoint=f"11.0.0.1:{PORT}")
    assert not bystander.requests


def outside_port(member):
    return int(mapping(member, protocol="UPnP")["endpoint"].removeprefix("11.0.0.1:"))


@pytest.mark.parametrize("timed_lease, own_port", [(402, None), (725, None), (501, None), (None, 729), (None, 606),
                                                   (725, 718), (402, 729)])
def test_upnp_takes_another_port_and_a_permanent_lease_if_it_must(lab, home, timed_lease, own_port):
    table = MappingTable(lambda _, port, lease: port == PORT and own_port or lease and timed_lease)
    with MockGateway(home.router, **upnp(table=table)):
        port = outside_port(start(lab, home))
    assert port >= 49152 if own_port else port == PORT
    assert table.entries == {port: (home.address, PORT)}


def renew(member, table):
    """A reload brings forward the renewal that is due in two minutes."""
    before = table.added
    member.shoal("reload")
    wait_for(lambda: table.added > before, "a renewal")


@pytest.mark.parametrize("error, lacks", [(718, []), (501, []), (718, ["GetSpecificPortMappingEntry"])])
def test_a_router_that_refuses_a_renewal_keeps_one_mapping_at_one_port(lab, home, error, lacks):
    table = MappingTable(lambda entries, port, _: port in entries and error, lacks)
    with MockGateway(home.router, **upnp(table=table)):
        a = start(lab, home)
        for _ in range(3):
            assert outside_port(a) == PORT
            renew(a, table)
            assert list(table.entries) == [PORT]
        assert a.stop() == 0
    assert not table.entries


def test_a_mapping_is_found_again_after_a_crash_and_another_hosts_is_left_alone(lab, home):
    table = MappingTable(lambda entries, port, _: port in entries and 718)
    table.entries[PORT] = neighbour = "192.168.1.9", PORT
    with MockGateway(home.router, **upnp(table=table)):
        a = start(lab, home)
        port = outside_port(a)
        a.kill()
        a.start()
        assert outside_port(a) == port
        assert table.entries == {PORT: neighbour, port: (home.address, PORT)}

        # As after a restart of the router, when the neighbour asked first.
        table.entries[port] = neighbour
        renew(a, table)
        assert table.entries[port] == neighbour


def stall():
    """For longer than the daemon waits."""
    time.sleep(10.5)
    return []


@pytest.mark.parametrize("hiccup", [stall, list, lambda: [b"HTTP/1.1 503 Busy\r\n\r\n"]], ids=["slow", "cut", "busy"])
def test_one_bad_answer_does_not_end_a_lease(lab, home, hiccup):
    table, hiccups = MappingTable(), []
    router = upnp(table=table)

    def http(request):
        return hiccups.pop()() if hiccups and b"#AddPortMapping" in request else router["http"](request)

    with MockGateway(home.router, ssdp=router["ssdp"], http=http):
        a = start(lab, home)
        mapping(a, protocol="UPnP")
        hiccups.append(hiccup)
        renew(a, table)
    assert not hiccups and "no longer in use" not in a.log.read_text()


@pytest.mark.parametrize("upnp_error", [606, None])
def test_nor_does_one_silence_whatever_another_protocol_would_say(lab, home, upnp_error):
    unanswered, answered = [], []

    def pcp(request):
        if request[0] != 2 or (unanswered and unanswered.pop()):
            return []
        answered.append(request)
        return [pcp_answer(request, "11.0.0.1", port=40000, lifetime=20)]

    with MockGateway(home.router, pcp=pcp, **upnp(table=lambda _: upnp_error or {})):
        a = start(lab, home)
        mapping(a, protocol="PCP")
        unanswered += [True] * 3
        before = len(answered)
        a.shoal("reload")
        wait_for(lambda: not unanswered and len(answered) > before, "a renewal")
    assert a.log.read_text().count("the router forwards") == 1 and "no longer in use" not in a.log.read_text()


@pytest.mark.parametrize("handlers, why", [
    ({"pcp": lambda request: [pcp_answer(request, "127.0.0.1")]}, "cannot be an outside address"),
    ({"pcp": lambda request: [pcp_answer(request, "11.0.0.1", port=0)]}, "names no port"),
    ({"pcp": nat_pmp("224.0.0.1")}, "cannot be an outside address"),
    (upnp(location=f"https://{GATEWAY}/root.xml"), "description has no usable URL"),
    (upnp(control="ftp://192.168.1.3/control"), "control URL is unusable"),
    (upnp(filler=" " * 1_000_000), "too long"),
    (upnp(table=lambda _: 606), "error 606"),
    (upnp(table=MappingTable(lambda *_: 728)), "error 728"),
], ids=["loopback", "no-port", "multicast", "location", "control", "endless", "forbidden", "full"])
def test_a_lying_gateway_gets_nothing_advertised_and_nobody_else_asked(lab, home, handlers, why):
    other = lab.host("other")
    assert home.lan.attach(other).address == "192.168.1.3"
    with MockGateway(home.router, **handlers), MockGateway(other, **upnp()) as bystander:
        a = start(lab, home)
        assert why in mapping(a, state="refused")["why"]
    assert not bystander.requests
    assert a.status()["endpoints"] == [f"{home.address}:{PORT}"]


def test_a_gateway_whose_answer_never_ends_is_given_up_on(lab, home):
    def drip(_):
        yield b"HTTP/1.1 200 OK\r\nPadding: "
        for _ in range(1200):
            time.sleep(0.1)
            yield b"x"

    with MockGateway(home.router, ssdp=upnp()["ssdp"], http=drip):
        a = start(lab, home)
        wait_for(lambda: "incomplete" in (a.status()["port_mapping"].get("why") or ""), "the daemon to give up", 90)
        a.stop()


def test_each_gateway_gets_a_pcp_nonce_of_its_own_which_is_the_same_on_returning(lab, home):
    def nonce_sent_to(address):
        home.laptop.ip(f"route replace default via {address}")
        mapping(a, gateway=address, state="mapped")
        return [request[24:36] for request in gateways[address].requests if request[0] == 2][-1]

    other = lab.host("other")
    second = home.lan.attach(other).address
    gateways = {address: MockGateway(host, pcp=lambda request: [pcp_answer(request, "11.0.0.1")] * (request[0] == 2))
                for address, host in ((GATEWAY, home.router), (second, other))}
    with gateways[GATEWAY], gateways[second]:
        a = start(lab, home)
        first, elsewhere, again = map(nonce_sent_to, (GATEWAY, second, GATEWAY))
    assert first == again != elsewhere


def test_a_silent_gateway_does_not_hold_up_stopping(lab, home):
    with MockGateway(home.router, pcp=lambda request: [pcp_answer(request, "11.0.0.1")]):
        a = start(lab, home)
        mapping(a, state="mapped")
    home.lan.cut()
    a.shoal("reload")
    watch = Stopwatch()
    assert a.stop() == 0
    assert watch.seconds < 4
