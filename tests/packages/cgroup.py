"""A control group for one container, below this process's own.

Containers must not share one, and systemd 257 boots only on the unified hierarchy, which a machine may have mounted
beside the older ones.
"""

import os
import re
import subprocess
from pathlib import Path

_ENTER = 'echo $$ >"$1/cgroup.procs"; mount --bind "$2" /sys/fs/cgroup; shift 2; exec "$@"'


class ControlGroup:
    def __init__(self, name: str) -> None:
        mounts = subprocess.run(["findmnt", "--types=cgroup2", "--list", "--noheadings", "--output=TARGET"],
                                capture_output=True, text=True).stdout.split()
        assert mounts, "the containers need the unified cgroup hierarchy, and no cgroup2 is mounted"
        (own,) = re.findall(r"(?m)^0::/(.*)", Path("/proc/self/cgroup").read_text())
        self._hierarchy = mounts[0]
        self._folder = Path(self._hierarchy, own, f"shoal-check-{os.getpid()}-{name}")
        self._folder.mkdir()

    def command(self, *arguments: str) -> list[str]:
        """The command line that runs a program in this group, with only the unified hierarchy in its sight."""
        return ["unshare", "--mount", "sh", "-ec", _ENTER, "sh", str(self._folder), self._hierarchy, *arguments]

    def remove(self) -> None:
        for folder, _, _ in os.walk(self._folder, topdown=False):
            os.rmdir(folder)
