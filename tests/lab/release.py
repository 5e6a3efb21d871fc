"""The programs of the releases, for meshes that mix versions."""

import subprocess
from pathlib import Path

_SCRIPT = Path(__file__).parents[2] / "scripts" / "released"
_UNAVAILABLE = 77


class NoRelease(Exception):
    """It is not built, and cannot be built here. The text says why."""


def _released(argument: str) -> str:
    result = subprocess.run([_SCRIPT, argument], capture_output=True, text=True)
    if result.returncode == _UNAVAILABLE:
        raise NoRelease(result.stderr.strip())
    assert result.returncode == 0, f"scripts/released {argument} failed: {result.stderr}"
    return result.stdout.strip()


# Their versions, the oldest first.
RELEASES = _released("list").split()


def released_program(version: str) -> Path:
    """Builds it the first time, which takes minutes."""
    return Path(_released(version))
