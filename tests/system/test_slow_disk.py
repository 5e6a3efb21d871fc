"""The packet thread waits for nothing.

    a -- relay -- b
"""

import fcntl
import os
import re
import signal

import pytest

from faults import thread_named, trace
from lab import Pinger, stop, wait_for


@pytest.fixture
def line(lab):
    mesh, _ = lab.line("a", "relay", "b")
    mesh.start()
    mesh.members[0].wait_to_reach(mesh.members[2])
    return mesh


def test_traffic_flows_while_a_relays_disk_is_stuck(lab, line):
    a, relay, b = line.members
    log = lab.folder / "strace.txt"
    trace(relay, relay.pid, log, "-f", "--trace=fsync", "--inject=fsync:delay_enter=60s")
    with Pinger(a.host, b.address) as pinger:
        a.shoal("invite", "carol")
        wait_for(lambda: "fsync(" in log.read_text(), "the relay to wait for its disk")
        a.shoal("revoke", "carol", check=False)
        pinger.wait_for_answers(40)
        assert pinger.lost() == 0
    assert "DELAYED" not in log.read_text(), "the disk was still stuck"
    assert sum(member.count("links_lost") for member in line.members) == 0


def test_a_joiner_is_welcomed_by_an_inviter_whose_disk_is_slow(lab, line):
    a, relay, b = line.members
    carol = line.outsider(lab.host("carol"))
    lab.link(a.host, carol.host)
    token = a.shoal("invite", "carol").stdout
    trace(a, thread_named(a, "store"), lab.folder / "strace.txt", "--trace=fsync", "--inject=fsync:delay_enter=400ms")
    with Pinger(b.host, a.address) as pinger:
        carol.shoal("join", token, "--no-up", "--timeout", "30s")
        assert pinger.lost() == 0
    assert sum(member.count("links_lost") for member in line.members) == 0


def test_a_member_whose_revocation_is_not_yet_on_its_disk_can_leave(lab, line):
    a, relay, b = line.members
    trace(b, thread_named(b, "store"), lab.folder / "strace.txt", "--trace=flock", "--inject=flock:delay_enter=3s")
    a.shoal("revoke", "b")
    wait_for(lambda: b.status()["standing"] == "revoked" and not b.links(), "b to hear of it")
    assert "warning" not in b.shoal("leave").stderr
    assert not (b.folder / "member.key").exists()


def test_the_packet_thread_makes_no_call_that_can_wait(lab, line):
    a, _, b = line.members
    carol = line.outsider(lab.host("carol"))
    log = lab.folder / "strace.txt"
    a.stop()
    a.configure(tcp={"listen_443": True})
    a.start()
    tracer = trace(a, a.pid, log, "--decode-fds=all")
    lab.link(a.host, carol.host)
    carol.shoal("join", a.shoal("invite", "carol").stdout, "--no-up")
    # By dialling itself, it takes both parts in TLS.
    a.configure(peers=["nowhere.invalid", "wss://127.0.0.1"], dns={"enabled": True}, subnets={"exit": "b"})
    a.shoal("reload")
    wait_for(lambda: a.count("handshake_refused"), "a to meet itself")
    a.shoal("move", "a", "ops")
    for command in "status", "metrics", "members", "routes", "map":
        a.shoal(command)
    wait_for(lambda: a.shoal("ping", "b", "-c", 1, check=False).returncode == 0, "a to be back")
    stop(tracer, signal.SIGINT)

    calls = re.findall(r"(?m)^(\w+)\((?:\d+<([^>]*)>)?", log.read_text())
    assert {"recvmmsg", "sendmmsg", "accept"} <= {name for name, _ in calls}
    by_path = {"open", "openat", "access", "faccessat2", "stat", "newfstatat", "statx", "rename", "renameat2", "unlink",
               "mkdir", "readlink", "fsync", "flock", "poll", "ppoll", "clock_nanosleep"}
    for name, descriptor in calls:
        assert name not in by_path
        assert not descriptor.startswith("/") or descriptor.startswith("/dev/net/tun"), (name, descriptor)
        assert not (descriptor.startswith("NETLINK") and name.startswith("send"))


def test_a_log_that_nobody_reads_stops_nothing(lab):
    mesh, _ = lab.line("a", "b")
    a, b = mesh.members
    os.mkfifo(pipe := lab.folder / "pipe")
    ends = os.open(pipe, os.O_RDWR | os.O_NONBLOCK)
    os.write(ends, bytes(fcntl.fcntl(ends, fcntl.F_GETPIPE_SZ)))
    a.process = a.host.spawn(a.program, "--dir", a.folder, "run", log=pipe)
    b.start()
    b.wait_to_reach(a)
    assert a.stop() == 0
    os.close(ends)
