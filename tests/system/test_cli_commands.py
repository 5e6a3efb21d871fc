"""The commands that need no daemon."""

import json
import re
import signal
import socket
import subprocess
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from faults import strace
from lab import SHOAL, wait_for
from offline import Machine

ROOT = Path(__file__).parents[2]


@pytest.fixture
def alice(tmp_path):
    return Machine(tmp_path / "alice").found()


@pytest.fixture
def bob(tmp_path):
    return Machine(tmp_path / "bob")


def test_request_sign_and_join(alice, bob):
    request = bob.line("request")
    assert bob.line("request") == request
    grant = alice.line("sign", request, "Bob", "--group", "ops")
    assert "10.77.2.1" in bob.shoal("join", "-", "--no-up", input=grant).stderr
    (row,) = bob.members()
    assert row == alice.members()[1]
    assert (row["name"], row["group"], row["address"], row["revoked"]) == ("bob", "ops", "10.77.2.1", False)


def test_files_are_closed_to_others_and_keys_are_never_overwritten(alice):
    before = alice.files()
    assert {(alice.folder / name).stat().st_mode & 0o777 for name in before} == {0o600}
    assert "already joined" in alice.refusal("init", "again", "--no-up")
    assert "already joined" in alice.refusal("request")
    for command in ("roster", "export"), ("authority", "backup"):
        assert "never overwritten" in alice.refusal(*command, alice.folder / "member.key")
    assert alice.files() == before


@pytest.mark.parametrize("mangle", [
    lambda grant: ['"' + "\r\n".join(textwrap.wrap(grant, 72)) + '" '],
    lambda grant: textwrap.wrap(grant, 50),
    lambda grant: [f"\u201c{grant}\u201d\u00a0"],
], ids=["wrapped and quoted", "split by the shell", "from a word processor"])
def test_a_mangled_grant_works(alice, bob, mangle):
    bob.shoal("join", *mangle(alice.line("sign", bob.line("request"), "bob")), "--no-up")
    assert bob.names() == ["bob"]


def test_each_wrong_paste_says_what_is_wrong(alice, bob, tmp_path):
    request = bob.line("request")
    grant, token = alice.line("sign", request, "bob"), alice.line("invite", "carol")
    carol = Machine(tmp_path / "carol")
    assert "has made no request" in carol.refusal("join", grant, "--no-up")
    carol.shoal("request")
    assert "another machine's request" in carol.refusal("join", grant, "--no-up")
    assert "grant is cut short, by 40" in bob.refusal("join", grant[:-40], "--no-up")
    assert "token is damaged" in bob.refusal("join", token[:50] + "1" + token[51:], "--no-up")
    assert "this is a request" in bob.refusal("join", request, "--no-up")
    assert "this is a grant" in alice.refusal("sign", grant, "dave")
    assert "has not joined" in bob.refusal("members")


def test_names_follow_the_rule_and_are_taken_once(alice, bob):
    assert "DNS label" in bob.refusal("init", "bob's laptop", "--no-up")
    assert not bob.folder.exists()
    request = bob.line("request")
    assert "the name alice is taken" in alice.refusal("sign", request, "ALICE")
    alice.shoal("invite", "bob")
    assert "taken by an invitation" in alice.refusal("sign", request, "bob")
    assert "\x1b" not in alice.refusal("revoke", "\x1b[2J")


def test_commands_that_run_together_never_give_out_one_address_twice(alice, tmp_path):
    requests = [Machine(tmp_path / f"m{number}").line("request") for number in range(12)]
    with ThreadPoolExecutor(12) as pool:
        list(pool.map(lambda number: alice.line("sign", requests[number], f"m{number}"), range(12)))
    assert len({row["address"] for row in alice.members() if not row["revoked"]}) == 13


def test_invitations_are_listed_replaced_and_withdrawn(alice):
    assert "no longer works" not in alice.shoal("invite", "bob").stderr
    assert "no longer works" in alice.shoal("invite", "bob", "--expires", "2d").stderr
    (row,) = json.loads(alice.shoal("invitations", "--json").stdout)
    assert row["name"] == "bob"
    assert re.search(r"bob .* in (2d|1d 23h)", alice.shoal("invitations").stdout)
    assert "has not joined yet" in alice.refusal("revoke", "bob")
    alice.shoal("withdraw", "bob")
    assert alice.line("invitations", "--json") == "[]"


def test_an_offline_authority_changes_the_mesh_through_files(alice, tmp_path):
    backup, carried, vault = tmp_path / "backup", tmp_path / "carried", Machine(tmp_path / "vault")
    alice.shoal("authority", "backup", backup, "--remove")
    assert "authority key, which is not on this machine" in alice.refusal("revoke", "alice")
    assert "not a roster" in alice.refusal("roster", "import", backup)
    vault.shoal("authority", "restore", backup)
    assert "only a member can invite" in vault.refusal("invite", "bob")

    vault.admit("bob")
    vault.shoal("roster", "export", carried)
    assert "1 new record" in alice.shoal("roster", "import", carried).stderr
    assert alice.names() == ["alice", "bob"]
    assert "roster export" in vault.shoal("revoke", "bob").stderr
    vault.shoal("roster", "export", carried)
    alice.shoal("roster", "import", carried)
    assert alice.names() == ["alice"]

    stranger = Machine(tmp_path / "stranger").found()
    assert "another mesh" in stranger.refusal("roster", "import", carried)
    assert "another mesh" in stranger.refusal("authority", "restore", backup)


def test_the_authority_moves_to_a_member_and_knows_what_that_member_knows(alice, tmp_path):
    alice.shoal("authority", "backup", tmp_path / "backup")
    bob = alice.admit("bob")
    bob.shoal("authority", "restore", tmp_path / "backup")
    bob.admit("carol")
    assert [row["address"] for row in bob.members()] == ["10.77.1.1", "10.77.1.2", "10.77.1.3"]


def test_leaving_unheard_needs_force_and_keeps_the_authority(alice):
    alice.admit("bob")
    assert "none would hear" in alice.refusal("leave")
    alice.shoal("leave", "--force")
    assert alice.names() == ["bob"]
    assert "authority key of another mesh" in alice.refusal("init", "alice", "--no-up")
    alice.shoal("join", alice.line("sign", alice.line("request"), "alice"), "--no-up")
    assert "alice" in alice.names()


@pytest.mark.parametrize("name", ["a_b", "-a"])
def test_an_exit_that_no_member_could_be_called_is_refused(alice, name):
    (alice.folder / "shoal.toml").write_text(f'[subnets]\nexit = "{name}"\n')
    assert "a member's name" in alice.refusal("check")


def test_advice_names_the_mesh_that_it_is_about(alice):
    (alice.folder / "member.key").write_bytes(b"damaged")
    advice = alice.refusal("members")
    assert f'"shoal --dir {alice.folder} leave' in advice and '"shoal leave' not in advice


def test_discarding_a_damaged_member_keeps_the_authoritys_newest_records(alice):
    copy = alice.folder / "authority" / "roster.dat"
    behind = copy.read_bytes()
    alice.admit("bob")
    copy.write_bytes(behind)
    (alice.folder / "member.key").write_bytes(b"damaged")
    alice.shoal("leave", "--force")
    assert "bob" in alice.names()


@pytest.mark.parametrize("name", ["member.key", "membership.dat", "authority/authority.key"])
def test_a_damaged_key_is_reported_and_left_alone(alice, name):
    path = alice.folder / name
    path.write_bytes(path.read_bytes()[:-1])
    before = alice.files()
    assert f"{path} is damaged" in alice.refusal("gate", "rotate")
    assert alice.files() == before


def test_a_damaged_roster_is_rebuilt_and_no_address_is_given_again(alice):
    alice.admit("bob")
    (alice.folder / "roster.dat").write_bytes(b"")
    assert "roster.dat is damaged" in alice.shoal("members").stderr
    alice.admit("carol")
    assert [row["address"] for row in alice.members()] == ["10.77.1.1", "10.77.1.2", "10.77.1.3"]


@pytest.mark.parametrize("arguments, words", [
    (["stats"], 'did you mean "status"?'),
    (["subnet", "ad"], 'did you mean "add"?'),
    (["revoke"], "NAME is required"),
    (["invite", "bob", "--expires", "10"], "such as 90s"),
    (["map", "--format", "png"], "svg"),
    (["--mesh", "work", "status"], "not both"),
])
def test_wrong_usage_exits_with_2(alice, arguments, words):
    assert words in alice.refusal(*arguments, status=2)


def test_without_a_daemon_commands_say_how_to_start_one(alice):
    for command in ["status"], ["routes"], ["ping", "alice"], ["map"], ["metrics"], ["reload"]:
        assert f'not running; start it with "shoal --dir {alice.folder} up"' in alice.refusal(*command)


def test_a_command_that_is_suspended_while_it_waits_still_gets_its_answer(tmp_path):
    with socket.socket(socket.AF_UNIX) as daemon:
        daemon.settimeout(30)
        daemon.bind(str(tmp_path / "control.sock"))
        daemon.listen()
        with subprocess.Popen([SHOAL, "--dir", tmp_path, "metrics"], stdout=subprocess.PIPE) as command:
            with daemon.accept()[0] as caller:
                assert b"metrics" in caller.recv(100)
                for state, then in ("S", signal.SIGSTOP), ("T", signal.SIGCONT), ("SZ", 0):
                    wait_for(lambda: Path(f"/proc/{command.pid}/stat").read_text().split()[2] in state, state)
                    command.send_signal(then)
                caller.sendall(b'{"result": "the answer"}\n')
            assert command.stdout.read() == b"the answer"


def test_an_authority_that_has_revoked_itself_says_how_its_changes_can_still_spread(alice):
    alice.admit("bob")
    assert "not a member" not in alice.shoal("move", "bob", "ops").stderr
    for name in "alice", "bob":
        assert "This machine is not a member. Carry the change" in alice.shoal("revoke", name).stderr


def test_what_an_authority_signed_before_it_joined_goes_with_it(alice, tmp_path):
    alice.admit("carol")
    alice.shoal("authority", "backup", tmp_path / "backup")
    heir = Machine(tmp_path / "heir")
    heir.shoal("authority", "restore", tmp_path / "backup")
    heir.shoal("revoke", "carol")
    heir.shoal("join", heir.line("sign", heir.line("request"), "heir"), "--no-up")
    assert heir.names() == ["alice", "heir"]
    heir.shoal("roster", "export", tmp_path / "records")
    alice.shoal("roster", "import", tmp_path / "records")
    assert alice.names() == ["alice", "heir"]


def test_joining_beside_another_meshs_authority_key_warns_of_it(alice, tmp_path):
    alice.shoal("leave")
    grant = Machine(tmp_path / "other").found("bob").line("sign", alice.line("request"), "alice")
    assert "authority key of another mesh" in alice.shoal("join", grant, "--no-up").stderr


def test_a_forced_leave_needs_no_room_on_the_disk(alice):
    bob = alice.admit("bob")
    full = strace(bob.folder.with_suffix(".txt"), "full disk", ("write", 1))
    assert "shoal revoke bob" in bob.shoal("leave", "--force", wrapper=full).stderr
    assert "has not joined" in bob.refusal("members")


def test_the_folder_may_come_from_the_environment(alice):
    assert subprocess.check_output([SHOAL, "members", "--names"], env={"SHOAL_DIR": alice.folder}) == b"alice\n"


def test_every_command_has_help(alice):
    commands = re.findall(r"^  ([a-z]+) {2,}[A-Z]", alice.shoal("--help").stdout, re.MULTILINE)
    assert len(commands) > 25
    for command in commands:
        assert f"Usage: shoal {command} " in alice.shoal(command, "--help").stdout


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.name)
def test_example_configurations_are_valid(alice, example):
    (alice.folder / "shoal.toml").write_bytes(example.read_bytes())
    assert "is valid" in alice.shoal("check").stderr
