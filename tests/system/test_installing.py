"""`cmake --install`, and the shell completions. No network, and no root."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from lab import SHOAL

SOURCE = Path(__file__).parents[2]
COMPLETIONS = SOURCE / "packaging" / "completions"

# Each prints what its shell offers at the end of the line in $LINE, one a line.
ASK = {
    "bash": f"""source {COMPLETIONS}/shoal.bash
        read -ra COMP_WORDS <<<"$LINE"; [[ $LINE != *' ' ]] || COMP_WORDS+=("")
        COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); _shoal; printf '%s\\n' "${{COMPREPLY[@]}}" """,
    "fish": f"source {COMPLETIONS}/shoal.fish; complete --do-complete $LINE | cut -f1",
    # Zsh completes only on a terminal, so a second one is typed at.
    "zsh": f"""zmodload zsh/zpty; zpty shell zsh -fi
        zpty -w shell 'autoload -U compinit; compinit -uD; shoal_() {{ source {COMPLETIONS}/shoal.zsh }}'
        zpty -w shell 'compdef shoal_ shoal; comppostfuncs=(exit)'
        zpty -w shell 'compadd() {{ local -a found; builtin compadd -O found "$@"; print -l "" "<"$^found">" }}'
        zpty -w shell "$LINE"$'\\t'
        zpty -r shell >~/screen; sed -n 's/^<\\(.*\\)>\\r*$/\\1/p' ~/screen""",
}


def output(*command, **environment):
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=60,
                          env=os.environ | environment).stdout


def commands():
    return set(re.findall(r"(?m)^  ([a-z]+)  ", output(SHOAL, "--help")))


def settings():
    return set(re.findall(r'\.path = "([a-z_.0-9]+)"', (SOURCE / "src/daemon/config.cpp").read_text()))


@pytest.mark.parametrize("shell", ASK)
def test_completion_offers_commands_options_and_members(shell, tmp_path):
    if not shutil.which(shell) and os.environ.get("CI") != "true":
        pytest.skip(f"{shell} is not installed")
    folder = tmp_path / "mesh"
    output(SHOAL, "--dir", folder, "init", "alice", "--no-up")

    def offers(line):
        return set(output(shell, "-c", ASK[shell], LINE=line, HOME=str(tmp_path),
                          PATH=f"{SHOAL.parent}:{os.environ['PATH']}").split())

    assert offers("shoal ") == commands()
    assert offers("shoal --mesh work subnet re") == {"remove"}
    assert offers("shoal invite bob --e") == {"--endpoint", "--expires"}
    assert offers("shoal map --format n") == {"netjson"}
    assert offers(f"shoal --dir {folder} ping -c 2 ") == {"alice"}
    assert offers(f"shoal --dir {folder} subnet add a") == {"alice"}
    assert offers(f"shoal --dir {folder} revoke alice ") == set()
    assert offers("shoal set ") == settings()
    assert offers("shoal help ver") == {"version"}
    output(SHOAL, "--dir", folder, "subnet", "add", "alice", "::/0")
    assert offers(f"shoal --dir {folder} exit ") == {"alice", "off"}


@pytest.mark.parametrize("prefix, etc", [("/usr", "etc"), ("/opt/my shoal", "opt/my shoal/etc")])
def test_install_takes_destdir_and_any_prefix(tmp_path, prefix, etc):
    if not (SHOAL.parent / "cmake_install.cmake").exists():
        pytest.skip("the program is not in a build folder")
    if not os.access(SHOAL.parent, os.W_OK):
        pytest.skip("the build folder is read-only")
    output("cmake", "--install", SHOAL.parent, "--prefix", prefix, DESTDIR=str(tmp_path))
    top = tmp_path / prefix.lstrip("/")
    version = output(top / "bin/shoal", "--version").split()[1]
    assert f"Shoal {version}\n" in (top / "share/man/man1/shoal.1").read_text()
    assert (tmp_path / etc / "ufw/applications.d/shoal").exists()
    for unit, arguments in ("shoal.service", ["run"]), ("shoal@.service", ["--mesh", "%i", "run"]):
        (start,) = re.findall(r"(?m)^ExecStart=(.*)", (top / "lib/systemd/system" / unit).read_text())
        assert shlex.split(start) == [f"{prefix}/bin/shoal", *arguments]
