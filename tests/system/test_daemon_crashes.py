"""A kill or a full disk at each step of the writes that involve a running daemon leaves the old state or the new one.

    alice -- bob        alice is the founder
"""

import contextlib
import json
import shutil
import signal

import pytest

from faults import FAULTS, attach, strace, struck, thread_named, writing_steps
from lab import SHOAL, stop, wait_for

pytestmark = pytest.mark.parametrize("fault", FAULTS)


@pytest.fixture
def log(lab):
    return lab.folder / "strace.txt"


def stored(member):
    """The standings that a member's files hold, which must be whole. Its daemon is not running."""
    result = member.shoal("members", "--json")
    assert result.stderr == ""
    return {row["name"]: row["standing"] for row in json.loads(result.stdout)}


def assert_no_address_twice(founder):
    addresses = [row["address"] for row in founder.json("members") + founder.json("invitations")]
    assert len(set(addresses)) == len(addresses)


def keeper_of(*members):
    """Gives a function that puts the members' folders back as they are now."""
    for member in members:
        shutil.copytree(member.folder, member.folder.with_suffix(".kept"))

    def put_back():
        for member in members:
            shutil.rmtree(member.folder)
            shutil.copytree(member.folder.with_suffix(".kept"), member.folder)

    return put_back


@contextlib.contextmanager
def traced(member, log, *injection):
    """Traces what the daemon's store thread does to its roster and invitations. Then kills it, if nothing has."""
    files = [member.folder, member.folder / ".roster.dat.new", member.folder / ".invitations.dat.new"]
    # The daemon compares the roster with its file as it starts, which must be over.
    member.shoal("roster", "export", member.folder.with_suffix(".export"))
    tracer = attach(member, thread_named(member, "store"), *strace(log, *injection),
                    *(f"--trace-path={file}" for file in files))
    yield
    member.kill()
    stop(tracer, signal.SIGINT)


def inviter_and_joiner(lab):
    mesh = lab.fixed_mesh()
    alice, bob = mesh.add(lab.host("alice")), mesh.outsider(lab.host("bob"))
    lab.link(alice.host, bob.host)
    return alice, bob


def test_a_joiner_that_is_cut_off_can_use_its_token_again(lab, log, fault):
    alice, bob = inviter_and_joiner(lab)
    put_back = keeper_of(bob)
    alice.start()

    def join(name, *injection):
        put_back()
        token = alice.shoal("invite", name).stdout
        command = [*strace(log, *injection), SHOAL, "--dir", bob.folder, "join", token, "--no-up"]
        return token, bob.host.run(*command, check=not injection)

    join("first")
    outcomes = set()
    for number, step in enumerate(writing_steps(log, bob.folder)):
        name = f"bob{number}"
        token, result = join(name, fault, step)
        assert struck(log), step
        joined = bob.shoal("members", check=False)
        outcomes.add(joined.returncode)
        if joined.returncode != 0:
            assert result.returncode != 0 and "has not joined" in joined.stderr, step
            bob.shoal("join", token, "--no-up")
        assert stored(bob) == {name: "member"}, step
        assert bob.json("members")[0] in alice.json("members"), step
    assert outcomes == {0, 1}
    assert_no_address_twice(alice)


def test_an_inviter_that_is_cut_off_admits_one_key_and_forgets_nobody_whom_it_welcomed(lab, log, fault):
    alice, bob = inviter_and_joiner(lab)
    token = alice.shoal("invite", "bob").stdout
    put_back = keeper_of(alice, bob)

    def welcomed(*injection):
        put_back()
        alice.start()
        with traced(alice, log, *injection):
            result = bob.shoal("join", token, "--no-up", "--timeout", "1s" if injection else "20s", check=False)
            wait_for(lambda: not injection or struck(log), "the fault")
        return result.returncode == 0

    assert welcomed()
    outcomes = []
    for call, number in writing_steps(log, alice.folder):
        # The disk stays full, as the request comes by several paths and each copy is stored.
        step = call, f"{number}+"
        joined = welcomed(fault, step)
        outcomes.append(stored(alice).get("bob"))
        assert outcomes[-1] == "member" or not joined, step
        alice.start()
        if not joined:
            bob.shoal("join", token, "--no-up")
        assert bob.json("members")[0] in alice.json("members"), step
        shutil.rmtree(bob.folder)
        assert "already been used" in bob.shoal("join", token, "--no-up", check=False).stderr, step
        alice.shoal("invite", "carol")
        assert_no_address_twice(alice)
        alice.stop()
    assert set(outcomes) == {None, "member"}


def test_a_daemon_that_is_cut_off_while_it_stores_a_revocation_has_it_after_its_restart(lab, log, fault):
    mesh, _ = lab.line("alice", "bob")
    alice, bob = mesh.members
    mesh.add(lab.host("carol"))
    mesh.start([alice, bob])
    wait_for(lambda: len(bob.json("members")) == 3, "bob to learn of carol")
    alice.stop()
    bob.stop()
    alice.shoal("revoke", "carol")
    put_back = keeper_of(bob)

    def hear_of_it(*injection):
        put_back()
        bob.start()
        with traced(bob, log, *injection):
            alice.start()
            wait_for(lambda: struck(log) if injection else log.read_text().count("fsync") >= 2, "bob to store it")
        alice.stop()
        return stored(bob)["carol"]

    assert hear_of_it() == "revoked"
    outcomes = []
    for step in writing_steps(log, bob.folder):
        outcomes.append(hear_of_it(fault, step))
        mesh.start([alice, bob])
        wait_for(lambda: bob.status()["members"] == 2, "bob to hear of it again")
        alice.stop()
        bob.stop()
        assert stored(bob)["carol"] == "revoked", step
    assert set(outcomes) == {"member", "revoked"}


def test_a_leave_that_is_cut_off_can_be_finished_and_spares_the_authority(lab, log, fault):
    alice, bob = inviter_and_joiner(lab)
    request = bob.shoal("request").stdout
    address = alice.address
    put_back = keeper_of(alice)

    def leave(*injection):
        put_back()
        return alice.host.run(*strace(log, *injection), SHOAL, "--dir", alice.folder, "leave", check=not injection)

    leave()
    steps = writing_steps(log, alice.folder)
    assert len(steps) >= 10
    for step in steps:
        result = leave(fault, step)
        assert struck(log), step
        if (alice.folder / "membership.dat").exists():
            assert result.returncode != 0, step
            alice.shoal("leave")
        assert not list(alice.folder.glob("*.key")) + list(alice.folder.glob("*.dat")), step
        alice.shoal("sign", request, "bob")
        assert stored(alice) == {"alice": "left", "bob": "member"}, step
        assert alice.json("members")[1]["address"] != address, step
