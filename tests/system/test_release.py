"""Each release beside the working tree: they form one mesh, and the new program opens the old one's files.

    a -- b -- c -- d -- e        a founds the mesh; the ends are further apart than a member sees
"""

import itertools
import subprocess

import pytest

from lab import SHOAL, ping, transfer, wait_for
from lab.release import RELEASES
from policies import allow, apply, connects, wait_for_policy


def version(program):
    return subprocess.run([program, "--version"], check=True, capture_output=True, text=True).stdout


def token_for(inviter, name):
    return inviter.shoal("invite", name).stdout.strip()


def kept(rows, like):
    """Of each row, the keys that the release had. Later versions may add others."""
    return [{key: row[key] for key in like[0]} for row in rows]


def test_the_two_programs_are_different_versions(release, released):
    assert release in version(released) and release not in version(SHOAL)


@pytest.mark.parametrize("relay", [*RELEASES, "current"])
def test_a_chain_of_all_versions_carries_traffic(lab, released_programs, relay):
    programs = released_programs | {"current": SHOAL}
    order = [name for name in programs if name != relay]
    order.insert(1, relay)
    mesh = lab.fixed_mesh()
    members = [mesh.add(lab.host(f"n{number}"), program=programs[name]) for number, name in enumerate(order)]
    lab.chain(members)
    mesh.start()
    for one, other in itertools.permutations(members, 2):
        one.wait_to_reach(other)
        for address in other.address, other.address6:
            transfer(one.host, other.host, address, 500_000)
    assert [hop["to"] for hop in members[0].json("trace", members[-1].name)["hops"]] == [m.name for m in members[1:]]
    assert members[1].count("packets_relayed") > 0


@pytest.mark.parametrize("old", ["e", "c", "a", "bcd", "ae"], ids=["end", "relay", "founder", "relays", "ends"])
def test_a_mixed_chain_carries_traffic_and_membership(lab, released, old):
    mesh = lab.fixed_mesh()
    members = [mesh.add(lab.host(name), group="near" if name in "abc" else "far",
                        program=released if name in old else SHOAL) for name in "abcde"]
    a, _, _, d, e = members
    lab.chain(members)
    mesh.start()
    for one, other in itertools.permutations(members, 2):
        one.wait_to_reach(other)
    assert ping(a.host, e.address6, 10)
    transfer(a.host, e.host, e.address, 2_000_000)
    transfer(e.host, a.host, a.address6, 2_000_000)
    assert [hop["to"] for hop in a.json("trace", "e")["hops"]] == list("bcde")

    a.shoal("revoke", "e")
    wait_for(lambda: "e" not in d.links(), "the revocation to reach d")
    assert not d.reaches(e)


@pytest.mark.parametrize("old", ["inviter", "joiner", "passer"])
def test_a_token_joins_across_versions(lab, released, old):
    """
    inviter -- passer -- joiner        the joiner can reach only the passer
    """
    def program(name):
        return released if name == old else SHOAL

    mesh = lab.fixed_mesh()
    inviter, passer = (mesh.add(lab.host(name), program=program(name)) for name in ("inviter", "passer"))
    joiner = mesh.outsider(lab.host("joiner"), program=program("joiner"))
    lab.wire(passer, inviter)
    way_in = lab.wire(passer, joiner)[passer.host].address
    mesh.start()
    inviter.wait_to_reach(passer)
    joiner.shoal("join", inviter.shoal("invite", "joiner", "--endpoint", way_in).stdout.strip(), "--no-up")
    joiner.start()
    joiner.wait_to_reach(inviter)
    transfer(joiner.host, inviter.host, inviter.address, 1_000_000)


class TestTheReleasesFiles:
    """
    alice --+-- bob, carol, dave        no beacons; bob and carol are told only of alice
    """

    @pytest.fixture(autouse=True)
    def a_mesh_of_the_release(self, lab, released):
        self.hosts = lab.hosts("alice", "bob", "carol", "dave")
        internet = lab.lan("203.0.113.0/24", *self.hosts)
        self.mesh = lab.mesh(discovery={"lan": False})
        self.alice = self.mesh.add(self.hosts[0], program=released)
        self.bob, self.carol = (self.mesh.add(host, peers=[internet[self.alice.host].address], program=released)
                                for host in self.hosts[1:3])
        self.mesh.start()
        self.bob.wait_for_link(self.carol, kind="routing")

    def upgrade(self, *members):
        for member in members:
            assert member.stop() == 0
        for member in members:
            member.program = SHOAL
        self.mesh.start(members)

    def test_keys_and_roster_open_whole(self, lab):
        self.mesh.add(self.hosts[3], group="field", program=self.alice.program)
        for command in "move dave office", "subnet add carol 192.168.7.0/24", "revoke dave", "gate rotate":
            self.alice.shoal(*command.split())
        members, subnets = self.alice.json("members"), self.alice.json("subnet", "list")
        assert len(members) == 4 and len(subnets) == 1
        # Alone, she has no neighbour to supply what she fails to read.
        self.bob.stop()
        self.carol.stop()
        self.alice.shoal("roster", "export", lab.folder / "old")
        self.upgrade(self.alice)
        lasting = [{key: row[key] for key in ("name", "key", "address", "address6", "group", "standing")}
                   for row in members]
        assert kept(self.alice.json("members"), lasting) == lasting
        assert kept(self.alice.json("subnet", "list"), subnets) == subnets
        self.alice.shoal("roster", "export", lab.folder / "new")
        assert (lab.folder / "new").read_bytes() == (lab.folder / "old").read_bytes()
        self.bob.start()
        self.bob.wait_to_reach(self.alice)
        self.alice.shoal("revoke", "carol")
        wait_for(lambda: "carol" not in self.bob.shoal("members", "--names").stdout, "bob to accept her signature")

    @pytest.mark.parametrize("release", RELEASES[1:])
    def test_admins_and_the_policy_open_whole(self, lab):
        alice, bob, carol = self.mesh.members
        for member in bob, carol:
            alice.wait_to_reach(member)
            alice.shoal("admin", "add", member.name)
        wait_for(lambda: len(carol.json("admin", "list")) == 2, "carol to hear that she is an admin")
        carol.shoal("subnet", "add", "bob", "192.168.7.0/24")
        wait_for(lambda: alice.json("subnet", "list"), "alice to hear of the subnet")
        alice.shoal("admin", "remove", "carol")
        # So many rules take several records.
        apply(self.mesh, *(allow("alice", "bob", f"tcp/{port}") for port in range(1000, 1400, 2)))
        views = ["admin", "list"], ["subnet", "list"], ["log"]
        before, policy = [bob.json(*view) for view in views], bob.shoal("access", "show").stdout
        keys = {name: (bob.folder / name).read_bytes() for name in ("authority/admin.key", "admin.pub")}
        alice.stop()
        carol.stop()
        bob.shoal("roster", "export", lab.folder / "old")

        self.upgrade(bob)
        assert [kept(bob.json(*view), rows) for view, rows in zip(views, before)] == before
        assert bob.shoal("access", "show").stdout == policy and bob.status()["access"]["state"] == "enforcing"
        bob.shoal("roster", "export", lab.folder / "new")
        assert (lab.folder / "new").read_bytes() == (lab.folder / "old").read_bytes()
        self.mesh.start()
        wait_for(lambda: "bob" in alice.links(), "alice to be back")
        assert connects(alice.host, bob.host, bob.address, 1398)
        assert not connects(alice.host, bob.host, bob.address, 1399)
        bob.shoal("access", "apply", "-", "--force", input=allow("*", "*"))
        wait_for_policy(bob, [alice, carol])
        assert {name: (bob.folder / name).read_bytes() for name in keys} == keys

    @pytest.mark.parametrize("release", RELEASES[1:])
    def test_an_admin_key_that_is_not_yet_in_use_answers_a_nomination(self):
        public = (self.bob.folder / "admin.pub").read_bytes()
        self.upgrade(self.bob)
        self.alice.wait_to_reach(self.bob)
        self.alice.shoal("admin", "add", "bob")
        wait_for(lambda: self.bob.json("admin", "list"), "bob to hear that he is an admin")
        self.bob.shoal("revoke", "carol")
        wait_for(lambda: "carol" not in self.alice.shoal("members", "--names").stdout, "alice to accept his signature")
        assert (self.bob.folder / "admin.pub").read_bytes() == public

    @pytest.mark.parametrize("release", RELEASES[1:])
    def test_the_exit_is_still_the_member_and_not_its_name(self):
        def exits():
            return {row["name"] for row in self.bob.json("exit")}

        for name in "alice", "carol":
            self.alice.shoal("subnet", "add", name, "0.0.0.0/0")
        wait_for(lambda: exits() == {"alice", "carol"}, "bob to hear of the exits")
        self.bob.shoal("exit", "carol")
        wait_for((self.bob.folder / "exit.dat").exists, "bob to store his choice")
        self.alice.shoal("rename", "carol", "gateway")
        self.alice.shoal("rename", "alice", "carol")
        wait_for(lambda: exits() == {"carol", "gateway"}, "bob to hear of the new names")
        self.upgrade(self.bob)
        assert self.bob.status()["exit"] == "gateway"

    def test_an_open_invitation_still_works(self):
        token = token_for(self.alice, "dave")
        self.upgrade(self.alice)
        assert [row["name"] for row in self.alice.json("invitations")] == ["dave"]
        dave = self.mesh.outsider(self.hosts[3])
        dave.shoal("join", token, "--no-up")
        dave.start()
        dave.wait_to_reach(self.bob)

    def test_contacts_are_remembered(self):
        self.carol.wait_for_link(self.bob, kind="routing")
        self.alice.kill()
        self.upgrade(self.bob, self.carol)
        self.bob.wait_to_reach(self.carol)

    def test_a_backup_of_the_authority_is_restored(self, lab):
        self.alice.shoal("authority", "backup", lab.folder / "backup", "--remove")
        self.upgrade(self.bob)
        self.bob.shoal("authority", "restore", lab.folder / "backup")
        self.bob.shoal("revoke", "carol")
        wait_for(lambda: "carol" not in self.alice.shoal("members", "--names").stdout, "alice to accept his signature")
