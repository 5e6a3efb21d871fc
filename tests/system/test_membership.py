"""Invitations, revocation and the rest of membership, with real daemons.

    alice -- router --+-- vps          alice is behind a NAT, where there is one
                      +-- bob
"""

import json
import shutil
import signal
import socket

import pytest

from lab import PORT, SHOAL, Capture, holds, ping, wait_for


def token_for(inviter, name, *options):
    return inviter.shoal("invite", name, *options).stdout.strip()


def refusal(member, token, *options):
    result = member.shoal("join", token, "--no-up", *options, check=False)
    assert result.returncode == 1, result.stderr
    return result.stderr


def standing(member, name):
    """That of the last member to have had the name."""
    return {row["name"]: row["standing"] for row in member.json("members")}.get(name)


def in_a_row(lab, *names, groups=()):
    mesh = lab.fixed_mesh()
    members = [mesh.add(lab.host(name), group=dict(groups).get(name, "main")) for name in names]
    lab.chain(members)
    mesh.start()
    members[0].wait_to_reach(members[-1])
    return mesh, members


def test_three_commands_connect_two_laptops_with_nothing_but_a_cable(lab):
    a, b = lab.hosts("a", "b")
    lab.lan(None, a, b)
    a.run(SHOAL, "init", "alice")
    b.run(SHOAL, "join", a.run(SHOAL, "invite", "bob").stdout)
    address = json.loads(b.run(SHOAL, "status", "--json").stdout)["address"]
    wait_for(lambda: ping(a, address), "alice to reach bob")

    assert "already up" in b.run(SHOAL, "up").stderr
    b.run(SHOAL, "down")
    assert "shoal0" not in b.bytes_sent()
    b.run(SHOAL, "up")
    wait_for(lambda: ping(a, address), "alice to reach bob again")


def test_a_join_whose_daemon_cannot_start_says_why_and_keeps_the_membership(lab):
    a = lab.host("a")
    with a.socket(socket.AF_INET, socket.SOCK_DGRAM) as squatter:
        squatter.bind(("", PORT))
        result = a.run(SHOAL, "init", "alice", check=False)
    assert result.returncode == 1 and "in use" in result.stderr and 'run "shoal up"' in result.stderr
    a.run(SHOAL, "up")


@pytest.mark.parametrize("selector, folder", [([], "/etc/shoal"), (["--mesh", "job"], "/etc/shoal/job")])
def test_the_joiner_takes_the_inviters_port(lab, selector, folder):
    a, b = lab.hosts("a", "b")
    lab.lan(None, a, b)
    alice = lab.mesh().add(a, port=7000)
    alice.start()
    b.run(SHOAL, *selector, "join", token_for(alice, "bob"))
    assert "port = 7000" in b.path(f"{folder}/shoal.toml").read_text()
    wait_for(lambda: "bob" in alice.links(), "a link to bob")


def test_founding_a_named_mesh_makes_the_folder_for_its_configuration(lab):
    a = lab.host("a")
    a.run(SHOAL, "--mesh", "work", "init", "alice", "--no-up")
    assert a.path("/etc/shoal/work").is_dir()


class TestFromAfar:
    @pytest.fixture(autouse=True)
    def an_inviter_behind_a_nat(self, lab):
        a, router, vps, b, c = lab.hosts("alice", "router", "vps", "bob", "carol")
        self.internet = lab.lan("203.0.113.0/24", router, vps, b, c)
        lab.nat(router, self.internet, "192.168.1.0/24", a)
        self.mesh = lab.mesh(discovery={"lan": False})
        self.alice = self.mesh.add(a, peers=[self.internet[vps].address])
        self.vps = self.mesh.add(vps)
        self.bob, self.carol = self.mesh.outsider(b), self.mesh.outsider(c)
        self.mesh.start()
        self.alice.wait_to_reach(self.vps)
        # Broadcasts do not cross the Internet.
        self.no_broadcasts = "meta pkttype { broadcast, multicast } meta l4proto udp"
        self.internet.drop(self.no_broadcasts)

    def test_another_member_passes_the_join_on_and_is_remembered_as_the_way_in(self):
        settings = self.bob.config.read_text()
        token = token_for(self.alice, "bob", "--group", "ops", "--endpoint", "home.example.org")
        assert "cannot try home.example.org" in self.bob.shoal("join", token, "--no-up").stderr
        self.bob.start()
        self.bob.wait_to_reach(self.alice)
        assert self.bob.status()["group"] == "ops"
        assert self.bob.status()["peers"] == ["home.example.org:7462", f"{self.internet[self.vps.host].address}:{PORT}"]
        assert self.bob.config.read_text() == settings

    def test_the_member_that_passes_it_on_sees_neither_the_name_nor_the_keys(self):
        token = token_for(self.alice, "bob-the-newcomer")
        with Capture(self.vps.host) as wire:
            self.bob.shoal("join", token, "--no-up")
        key = bytes.fromhex(self.bob.json("members")[0]["key"])
        assert any(len(packet) > 1000 for packet in wire.packets)
        assert not wire.saw(b"newcomer") and not wire.saw(key)

    def test_where_udp_is_blocked_it_goes_over_tcp(self):
        self.internet[self.bob.host].drop_incoming("meta l4proto udp")
        self.bob.shoal("join", token_for(self.alice, "bob"), "--no-up")
        self.bob.start()
        self.bob.wait_to_reach(self.alice)

    def test_a_retry_after_a_lost_reply_succeeds_and_a_second_machine_is_refused(self):
        token = token_for(self.alice, "bob")
        self.internet[self.bob.host].drop_incoming("meta l4proto { udp, tcp }")
        assert "no member answered" in refusal(self.bob, token, "--timeout", "1s")
        wait_for(lambda: standing(self.alice, "bob") == "member", "alice to admit bob")
        self.internet[self.bob.host].drop_incoming()
        assert "already been used" in refusal(self.carol, token)
        self.bob.shoal("join", token, "--no-up")

    def test_an_offline_inviter_is_named_and_its_invitation_survives_the_restart(self):
        token = token_for(self.alice, "bob")
        self.alice.kill()
        assert "but the inviter is offline" in refusal(self.bob, token, "--timeout", "2s")
        self.alice.start()
        self.alice.wait_to_reach(self.vps)
        self.bob.shoal("join", token, "--no-up")

    def test_expired_and_withdrawn_tokens_each_say_so(self):
        withdrawn = token_for(self.alice, "carol")
        self.alice.shoal("withdraw", "carol")
        assert "withdrawn" in refusal(self.carol, withdrawn)
        expiring = token_for(self.alice, "bob", "--expires", "1s")
        wait_for(lambda: "expired" in self.alice.shoal("invitations").stdout, "the token to expire")
        assert "has expired" in refusal(self.bob, expiring)
        self.bob.shoal("join", token_for(self.alice, "bob"), "--no-up")

    def test_a_token_and_a_member_outlive_one_rotation_of_the_gate_key_but_not_two(self):
        early, late = token_for(self.alice, "bob"), token_for(self.alice, "carol")
        self.alice.shoal("gate", "rotate")
        self.bob.shoal("join", early, "--no-up")
        self.bob.start()
        self.bob.wait_to_reach(self.alice)
        self.alice.shoal("gate", "rotate")
        records = self.alice.metrics()["shoal_roster_records"]
        wait_for(lambda: self.bob.metrics()["shoal_roster_records"] == records, "the new key to spread")
        assert "no member answered" in refusal(self.carol, late, "--timeout", "1s")
        self.bob.stop()
        self.bob.start()
        self.bob.wait_to_reach(self.alice)


def test_a_revocation_ends_sessions_routes_subnets_and_the_landmark_role_for_good(lab):
    mesh, (alice, bob, carol, dave) = in_a_row(lab, "alice", "bob", "carol", "dave", groups={"dave": "ops"})
    alice.shoal("subnet", "add", "dave", "192.168.50.0/24")
    wait_for(lambda: carol.status()["subnets"] and dave.status()["landmark"] == "dave", "dave to take up its roles")
    alice.shoal("revoke", "dave")

    def forgotten(member):
        routes = member.json("routes")
        return len(routes) <= 3 and all(row["group"] == "main" for row in routes) and not member.status()["subnets"]

    wait_for(lambda: all(map(forgotten, (alice, bob, carol))) and "dave" not in carol.links(), "dave to be forgotten")
    assert not dave.reaches(carol, 0.3) and not dave.reaches(alice, 0.3)
    wait_for(lambda: any("revoked" in line for line in dave.status()["warnings"]), "dave to be told")
    findings = json.loads(dave.shoal("doctor", "--json", check=False).stdout)
    assert [row["text"] for row in findings if row["level"] == "problem"] == ["this machine's membership was revoked"]

    for member in alice, bob, carol:
        member.kill()
    carol.start()
    assert standing(carol, "dave") == "revoked"
    holds(lambda: not carol.links(), "dave stayed out", 1)

    dave.shoal("leave")
    assert dave.stop() == 0
    grant = alice.shoal("sign", dave.shoal("request").stdout, "dave").stdout
    dave.shoal("join", grant, "--no-up")
    mesh.start()
    dave.wait_to_reach(alice)


def test_a_member_that_was_asleep_learns_of_a_revocation_on_first_contact(lab):
    _, (alice, bob, carol) = in_a_row(lab, "alice", "bob", "carol")
    bob.signal(signal.SIGSTOP)
    alice.shoal("revoke", "carol")
    alice.stop()
    alice.start()
    bob.signal(signal.SIGCONT)
    wait_for(lambda: standing(bob, "carol") == "revoked" and "carol" not in bob.links(), "bob to drop carol")


def test_a_moved_member_is_reached_at_its_new_address(lab):
    _, (alice, _, carol) = in_a_row(lab, "alice", "bob", "carol")
    old = carol.address
    alice.shoal("move", "carol", "ops")
    wait_for(lambda: ping(alice.host, "10.77.2.1", 0.3), "carol's new address to answer")
    assert carol.status()["group"] == "ops"
    assert not ping(alice.host, old, 0.3)


def test_a_member_leaves_cleanly(lab):
    _, (alice, _, carol) = in_a_row(lab, "alice", "bob", "carol")
    assert "warning" not in carol.shoal("leave").stderr
    assert carol.stop() == 0
    wait_for(lambda: standing(alice, "carol") == "left", "alice to hear of it")
    assert not list(carol.folder.glob("*.key")) + list(carol.folder.glob("*.dat"))


def test_leaving_over_links_that_have_just_died_warns(lab):
    _, (_, bob, carol) = in_a_row(lab, "alice", "bob", "carol")
    bob.kill()
    assert "shoal revoke carol" in carol.shoal("leave", check=False).stderr
    carol.stop()


def test_a_neighbour_that_merely_stops_does_not_confirm_a_leave(lab):
    mesh, (cable,) = lab.line("alice", "bob")
    alice, bob = mesh.members
    mesh.start()
    bob.wait_to_reach(alice)
    cable[alice.host].drop_incoming("meta l4proto udp")
    said = lab.folder / "said"
    leaving = bob.host.spawn(SHOAL, "--dir", bob.folder, "leave", log=said)
    wait_for(lambda: leaving.poll() is not None or '"left"' in bob.shoal("status", "--json", check=False).stdout,
             "bob to say farewell", interval=0.01)
    alice.stop()
    assert leaving.wait(60) == 0 and "shoal revoke bob" in said.read_text()
    bob.stop()


def test_refused_joins_fill_no_log_and_the_lines_held_back_are_counted(lab):
    mesh = lab.fixed_mesh()
    alice, bob = mesh.add(lab.host("alice")), mesh.outsider(lab.host("bob"))
    lab.link(alice.host, bob.host)
    alice.start()
    token = token_for(alice, "bob")
    alice.shoal("withdraw", "bob")
    wait_for(lambda: refusal(bob, token) and alice.count("log_lines_suppressed"), "a line to be held back", 60, 0)
    assert alice.log.read_text().count("refused a join") >= 20


def test_an_offline_authoritys_records_spread_from_any_member(lab):
    mesh, (alice, bob, carol) = in_a_row(lab, "alice", "bob", "carol")
    vault, backup, records = mesh.outsider(lab.host("vault")), lab.folder / "backup", lab.folder / "records"
    alice.shoal("authority", "backup", backup, "--remove")
    vault.shoal("authority", "restore", backup)
    vault.shoal("revoke", "carol")
    vault.shoal("roster", "export", records)
    alice.shoal("roster", "import", records)
    wait_for(lambda: "carol" not in bob.links(), "bob to drop carol")


def test_a_copied_key_running_twice_is_named_and_raises_no_storm(lab):
    mesh, (alice, bob, carol) = in_a_row(lab, "alice", "bob", "carol")
    twin = mesh.outsider(lab.host("twin"))
    for name in "member.key", "membership.dat":
        shutil.copy(carol.folder / name, twin.folder)
    lab.wire(alice, twin)
    twin.start()

    def warned():
        warnings = [line for member in (alice, bob, carol, twin) for line in member.status()["warnings"]]
        return any("carol's key is running on two" in line for line in warnings)

    wait_for(warned, "a warning about carol")
    before = sum(bob.host.bytes_sent().values())
    holds(lambda: sum(bob.host.bytes_sent().values()) - before < 50_000, "bob stayed quiet", 3)
    alice.wait_to_reach(bob)
