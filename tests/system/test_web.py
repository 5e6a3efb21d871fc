"""Networks that let only the web out: WebSocket over TLS, directly, through proxies, and behind a web server.

    laptop -- router --+-- vps         the router is a NAT and a firewall, and may run a proxy
                       +-- site
"""

import contextlib
import json
import ssl
from concurrent.futures import ThreadPoolExecutor
from signal import SIGKILL
from urllib.parse import quote

import pytest
import websocket

import web
from lab import SHOAL, Capture, Pinger, Stopwatch, holds, ping, stop, transfer, udp_listener, udp_sender, wait_for
from lab.users import NOBODY, as_user, public_copy

NAME = "vps.example.org"


class Office:
    """Nobody has joined or started yet but the server. Only the router knows the server's name."""

    def __init__(self, lab, *rules, **server_tcp):
        self.router, vps, laptop, self.site = lab.hosts("router", "vps", "laptop", "site")
        self.internet = lab.lan("11.0.0.0/24", self.router, vps, self.site)
        self.lan = lab.nat(self.router, self.internet, "192.168.7.0/24", laptop)
        web.pass_only(self.router, *rules)
        self.address = self.internet[vps].address
        self.teach_name(self.router)
        self.mesh = lab.mesh(discovery={"lan": False})
        self.vps = self.mesh.add(vps, tcp=server_tcp or {"listen_443": True})
        self.vps.start()
        self.host = laptop

    def teach_name(self, host):
        with host.path("/etc/hosts").open("a") as hosts:
            hosts.write(f"{self.address} {NAME}\n")

    def proxy(self, password=None):
        user = f"{web.USER}:{quote(password)}@" if password else ""
        return f"http://{user}{self.lan[self.router].address}:{web.PROXY_PORT}"

    def add_laptop(self, peer=None, **options):
        return self.mesh.add(self.host, peers=[peer or self.address], **options)

    def token(self, *options):
        return self.vps.shoal("invite", "laptop", *options).stdout.strip()


def links_in_time(laptop, vps, figure, transport="wss"):
    watch = Stopwatch()
    laptop.start()
    laptop.wait_to_reach(vps)
    figure("Link where only the web gets out", watch.seconds, 10)
    assert laptop.links()["vps"]["transport"] == vps.wait_for_link(laptop)["transport"] == transport


def transports_finding(member):
    findings = json.loads(member.shoal("doctor", "--json", check=False).stdout)
    return next(finding for finding in findings if finding["check"] == "transports")


def test_a_firewall_that_passes_only_real_tls(lab, figure):
    office = Office(lab, *web.REAL_TLS)
    laptop = office.add_laptop()
    links_in_time(laptop, office.vps, figure)
    transfer(laptop.host, office.vps.host, office.vps.address, 20_000_000)
    transfer(office.vps.host, laptop.host, laptop.address, 20_000_000)
    assert transports_finding(laptop)["text"] == \
        f"{office.address}:7462 answers by TLS 443, but not by UDP 7462, TCP 7462, TCP 443"

    office.vps.stop()
    office.vps.start()
    laptop.wait_to_reach(office.vps)
    web.pass_only(office.router, "accept")
    laptop.wait_for_link(office.vps, 90, transport="udp")


def test_a_live_link_moves_to_tls_when_all_else_is_closed(lab, figure):
    office = Office(lab, "accept")
    laptop = office.add_laptop()
    laptop.start()
    laptop.wait_for_link(office.vps, transport="udp")
    with Pinger(laptop.host, office.vps.address) as pinger:
        pinger.wait_for_answers()
        watch = Stopwatch()
        web.pass_only(office.router, *web.REAL_TLS)
        laptop.wait_for_link(office.vps, transport="wss")
        pinger.wait_for_answers()
    figure("Traffic back by TLS after all else is closed", pinger.longest_gap(watch.start), 5)


@pytest.mark.parametrize("peer", [None, NAME], ids=["address", "name that only the proxy resolves"])
@pytest.mark.parametrize("proxy", ["tinyproxy", "squid with a password", "inspecting squid"])
def test_nothing_leaves_but_by_a_proxy(lab, figure, proxy, peer):
    office = Office(lab)
    password = web.PASSWORD if "password" in proxy else None
    if proxy == "tinyproxy":
        web.start_tinyproxy(office.router)
    else:
        log = web.start_squid(office.router, password=bool(password), inspecting="inspecting" in proxy)
    laptop = office.add_laptop(peer, tcp={"proxy": office.proxy(password)})
    links_in_time(laptop, office.vps, figure)
    transfer(laptop.host, office.vps.host, office.vps.address, 5_000_000)
    transfer(office.vps.host, laptop.host, laptop.address, 5_000_000)
    assert not laptop.status()["warnings"]
    assert "answers by TLS 443 through the proxy" in transports_finding(laptop)["text"]
    if "inspecting" in proxy:
        laptop.stop()
        wait_for(lambda: " GET https://" in log.read_text(), "the proxy to have read the request")


def test_a_proxy_that_restarts_is_used_again_and_one_that_is_gone_is_passed_by(lab):
    office = Office(lab)
    proxy = web.start_tinyproxy(office.router)
    laptop = office.add_laptop(tcp={"proxy": office.proxy()})
    laptop.start()
    laptop.wait_to_reach(office.vps)
    for comes_back in True, False:
        stop(proxy, SIGKILL)
        wait_for(lambda: not laptop.links(), "the link to go with its proxy", 60)
        wait_for(lambda: any("takes no connection" in line for line in laptop.status()["warnings"]), "a warning", 60)
        if comes_back:
            proxy = web.start_tinyproxy(office.router)
        else:
            web.pass_only(office.router, *web.REAL_TLS)
        laptop.wait_to_reach(office.vps, 60)


def test_more_servers_through_one_proxy_than_there_are_ports_to_dial_from(lab):
    office = Office(lab)
    web.start_tinyproxy(office.router)
    others = [office.mesh.add(host, tcp={"listen_443": True}) for host in lab.hosts(*"abcde")]
    addresses = [office.address, *(office.internet.attach(member.host).address for member in others)]
    laptop = office.mesh.add(office.host, peers=addresses, tcp={"proxy": office.proxy()})
    office.mesh.start()
    wait_for(lambda: len(laptop.links()) == len(addresses), "a link to each")


def test_the_proxy_that_join_used_serves_the_daemon_and_its_password_stays_secret(lab):
    office = Office(lab)
    web.start_squid(office.router, password=True)
    laptop = office.mesh.outsider(office.host)
    token = office.token()
    said = []

    def run(*arguments, **options):
        result = laptop.shoal(*arguments, check=False, **options)
        said.append(result.stdout + result.stderr)
        return result

    for proxy, cause in [(office.proxy(), "wants a user name and a password"),
                         (office.proxy("hunter2-wrong"), "refuses the user name and the password"),
                         (office.proxy(web.PASSWORD).replace("http", "socks5"), "https_proxy is not used")]:
        assert cause in run("join", token, "--no-up", "--timeout", "4s", env={"https_proxy": proxy}).stderr
    right = {"HTTPS_PROXY": office.proxy(web.PASSWORD)}
    assert run("join", token, "--no-up", "--timeout", "3s", env=right | {"NO_PROXY": "11.0.0.0/8"}).returncode == 1
    assert run("join", token, "--no-up", env=right).returncode == 0
    office.mesh.members.append(laptop)
    laptop.start()
    laptop.wait_to_reach(office.vps)

    for command in ["status", "status --json", "doctor", "doctor --json", "metrics", "check", "reload", "members",
                    "set log.level debug", f"set tcp.proxy {office.proxy(web.PASSWORD)}/x"]:
        run(*command.split())
    assert "hunter2" not in "".join(said) + laptop.log.read_text()
    assert "hunter2" in laptop.config.read_text()
    found = laptop.host.run(*as_user(NOBODY), "grep", "-rsl", "hunter2", laptop.folder, f"/proc/{laptop.pid}/cmdline",
                            f"/proc/{laptop.pid}/environ", check=False)
    assert not found.stdout
    for command in "status", "hosts":
        laptop.host.run(*as_user(NOBODY), public_copy(SHOAL, laptop.host), "--dir", laptop.folder, command)

    laptop.config.chmod(0o644)
    assert "every user can read the proxy's password" in run("check").stderr
    run("set", "tcp.proxy", office.proxy("hunter2-other"))
    assert laptop.config.stat().st_mode & 0o077 == 0


def test_the_way_to_the_proxy_stays_open_under_an_exit(lab):
    """The proxy is beyond the LAN, where an exit would take ordinary traffic, and the laptop filters strictly."""
    office = Office(lab, f"tcp dport {web.PROXY_PORT} accept", f"tcp sport {web.PROXY_PORT} accept")
    web.start_tinyproxy(office.site)
    office.host.sysctl({"net.ipv4.conf.all.rp_filter": 1})
    office.vps.shoal("subnet", "add", "vps", "0.0.0.0/0")
    site = office.internet[office.site].address
    laptop = office.add_laptop(tcp={"proxy": f"http://{site}:{web.PROXY_PORT}"}, subnets={"exit": "vps"})
    office.vps.host.forward()
    for _ in range(2):
        laptop.start()
        laptop.wait_to_reach(office.vps)
        with udp_listener(office.site, site) as listener, udp_sender(laptop.host, listener) as sender:
            listener.settimeout(0.3)

            def source():
                with contextlib.suppress(OSError):
                    sender.send(b"through the exit")
                    return listener.recvfrom(99)[1][0]

            assert wait_for(source, "a datagram through the exit") == laptop.address
        laptop.kill()


@pytest.mark.parametrize("rules", [web.PORT_443, web.REAL_TLS], ids=["port 443", "real TLS"])
def test_join_with_a_default_token_works_wherever_a_member_links(lab, rules):
    office = Office(lab, *rules)
    laptop = office.mesh.outsider(office.host)
    laptop.shoal("join", office.token(), "--no-up")
    laptop.start()
    laptop.wait_to_reach(office.vps)
    assert "proxy" not in laptop.config.read_text()


def test_behind_nginx_at_a_path(lab):
    office = Office(lab, *web.REAL_TLS, listen_websocket="127.0.0.1:7480")
    office.teach_name(office.host)
    nginx = web.start_nginx(office.vps.host, web.guides_location())
    laptop = office.mesh.outsider(office.host)
    refusal = laptop.shoal("join", office.token("--endpoint", f"wss://{NAME}/wrong"), "--timeout", "2s", check=False)
    assert "opens no WebSocket at /wrong (status 404)" in refusal.stderr
    laptop.shoal("join", office.token("--endpoint", f"wss://{NAME}/shoal"), "--no-up")
    laptop.start()
    laptop.wait_to_reach(office.vps)
    transfer(office.vps.host, laptop.host, laptop.address, 20_000_000)
    assert office.vps.links()["laptop"]["endpoint"].startswith(office.internet[office.router].address + ":")
    assert office.vps.status()["nat"] == laptop.status()["nat"] == "unknown"
    assert laptop.host.run("curl", "-ks", f"https://{NAME}/").stdout == "the site"
    assert "404 Not Found" in laptop.host.run("curl", "-ks", f"https://{NAME}/shoal").stdout

    stop(nginx, SIGKILL)
    web.start_nginx(office.vps.host, web.guides_location())
    laptop.wait_to_reach(office.vps, 60)


def test_whoever_ends_the_tls_still_reads_nothing(lab):
    office = Office(lab, *web.REAL_TLS, listen_websocket="127.0.0.1:7480")
    web.start_nginx(office.vps.host, web.guides_location())
    laptop = office.add_laptop(f"wss://{office.address}/shoal")
    with Capture(office.vps.host, "lo") as behind_nginx:
        laptop.start()
        wait_for(lambda: ping(laptop.host, office.vps.address, payload=b"not in the clear"), "an answer")
    assert behind_nginx.saw(b"Upgrade: websocket")
    assert not behind_nginx.saw(b"not in the clear") and not behind_nginx.saw(b"laptop")


@pytest.mark.parametrize("scheme", ["tcp", "wss"])
def test_a_scheme_keeps_a_link_off_udp(lab, scheme):
    office = Office(lab, "accept")
    laptop = office.add_laptop(f"{scheme}://{office.address}")
    with Capture(laptop.host, office.lan[laptop.host].name) as wire:
        laptop.start()
        wait_for(lambda: ping(laptop.host, office.vps.address, payload=b"not in the clear"), "an answer")
        holds(lambda: laptop.links()["vps"]["transport"] == scheme, "the link kept its transport", 12, 1)
    assert wire.packets and not wire.saw(b"not in the clear")
    assert laptop.count("udp_datagrams_sent") == 0


def test_port_443_still_takes_the_plain_tcp_of_a_release(lab, released, figure):
    office = Office(lab, *web.PORT_443)
    links_in_time(office.add_laptop(program=released), office.vps, figure, "tcp")


def test_to_a_stranger_port_443_is_a_web_server_with_no_pages(lab):
    office = Office(lab)
    url = f"https://{office.address}"
    upgrade = ["-H", "Connection: upgrade", "-H", "Upgrade: websocket"]
    for options in [], ["--head"], ["--http1.0"], ["--data", "x"], ["--tls-max", "1.2"], upgrade:
        answer = office.site.run("curl", "-ksSiv", *options, f"{url}/shoal")
        assert answer.stdout.startswith("HTTP/1.1 404 Not Found")
        assert not any(word in (answer.stdout + answer.stderr).lower().replace("/shoal", "")
                       for word in ("shoal", "beast", "boost", "vps"))
    with office.site.entered():
        stranger = websocket.create_connection(url.replace("https", "wss"), timeout=30, http_no_proxy=["*"],
                                               header=["X-Forwarded-For: 192.0.2.9"],
                                               sslopt={"cert_reqs": ssl.CERT_NONE})
    assert "beast" not in str(stranger.headers).lower()
    stranger.send_binary((800).to_bytes(2) + bytes([1, 1]) + bytes(798))
    with pytest.raises((ConnectionResetError, ssl.SSLError, websocket.WebSocketConnectionClosedException)):
        stranger.recv()
    assert office.vps.count("tcp_closed_idle") == 1


def test_a_forwarded_address_is_not_believed_on_port_443(lab):
    """Here nginx has ended one TLS connection and made another, and its header is to be ignored."""
    office = Office(lab, *web.REAL_TLS)
    location = web.guides_location().replace("http://127.0.0.1:7480", f"https://{office.address}")
    web.start_nginx(office.site, location)
    site = office.internet[office.site].address
    laptop = office.add_laptop(f"wss://{site}/shoal")
    laptop.start()
    assert office.vps.wait_for_link(laptop)["endpoint"].startswith(f"{site}:")


def test_doctor_says_what_to_set_when_no_transport_works(lab):
    office = Office(lab)
    laptop = office.add_laptop()
    laptop.start()
    finding = transports_finding(laptop)
    assert finding["level"] == "warning" and "none of UDP 7462, TCP 7462, TCP 443, TLS 443" in finding["text"]
    assert "set tcp.listen_443 true" in finding["next"] and "set tcp.proxy" in finding["next"]
    web.start_squid(office.router, password=True)
    laptop.shoal("set", "tcp.proxy", office.proxy())
    assert "wants a user name and a password" in transports_finding(laptop)["text"]
    laptop.shoal("set", "tcp.proxy", office.proxy(web.PASSWORD))
    laptop.wait_to_reach(office.vps, 60)


@pytest.mark.parametrize("first", ["any", "link-local"])
def test_all_who_join_at_once_on_the_lan_of_an_inviter_without_beacons_link(lab, first):
    inviter, *hosts = lab.hosts("inviter", *(f"w{number}" for number in range(8)))
    lan = lab.lan("192.168.9.0/24", inviter, *hosts)
    mesh = lab.mesh()
    founder = mesh.add(inviter, discovery={"lan": False})
    founder.start()
    token = founder.shoal("invite", "w", "--uses", len(hosts)).stdout.strip()
    if first == "link-local":
        lan[inviter].drop_incoming("meta protocol ip")
    joiners = [mesh.outsider(host) for host in hosts]
    with ThreadPoolExecutor(len(joiners)) as pool:
        list(pool.map(lambda joiner: joiner.shoal("join", token, "--no-up", "--timeout", "30s"), joiners))
    lan.mend()
    mesh.start(joiners)
    for joiner in joiners:
        joiner.wait_to_reach(founder)
