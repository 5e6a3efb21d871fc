"""Other users of a host."""

import os
import shutil
import stat
from pathlib import Path

from .host import Host

NOBODY = 65534


def as_user(user: int, *capabilities: str) -> list[str]:
    """The words that go before a command. The user has no capabilities but those given, such as "net_admin"."""
    granted = ",".join(["-all", *(f"+{name}" for name in capabilities)])
    return ["setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups", f"--inh-caps={granted}",
            f"--ambient-caps={granted}", "--pdeathsig=KILL"]


def public_copy(program: Path, host: Host) -> Path:
    """Where any user can run a program, as the checkout may lie in a closed home folder."""
    copy = host.folder / program.name
    return copy if copy.exists() else Path(shutil.copy(program, copy))


def open_tun_to_all(host: Host) -> None:
    """As udev leaves it. The node is the host's own: this machine's keeps its mode."""
    host.run("mount", "-t", "tmpfs", "-o", "mode=755", "net", "/dev/net")
    os.mknod(host.path("/dev/net/tun"), stat.S_IFCHR, os.stat("/dev/net/tun").st_rdev)
    host.path("/dev/net/tun").chmod(0o666)
