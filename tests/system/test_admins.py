"""Admins: appointing and removing them, working without the founder, theft, and released members among them."""

import hashlib
import json
import shutil
import stat

import pytest

from lab import SHOAL, holds, wait_for
from lab.terminal import on_a_terminal
from office import OFFICE
from offline import Machine


def team(lab, *names, spare=(), old=(), released=None):
    """Running members on one LAN, the first of which founds the mesh, and then machines that have not joined."""
    hosts = lab.hosts(*names, *spare)
    lab.lan("192.168.1.0/24", *hosts)
    mesh = lab.mesh()
    programs = {host.name: released if host.name in old else SHOAL for host in hosts}
    members = [mesh.add(host, program=programs[host.name]) for host in hosts[:len(names)]]
    mesh.start()
    for member in members[1:]:
        members[0].wait_to_reach(member)
    return members + [mesh.outsider(host, program=programs[host.name]) for host in hosts[len(names):]]


def names(member):
    return sorted(row["name"] for row in member.json("members") if not row["revoked"])


def admins(member):
    return [row["name"] for row in member.json("admin", "list")]


def appoint(founder, admin, *options):
    founder.shoal("admin", "add", admin.name, *options)
    wait_for(lambda: admin.name in admins(admin), f"{admin} to hear that it is an admin")


def refusal(member, *arguments):
    result = member.shoal(*arguments, check=False)
    assert result.returncode == 1, result.stderr
    return result.stderr


def join(member, inviter):
    member.shoal("join", inviter.shoal("invite", member.name).stdout.strip(), "--no-up")
    member.start()


def carry(source, target):
    export = source.folder.with_name("export.dat")
    source.shoal("roster", "export", export)
    target.shoal("roster", "import", export)


def test_an_admin_runs_the_mesh_while_the_founder_is_off(lab):
    alice, bob, carol, eve, dave = team(lab, "alice", "bob", "carol", "eve", spare=["dave"])
    assert "authority key" in refusal(bob, "invite", "dave")
    appoint(alice, bob)
    wait_for(lambda: admins(carol) == ["bob"], "carol to hear of it")
    alice.stop()
    assert "(bob)" in refusal(carol, "invite", "dave")
    assert {row["name"]: row["admin"] for row in carol.json("members")} == {
        "alice": False, "bob": True, "carol": False, "eve": False}

    join(dave, bob)
    dave.wait_to_reach(carol)
    bob.shoal("subnet", "add", "dave", OFFICE)
    bob.shoal("revoke", "eve")
    wait_for(lambda: "eve" not in carol.links(), "carol to drop eve")
    assert not eve.reaches(carol)
    assert carol.json("subnet", "list") == [{"prefix": OFFICE, "name": "dave"}]
    for command in (["admin", "add", "carol"], ["admin", "remove", "bob"], ["gate", "rotate"],
                    ["authority", "backup", bob.folder / "backup"], ["revoke", "bob"]):
        assert "authority key" in refusal(bob, *command)

    alice.start()
    alice.wait_to_reach(dave)
    log = wait_for(lambda: (log := alice.json("log")) == carol.json("log") and log, "the logs to agree")
    assert [row["entry"] for row in log] == list(range(1, len(log) + 1))
    assert [(row["by"], row["action"], row["member"]) for row in log[-5:]] == [
        ("authority", "admin-add", "bob"), ("bob", "invite", "dave"), ("dave", "join", "dave"),
        ("bob", "subnet-add", "dave"), ("bob", "revoke", "eve")]
    assert "revoked eve" in alice.shoal("log").stdout.splitlines()[-1]


def test_an_admins_policy_holds_while_the_founder_is_off_and_outlasts_its_removal(lab):
    alice, bob, carol = team(lab, "alice", "bob", "carol")
    appoint(alice, bob)
    carol.wait_to_reach(bob)
    alice.stop()
    policy = lab.folder / "policy.toml"
    policy.write_text('[[allow]]\nfrom = ["bob"]\nto = ["*"]\n')
    # bob's daemon has never asked alice for her version.
    assert "perhaps too old: alice" in refusal(bob, "access", "apply", policy)
    bob.shoal("access", "apply", policy, "--force")
    wait_for(lambda: carol.json("log")[-1]["action"] == "access-apply", "carol to hear of it")
    assert "(bob)" in refusal(carol, "access", "clear")

    alice.start()
    wait_for(lambda: alice.json("log") == bob.json("log"), "alice to catch up")
    for removed in False, True:
        if removed:
            alice.shoal("admin", "remove", "bob")
            wait_for(lambda: admins(bob) == admins(carol) == [], "all to hear of the removal")
        bob.wait_to_reach(carol)
        assert not carol.reaches(alice)


def test_a_removed_admin_can_do_nothing_more_and_its_members_stay(lab):
    alice, bob, dave, late = team(lab, "alice", "bob", spare=["dave", "late"])
    appoint(alice, bob)
    join(dave, bob)
    token = bob.shoal("invite", "late").stdout.strip()
    wait_for(lambda: alice.json("invitations"), "alice to hear of the invitation")
    stale = Machine(bob.folder.with_name("stale"))
    shutil.copytree(bob.folder, stale.folder, ignore=shutil.ignore_patterns("*.sock", "*.lock"))
    dave.stop()

    said = alice.shoal("admin", "remove", "bob").stderr
    kept, undone = said.split("and undoes")
    assert "invited dave" in kept and "invited late" in undone
    wait_for(lambda: admins(bob) == [], "bob to hear of it")
    assert "no longer an admin" in refusal(bob, "revoke", "dave")
    assert "withdrawn" in refusal(late, "join", token, "--no-up")

    stale.shoal("subnet", "add", "bob", OFFICE)
    stale.admit("mallory")
    carry(stale, alice)
    assert names(alice) == ["alice", "bob", "dave"]
    assert alice.json("subnet", "list") == []
    bob.stop()
    dave.start()
    dave.wait_to_reach(alice)
    wait_for(lambda: admins(dave) == [], "dave to hear of it")
    assert alice.status()["warnings"] == dave.status()["warnings"] == []


def test_the_mesh_comes_back_after_a_thief_has_revoked_everyone(lab):
    """
    alice -- hub -- carol        the thief has a copy of laptop's files
              |
            laptop
    """
    mesh = lab.fixed_mesh()
    alice, hub, carol, laptop = members = [mesh.add(lab.host(name)) for name in ("alice", "hub", "carol", "laptop")]
    for member in alice, carol, laptop:
        lab.chain([member, hub])
    mesh.start()
    for member in members[1:]:
        alice.wait_to_reach(member)
    appoint(alice, laptop)
    laptop.shoal("subnet", "add", "hub", OFFICE)
    last_honest = laptop.json("log")[-1]["entry"]
    laptop.stop()
    thief = Machine(laptop.folder)
    thief.admit("mallory")
    for name in "alice", "hub", "carol":
        thief.shoal("revoke", name)
    for member in alice, hub, carol:
        carry(thief, member)
        assert member.status()["standing"] == "revoked"
    hub.stop()
    hub.start()
    wait_for(lambda: hub.status()["standing"] == "revoked", "the hub to know where it stands")
    assert not alice.reaches(carol)

    assert "no entry 999" in refusal(alice, "admin", "remove", "laptop", "--keep-until", "999")
    alice.shoal("admin", "remove", "laptop", "--keep-until", str(last_honest))
    alice.shoal("revoke", "laptop")
    alice.wait_to_reach(carol, timeout=120)
    for member in alice, hub, carol:
        wait_for(lambda: names(member) == ["alice", "carol", "hub"], f"{member} to have the whole story")
        assert member.json("subnet", "list") == [{"prefix": OFFICE, "name": "hub"}]


@pytest.mark.parametrize("release", ["0.1.0"])
def test_released_members_before_and_after_each_command(lab, released):
    alice, bob, old, carol, dave, early, late = team(
        lab, "alice", "bob", "old", "carol", spare=["dave", "early", "late"], old=["old", "early", "late"],
        released=released)
    early.shoal("join", alice.shoal("invite", "early").stdout.strip(), "--no-up")
    before = alice.json("log")
    said = refusal(alice, "admin", "add", "bob")
    assert "too old (Shoal 0.1.0): old\n" in said and "perhaps too old: early\n" in said and "--force" in said
    assert admins(alice) == [] and alice.json("log") == before
    assert old.status()["warnings"] == []

    appoint(alice, bob, "--force")
    wait_for(lambda: "later version" in str(old.status()["warnings"]), "the old member to warn")
    assert old.reaches(bob, 5)
    assert "later version" in refusal(late, "join", alice.shoal("invite", "late").stdout.strip(), "--no-up")
    wait_for(lambda: "0.1.0 would ignore" in alice.log.read_text(), "the inviter to say why")
    assert "upgrade" in refusal(alice, "sign", late.shoal("request").stdout.strip(), "other")

    join(dave, bob)
    dave.wait_to_reach(alice)
    assert "does not hold on old" in bob.shoal("revoke", "carol").stderr
    wait_for(lambda: "carol" not in names(alice), "alice to hear of it")
    holds(lambda: "carol" in names(old) and "dave" not in names(old), "the old member to ignore the admin", 1)

    # The old program trusts its own file, and must not take an admin's records there for the authority's.
    alice.stop()
    alice.program = released
    assert "carol" in names(alice) and "dave" not in names(alice)
    alice.program = SHOAL
    alice.start()

    alice.shoal("admin", "remove", "bob")
    wait_for(lambda: "dave" in names(old) and "carol" not in names(old), "the old member to follow the authority")
    old.wait_to_reach(dave)


def test_an_offline_authority_appoints_by_carrying_records(tmp_path):
    alice = Machine(tmp_path / "alice").found()
    bob = alice.admit("bob")
    assert "never heard from, so perhaps too old: bob" in alice.refusal("admin", "add", "bob")
    assert "did you mean" in alice.refusal("admin", "add", "bobb")
    assert "bob is not an admin" in alice.refusal("admin", "remove", "bob")
    assert "has not sent its admin key" in alice.refusal("admin", "add", "bob", "--force")
    carry(alice, bob)
    carry(bob, alice)
    alice.shoal("admin", "add", "bob", "--force")
    carry(alice, bob)
    assert "already" in alice.shoal("admin", "add", "bob").stderr
    bob.admit("carol")

    # The key lies only in the folder that the systemd unit hides from the daemon, and nothing else can sign.
    key = bob.folder / "authority" / "admin.key"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    seed = key.read_bytes()[9:41]
    assert [str(name) for name, content in bob.files().items() if seed in content] == ["authority/admin.key"]
    assert not any(seed in content for content in alice.files().values())
    key.rename(tmp_path / "admin.key")
    assert "not the key that was appointed" in bob.refusal("revoke", "carol")
    (tmp_path / "admin.key").rename(key)
    bob.shoal("leave", "--force")
    assert not key.exists()


def with_an_offer(folder):
    """An authority that holds bob's answer to its nomination, and bob."""
    alice = Machine(folder / "alice").found()
    bob = alice.admit("bob")
    alice.refusal("admin", "add", "bob", "--force")
    carry(alice, bob)
    carry(bob, alice)
    return alice, bob


def alter_roster(machine, old, new):
    """As a subverted daemon could. Gives what the file held."""
    roster = machine.folder / "roster.dat"
    sound = roster.read_bytes()
    assert old in sound
    altered = sound[:-16].replace(old, new)
    roster.write_bytes(altered + hashlib.blake2b(altered, digest_size=32).digest()[:16])
    return sound


def test_no_signer_builds_on_what_its_daemon_has_altered(tmp_path):
    alice, bob = with_an_offer(tmp_path)
    # Any change leaves the authority with the true offer in its own copy.
    alice.admit("carol")
    sound = alter_roster(alice, (bob.folder / "admin.pub").read_bytes()[9:41], bytes(32))
    assert "false signature" in alice.refusal("admin", "add", "bob", "--force")
    (alice.folder / "roster.dat").write_bytes(sound)
    alice.shoal("admin", "add", "bob", "--force")
    carry(alice, bob)
    alter_roster(bob, b"\x05carol", b"\x05crook")
    assert "false signature" in bob.refusal("move", "crook", "admins")


def test_a_removal_asks_on_a_terminal_and_can_drop_single_entries(tmp_path):
    alice, bob = with_an_offer(tmp_path)
    alice.shoal("admin", "add", "bob", "--force")
    carry(alice, bob)
    for name in "mallory", "carol":
        bob.admit(name)
    carry(bob, alice)
    entry = next(row["entry"] for row in json.loads(alice.shoal("log", "--json").stdout) if row["member"] == "mallory")

    for command in ["admin", "remove", "bob"], ["revoke", "bob"]:
        status, shown = on_a_terminal([SHOAL, "--dir", alice.folder, *command], "n\n")
        assert status == 1 and "admitted mallory" in shown and "nothing is changed" in shown
        assert "may lack some of what the admin has signed" in shown
    assert "by authority, not by bob" in alice.refusal("admin", "remove", "bob", "--drop", "1")
    assert "admin remove bob" in alice.refusal("invite", "bob", "--replace", "--endpoint", "192.0.2.1:7462")
    assert on_a_terminal([SHOAL, "--dir", alice.folder, "admin", "remove", "bob", "--drop", str(entry)], "y\n")[0] == 0
    assert sorted(alice.names()) == ["alice", "bob", "carol"]


def with_an_admin(folder):
    """An authority, its admin bob, and a policy file."""
    alice, bob = with_an_offer(folder)
    alice.shoal("admin", "add", "bob", "--force")
    carry(alice, bob)
    policy = folder / "policy.toml"
    policy.write_text('[[allow]]\nfrom = ["alice"]\nto = ["*"]\n')
    return alice, bob, policy


def test_a_removal_says_when_it_leaves_the_mesh_without_a_policy(tmp_path):
    alice, bob, policy = with_an_admin(tmp_path)
    bob.shoal("access", "apply", policy, "--force")
    carry(bob, alice)
    command = [SHOAL, "--dir", alice.folder, "admin", "remove", "bob"]
    assert "may reach everything" not in on_a_terminal(command, "n\n")[1]
    assert "may reach everything" in on_a_terminal([*command, "--keep-until", "1"], "n\n")[1]


def test_applying_the_same_policy_again_opens_a_member_that_held_a_void_one(tmp_path):
    alice, bob, policy = with_an_admin(tmp_path)
    alice.shoal("access", "apply", policy, "--force")
    carry(alice, bob)
    bob.shoal("access", "clear")
    alice.shoal("admin", "remove", "bob")
    carry(alice, bob)
    bob.refusal("access", "show")
    alice.shoal("access", "apply", policy, "--force")
    carry(alice, bob)
    assert "alice" in bob.shoal("access", "show").stdout
    assert "in force already" in alice.shoal("access", "apply", policy, "--force").stderr
