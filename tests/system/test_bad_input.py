"""A daemon that cannot start says why in a line or two, and leaves nothing behind.

    a (alone)
"""

import socket

import pytest

from lab import PORT, SHOAL, udp_listener


@pytest.fixture
def a(lab):
    return lab.mesh().add(lab.host("a"))


def refusal(member, *wrapper):
    result = member.host.run(*wrapper, SHOAL, "--dir", member.folder, "run", check=False)
    assert result.returncode == 1, result.stderr
    assert result.stdout == ""
    assert len(result.stderr.splitlines()) <= 2, result.stderr
    return result.stderr


def interfaces(member):
    return set(member.host.bytes_sent())


def test_no_tun_device(a):
    a.host.run("mount", "-t", "tmpfs", "empty", "/dev/net")
    assert "/dev/net/tun" in refusal(a)


def test_no_privilege(a):
    assert "CAP_NET_ADMIN" in refusal(a, "setpriv", "--bounding-set=-all", "--inh-caps=-all")


@pytest.mark.parametrize("address", ["0.0.0.0", "::"])
def test_port_in_use(a, address):
    with udp_listener(a.host, address, PORT):
        message = refusal(a)
    assert str(PORT) in message and "in use" in message
    assert interfaces(a) == {"lo"}


def test_tcp_port_in_use_leaves_udp_working_and_warns(a):
    with a.host.socket(socket.AF_INET) as other:
        other.bind(("", PORT))
        other.listen()
        a.start()
        assert any("TCP" in warning and str(PORT) in warning for warning in a.status()["warnings"])


def test_second_daemon(a):
    a.start()
    assert "already running" in refusal(a)
    assert a.status()["name"] == "a"


def test_interface_name_taken(a):
    a.host.ip("link add shoal0 type bridge")
    assert "shoal0" in refusal(a)


def test_not_joined(lab):
    assert "join" in refusal(lab.mesh().outsider(lab.host("a")))


def test_unknown_key_gets_its_place_and_a_suggestion(a):
    a.config.write_text('port = 7000\n\npeer = ["x"]\n')
    message = refusal(a)
    assert "shoal.toml:3:" in message and '"peers"' in message
    assert interfaces(a) == {"lo"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same_or_has_its_encoding_named(a, encoding):
    a.config.write_bytes('[interface]\r\nname = "mesh7"\r\n'.encode(encoding))
    if encoding == "utf-16" and a.shoal("check", check=False).returncode != 0:
        assert "UTF-16" in refusal(a)
    else:
        a.start()
        assert interfaces(a) == {"lo", "mesh7"}


def test_a_machine_without_ipv6_still_runs(a):
    a.host.sysctl({"net.ipv6.conf.all.disable_ipv6": 1, "net.ipv6.conf.default.disable_ipv6": 1})
    a.start()
    assert a.address in a.host.ip("address show shoal0")


def test_a_daemon_stops_cleanly_and_starts_again_after_a_kill(a):
    a.start()
    a.kill()
    a.start()
    assert a.stop() == 0
    assert interfaces(a) == {"lo"}
