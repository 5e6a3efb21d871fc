"""The program of the last release, for meshes that mix versions."""

import subprocess
from pathlib import Path

_SCRIPT = Path(__file__).parents[2] / "scripts" / "released"
_UNAVAILABLE = 77


class NoRelease(Exception):
    """It is not built, and cannot be built here. The text says why."""


def released_program() -> Path:
    """Builds it the first time, which takes minutes."""
    result = subprocess.run([_SCRIPT, "0.1.0"], capture_output=True, text=True)
    if result.returncode == _UNAVAILABLE:
        raise NoRelease(result.stderr.strip())
    assert result.returncode == 0, f"the release did not build: {result.stderr}"
    return Path(result.stdout.strip())
