"""Changing the configuration of a running daemon, and running several."""

import json
import re
import signal

import pytest

from lab import SHOAL, Pinger, Stopwatch, Stream, ping, wait_for


@pytest.mark.parametrize("how", ["reload", "SIGHUP"])
def test_a_reload_adds_and_removes_peers_and_drops_no_packet(lab, how):
    """
    b -- a . . c        a is told of c, and then no longer
    """
    mesh, (first,) = lab.line("b", "a")
    b, a = mesh.members
    c = mesh.add(lab.host("c"))
    mesh.start()
    a.wait_to_reach(b)

    def reload():
        a.shoal("reload") if how == "reload" else a.signal(signal.SIGHUP)

    watch = Stopwatch()
    with Stream(a.host, b.host, b.address, pause=0.02) as stream, Pinger(a.host, b.address, 0.02) as pinger:
        lab.wire(c, a)
        a.configure(routing={"metric": "hops"})
        reload()
        a.wait_to_reach(c)
        wait_for(lambda: a.route("c")["cost"] == a.route("b")["cost"], "the new metric to apply")
        a.configure(peers=[first[b.host].address])
        reload()
        wait_for(lambda: "c" not in a.links(), "the link to c to go")
        pinger.wait_for_answers()
        stream.finish()
        assert pinger.lost(watch.start) == 0


def test_a_broken_file_changes_nothing_and_a_new_port_is_said_to_need_a_restart(lab):
    """
    b -- a
    """
    mesh, _ = lab.line("b", "a")
    b, a = mesh.members
    mesh.start()
    a.wait_to_reach(b)
    with Pinger(a.host, b.address) as pinger:
        a.config.write_text("peers = []\nport = [\n")
        refused = a.shoal("reload", check=False)
        assert refused.returncode == 1 and "shoal.toml:2" in refused.stderr
        a.signal(signal.SIGHUP)
        wait_for(lambda: "shoal.toml:2" in a.log.read_text(), "the error to be logged")
        pinger.wait_for_answers()

        a.configure(port=7000)
        result = a.shoal("reload")
        assert "port" in result.stderr + result.stdout and "restart" in result.stderr + result.stdout
        assert pinger.lost() == 0


def test_several_meshes_run_at_once_each_with_its_own_interface_port_and_domain(lab):
    """
    a --+-- b        both are in the default mesh, "work" and "club", with no configuration
    """
    a, b = lab.hosts("a", "b")
    lab.lan("192.168.1.0/24", a, b)
    meshes = [[], ["--mesh", "work"], ["--mesh", "club"]]

    def shoal(host, mesh, *arguments):
        return host.run(SHOAL, *mesh, *arguments).stdout.strip()

    addresses = []
    for mesh in meshes:
        shoal(a, mesh, "init", "a")
        shoal(b, mesh, "join", shoal(a, mesh, "invite", "b"))
        addresses.append(json.loads(shoal(b, mesh, "status", "--json"))["address"])
    assert len(set(addresses)) == 3
    assert len(a.bytes_sent()) == len(["lo", "eth0"]) + 3
    for address in addresses:
        wait_for(lambda: ping(a, address), f"{address} to answer")
    assert len({re.search(r"a\.\S+", shoal(a, mesh, "hosts"))[0] for mesh in meshes}) == 3

    shoal(b, meshes[1], "down")
    assert [ping(a, address, 2) for address in addresses] == [True, False, True]
