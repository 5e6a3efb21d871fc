"""The laboratory itself, with no daemon: the other tests prove nothing unless its faults are real.

    a ---- b
"""

import socket
from pathlib import Path

import pytest

from lab import Capture, Lab, Pinger, ping, transfer, wait_for


def test_a_host_sees_nothing_of_the_real_machine(lab):
    host = lab.host("a")
    assert host.run("ls", "/sys/class/net").stdout == "lo\n"
    assert not host.path("/run/dbus").exists()
    host.run("mkdir", "/etc/only-in-the-lab")
    assert host.path("/etc/only-in-the-lab").exists()
    assert not Path("/etc/only-in-the-lab").exists()
    assert host.run("cat", "/etc/resolv.conf").stdout == "nameserver 127.0.0.1\n"


@pytest.mark.usefixtures("lab")
def test_a_program_that_left_its_parent_ends_with_the_lab():
    with Lab() as inner:
        pid = inner.host("a").run("sh", "-c", "sleep 600 >/dev/null 2>&1 & echo $!").stdout.strip()
        assert Path(f"/proc/{pid}/ns/net").exists()
    wait_for(lambda: not Path(f"/proc/{pid}/ns/net").exists(), "the program to end")
    assert not inner.folder.exists()


def test_faults_drop_what_they_say_and_can_be_mended(lab):
    a, b = lab.hosts("a", "b")
    cable = lab.link(a, b)
    address = cable[b].address
    with Capture(b, cable[b].name) as capture:
        assert ping(a, address, 10, b"plain to see")
    assert capture.saw(b"plain to see")

    cable.drop_over(1100)
    assert ping(a, address, 10, bytes(1100 - 28))
    assert not ping(a, address, 0.2, bytes(1101 - 28))

    with Pinger(a, address, 0.01) as pinger:
        cable.cut()
        assert not ping(a, address, 0.2)
        cable.mend()
        pinger.wait_for_answers()
        assert pinger.lost() > 0
    transfer(a, b, address, 1_000_000)


@pytest.mark.parametrize("symmetric", [False, True])
def test_only_a_symmetric_nat_changes_port_with_the_destination(lab, symmetric):
    a, router, b = lab.hosts("a", "router", "b")
    outside = lab.lan("203.0.113.0/24", router, b)
    lab.nat(router, outside, "192.168.1.0/24", a, symmetric=symmetric)
    seen = set()
    with a.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for port in 1000, 1001, 1002:
            with b.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
                receiver.bind(("", port))
                receiver.settimeout(10)
                sender.sendto(b"hello", (outside[b].address, port))
                seen.add(receiver.recvfrom(10)[1])
    assert {address for address, _ in seen} == {outside[router].address}
    assert (len(seen) > 1) == symmetric
