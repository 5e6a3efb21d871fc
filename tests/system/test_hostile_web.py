"""TLS, HTTP and WebSocket from those who mean harm. Any certificate is accepted, so a network can pose as a server.

    member -- stranger
"""

import contextlib
import socket
import ssl
import threading

import pytest
import websocket

import web
from lab import PATIENCE, wait_for


@pytest.fixture
def pair(lab):
    host, stranger = lab.hosts("member", "stranger")
    cable = lab.link(host, stranger)
    member = lab.fixed_mesh().add(host, tcp={"listen_443": True})
    return member, cable[host].address, stranger, cable[stranger].address


@contextlib.contextmanager
def answering(host, port, answer, tls):
    """Gives the same answer to the first few callers."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*web.make_certificate(host))

    def serve():
        for _ in range(20):
            with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
                caller = stack.enter_context(listener.accept()[0])
                caller.settimeout(2)
                if tls:
                    caller = stack.enter_context(context.wrap_socket(caller, server_side=True))
                caller.recv(4096)
                caller.sendall(answer)
                caller.recv(4096)

    with host.socket() as listener:
        listener.bind(("", port))
        listener.listen()
        server = threading.Thread(target=serve)
        server.start()
        try:
            yield
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            server.join(PATIENCE)


@pytest.mark.parametrize("answer, status", [
    (b"HTTP/1.1 200 OK\r\nContent-Length: 1000000000000000\r\n\r\nx", 200),
    (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nfffffffffffffff\r\nx", 200),
    (b"HTTP/1.1 404 Not Found\r\nContent-Length: 99999\r\n\r\n" + bytes(99999), 404),
    (b"HTTP/1.1 101 Switching\r\nContent-Length: 1000000000000000\r\n\r\nx", None),
], ids=["huge length", "huge chunk", "large page", "false upgrade"])
def test_no_answer_of_a_server_ends_the_daemon(pair, answer, status):
    member, _, stranger, address = pair
    member.add_peer(f"wss://{address}")
    with answering(stranger, 443, answer, tls=True):
        member.start()
        wait_for(lambda: member.count("tcp_dialled") >= 2, "the member to dial again")
        said = member.shoal("doctor", check=False).stdout
    assert "opens no WebSocket at /" in said and (status is None or f"(status {status})" in said)


def test_a_proxys_interim_answer_is_no_refusal(pair):
    member, _, stranger, address = pair
    member.configure(peers=["wss://vps.example.org"], tcp={"proxy": f"http://{address}:3128"})
    with answering(stranger, 3128, b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\n\r\n", tls=False):
        member.start()
        assert "vps.example.org:443 does not speak TLS" in member.shoal("doctor", check=False).stdout


@pytest.mark.parametrize("group, taken", [("X25519", True), ("P-256", True), ("ffdhe8192", False), ("P-521", False)])
def test_a_caller_cannot_choose_a_costly_key_exchange(pair, group, taken):
    member, address, stranger, _ = pair
    member.start()
    said = stranger.run("openssl", "s_client", "-connect", f"{address}:443", "-groups", group, "-brief", check=False)
    assert ("CONNECTION ESTABLISHED" in said.stderr) == taken


def test_a_run_of_key_updates_ends_the_connection(pair):
    member, address, stranger, _ = pair
    member.start()
    # s_client takes each read as one command.
    stranger.run("sh", "-c", f"for _ in $(seq 400); do echo k || break; sleep 0.005; done | "
                             f"openssl s_client -connect {address}:443", check=False)
    assert member.count("tcp_closed_malformed") == 1


def test_a_ping_is_answered_but_a_run_of_them_ends_the_connection(pair):
    member, address, stranger, _ = pair
    member.start()
    with stranger.entered():
        caller = websocket.create_connection(f"wss://{address}", timeout=PATIENCE, http_no_proxy=["*"],
                                             sslopt={"cert_reqs": ssl.CERT_NONE})
    caller.ping("there?")
    assert caller.recv_frame().data == b"there?"
    caller.sock.sendall(b"\x89\x80\0\0\0\0" * 1000)
    wait_for(lambda: member.count("tcp_closed_malformed") == 1, "the member to hang up", 5)
    caller.shutdown()
