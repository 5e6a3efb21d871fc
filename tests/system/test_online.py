"""Who is online."""

import time

from lab import holds, wait_for


def rows(member):
    return {row["name"]: row for row in member.json("members")}


def test_members_tells_the_running_from_the_stopped_and_names_their_versions(lab, release, released):
    mesh = lab.fixed_mesh()
    alice, bob, carol, dave, _ = map(mesh.add, lab.hosts("alice", "bob", "carol", "dave", "gone"))
    old = mesh.add(lab.host("old"), program=released)
    lab.chain([alice, bob, carol])
    lab.wire(bob, old)
    alice.shoal("revoke", "gone")
    mesh.start([alice, bob, carol, old])
    version = alice.shoal("version").stdout.split()[1]
    expected = {"alice": (True, version), "bob": (True, version), "carol": (True, version), "old": (True, release),
                "dave": (False, None), "gone": (None, None)}
    wait_for(lambda: {name: (row["online"], row["version"]) for name, row in rows(alice).items()} == expected, "all")
    assert rows(alice)[dave.name]["last_seen"] is None

    stopped = time.time()
    carol.kill()
    row = wait_for(lambda: (found := rows(alice)["carol"])["online"] is False and found, "carol to be offline")
    assert stopped - 30 <= row["last_seen"] <= time.time() and row["version"] == version
    table = {line.split()[0]: line for line in alice.shoal("members").stdout.splitlines()}
    assert "gone" not in table and "offline" in table["carol"] and "ago" in table["carol"] and "online" in table["bob"]
    assert "revoked" in alice.shoal("members", "--all").stdout


def test_unknown_is_not_offline_and_nobody_is_asked_unless_someone_looks(lab):
    mesh, cables = lab.line("alice", "bob", "carol")
    alice, bob, carol = mesh.members
    assert {row["online"] for row in rows(alice).values()} == {None}
    mesh.start()
    wait_for(lambda: alice.route("carol"), "a route")
    holds(lambda: bob.count("packets_relayed") == 0, "nothing was relayed", 1)
    wait_for(lambda: rows(alice)["carol"]["online"], "carol to be online")
    cables[0].cut()
    wait_for(lambda: not alice.reaches(bob) and not alice.links(), "alice to be cut off")
    assert [rows(alice)[name]["online"] for name in ("alice", "bob", carol.name)] == [True, None, None]
