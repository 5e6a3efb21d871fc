"""Commands that think a person is there."""

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

from .waiting import PATIENCE


def on_a_terminal(command: Sequence[str | Path], typed: str) -> tuple[int, str]:
    """Returns the exit status and all that the terminal showed. The end of input follows what is typed."""
    ours, theirs = os.openpty()
    with open(ours, "r+b", buffering=0) as terminal:
        with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as process:
            os.close(theirs)
            terminal.write(typed.encode() + b"\4" * 16)
            shown = b""
            try:
                while block := terminal.read(4096):
                    shown += block
            except OSError:  # The command has closed its end.
                pass
            return process.wait(PATIENCE), shown.decode()
