"""Members of a mesh, made and asked through the `shoal` program alone."""

import json
import os
import subprocess
from collections.abc import Iterable, Mapping
from pathlib import Path
from signal import Signals
from typing import Any

from .host import Argument, Host, stop
from .traffic import ping
from .waiting import PATIENCE, wait_for

SHOAL = Path(os.environ.get("SHOAL_PROGRAM", Path(__file__).parents[2] / "build" / "shoal")).resolve()
PORT = 7462


def _toml(settings: Mapping[str, Any]) -> str:
    """Dotted keys spare us tables, and JSON's strings, numbers, booleans and arrays are TOML's too."""
    lines = []
    for key, value in settings.items():
        entries = {f"{key}.{name}": item for name, item in value.items()} if isinstance(value, dict) else {key: value}
        lines += [f"{name} = {json.dumps(item)}\n" for name, item in entries.items()]
    return "".join(lines)


class Member:
    """A `--dir` on a host, and the daemon that runs from it. It belongs to no mesh until it founds or joins one."""

    def __init__(self, host: Host, name: str, folder: Path, program: Path = SHOAL) -> None:
        self.host = host
        self.program = program
        self.name = name
        self.folder = folder
        self.config = folder / "shoal.toml"
        self.log = folder.with_suffix(".log")
        self.process: subprocess.Popen[str] | None = None
        self._settings: dict[str, Any] = {}
        self._record: dict[str, Any] | None = None

    def __repr__(self) -> str:
        return self.name

    def shoal(self, *arguments: Argument, **options: Any) -> subprocess.CompletedProcess[str]:
        """Runs a command. The options are those of Host.run."""
        return self.host.run(self.program, "--dir", self.folder, *arguments, **options)

    def json(self, *arguments: Argument) -> Any:
        return json.loads(self.shoal(*arguments, "--json").stdout)

    def configure(self, **settings: Any) -> None:
        """Adds to the configuration file. A table is a dict: `configure(port=1, discovery={"lan": False})`."""
        for key, value in settings.items():
            self._settings[key] = self._settings.get(key, {}) | value if isinstance(value, dict) else value
        self.folder.mkdir(exist_ok=True)
        self.config.write_text(_toml(self._settings))

    def add_peer(self, peer: str) -> None:
        self.configure(peers=[*self._settings.get("peers", []), peer])

    def launch(self) -> None:
        """Starts the daemon, without waiting for it."""
        self.process = self.host.spawn(self.program, "--dir", self.folder, "run", log=self.log)

    def wait_until_ready(self) -> None:
        def answers() -> bool:
            assert self.process and self.process.poll() is None, f"{self} ended: {self.log.read_text()}"
            return self.shoal("status", check=False).returncode == 0

        wait_for(answers, f"{self}'s daemon to answer", interval=0.02)

    def start(self) -> None:
        self.launch()
        self.wait_until_ready()

    def stop(self, how: Signals = Signals.SIGTERM) -> int:
        assert self.process, f"{self} is not running"
        process, self.process = self.process, None
        return stop(process, how)

    def kill(self) -> None:
        self.stop(Signals.SIGKILL)

    def signal(self, number: Signals) -> None:
        os.kill(self.pid, number)

    @property
    def pid(self) -> int:
        assert self.process, f"{self} is not running"
        return self.process.pid

    @property
    def address(self) -> str:
        return str(self._own_record()["address"])

    @property
    def address6(self) -> str:
        return str(self._own_record()["address6"])

    def status(self) -> Any:
        return self.json("status")

    def links(self) -> dict[str, Any]:
        """By the name of the other end."""
        return {link["name"]: link for link in self.status()["links"]}

    def route(self, name: str) -> Any:
        """The scope or drifter route to a member, if there is one."""
        return next((row for row in self.json("routes") if row["name"] == name and row["kind"] != "landmark"), None)

    def metrics(self) -> dict[str, float]:
        """By name and labels, as they are printed."""
        rows = (line.rsplit(" ", 1) for line in self.shoal("metrics").stdout.splitlines() if line[:1] not in "#")
        return {name: float(value) for name, value in rows}

    def count(self, word: str) -> float:
        """The sum of the metrics that have `word` in their name or labels."""
        values = [value for name, value in self.metrics().items() if word in name]
        assert values, f"no metric has the word {word}"
        return sum(values)

    def kernel_count(self, field: str) -> int:
        """A number from /proc/PID/status, such as VmRSS (in KiB) or voluntary_ctxt_switches."""
        rows = dict(line.split(":", 1) for line in Path(f"/proc/{self.pid}/status").read_text().splitlines())
        return int(rows[field].split()[0])

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def reaches(self, other: "Member", timeout: float = 1) -> bool:
        return ping(self.host, other.address, timeout)

    def wait_to_reach(self, other: "Member", timeout: float = PATIENCE) -> None:
        wait_for(lambda: self.reaches(other, 0.3), f"{self} to reach {other}", timeout)

    def wait_for_link(self, other: "Member", timeout: float = PATIENCE, **fields: str) -> Any:
        """Waits for a link whose `fields` in `status --json` are as given, and returns it."""
        def link() -> Any:
            found = self.links().get(other.name)
            return found if found and fields.items() <= found.items() else None

        return wait_for(link, f"a link from {self} to {other} {fields or ''}", timeout, interval=0.2)

    def _own_record(self) -> dict[str, Any]:
        # A running daemon would ask every member whether it is online, which is traffic that the test did not ask for.
        if self._record is None and (status := self.shoal("status", "--json", check=False)).returncode == 0:
            self._record = json.loads(status.stdout)
        if self._record is None:
            self._record = next(row for row in self.json("members") if row["name"] == self.name and not row["revoked"])
        return self._record


class Mesh:
    """The first member added founds it and holds the authority key. `settings` go into every configuration."""

    def __init__(self, folder: Path, network: str, horizon: int | None, settings: Mapping[str, Any]) -> None:
        self.members: list[Member] = []
        self._folder = folder
        self._folder.mkdir()
        self._founding = ["--network", network] + (["--horizon", str(horizon)] if horizon is not None else [])
        self._settings = settings

    @property
    def founder(self) -> Member:
        return self.members[0]

    def outsider(self, host: Host, name: str | None = None, program: Path = SHOAL, **settings: Any) -> Member:
        """A configured directory that has joined nothing yet."""
        member = Member(host, name or host.name, self._folder / (name or host.name), program)
        member.configure(**self._settings)
        member.configure(**settings)
        return member

    def add(self, host: Host, name: str | None = None, group: str = "main", program: Path = SHOAL,
            **settings: Any) -> Member:
        """Admits a member, by default under its host's name, and does not start it."""
        member = self.outsider(host, name, program, **settings)
        if self.members:
            request = member.shoal("request").stdout.strip()
            grant = self.founder.shoal("sign", request, member.name, "--group", group).stdout.strip()
            member.shoal("join", grant, "--no-up")
        else:
            member.shoal("init", member.name, "--group", group, *self._founding, "--no-up")
        self.members.append(member)
        return member

    def start(self, members: Iterable[Member] | None = None) -> None:
        """Starts `members` together: by default, all that are not running."""
        starting = [member for member in (self.members if members is None else members) if not member.process]
        for member in starting:
            member.launch()
        for member in starting:
            member.wait_until_ready()
