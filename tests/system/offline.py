"""The `shoal` program on a folder alone: no daemon, no network and no root."""

import json
import os
import subprocess

from lab import SHOAL


class Machine:
    def __init__(self, folder):
        self.folder = folder

    def shoal(self, *arguments, status=0, input="", wrapper=()):
        """Runs a command, and expects that exit status unless it is None."""
        environment = {key: value for key, value in os.environ.items() if key != "SHOAL_DIR"}
        result = subprocess.run([*wrapper, SHOAL, "--dir", self.folder, *arguments], input=input, capture_output=True,
                                text=True, timeout=60, env=environment)
        assert status in (None, result.returncode), f"{arguments} gave {result.returncode}: {result.stderr}"
        return result

    def line(self, *arguments):
        (line,) = self.shoal(*arguments).stdout.splitlines()
        return line

    def refusal(self, *arguments, status=1, **options):
        result = self.shoal(*arguments, status=status, **options)
        assert result.stdout == ""
        return result.stderr

    def found(self, name="alice", network="10.77.0.0/16"):
        self.shoal("init", name, "--network", network, "--no-up")
        return self

    def admit(self, name, *options):
        """Another machine beside this one, which has joined."""
        other = Machine(self.folder.with_name(name))
        other.shoal("join", self.line("sign", other.line("request"), name, *options), "--no-up")
        return other

    def members(self):
        return json.loads(self.shoal("members", "--json").stdout)

    def names(self):
        return self.shoal("members", "--names").stdout.split()

    def files(self):
        return {path.relative_to(self.folder): path.read_bytes() for path in self.folder.rglob("*") if path.is_file()}
