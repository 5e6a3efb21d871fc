"""What a daemon under systemd, and the other users of its machine, can and cannot do."""

import re

from container import Container
from expect import require

NET_BIND_SERVICE_AND_NET_ADMIN = 1 << 10 | 1 << 12
MOST_EXPOSURE = 2.5

# TUNSETIFF with IFF_TUN, IFF_MULTI_QUEUE, IFF_NO_PI and IFF_VNET_HDR. A minimal root has Perl, and no Python.
ATTACH = """open(my $tun, "+<", "/dev/net/tun") or die "open: $!";
            ioctl($tun, 0x400454ca, my $request = pack("Z16 s x22", "shoal0", 0x5101)) or die "attach: $!";"""


def as_user(name: str) -> list[str]:
    return ["setpriv", f"--reuid={name}", "--regid=nogroup", "--clear-groups"]


def user_ids(machine: Container, unit: str) -> set[str]:
    """Real, effective, saved and for files."""
    status = machine.run("cat", f"/proc/{machine.unit(unit, 'MainPID')}/status").stdout
    return set(re.findall(r"(?m)^Uid:(.*)", status)[0].split())


def inspect_unit(machine: Container, unit: str) -> None:
    pid = machine.unit(unit, "MainPID")
    user = machine.run("id", "--user", "shoal").stdout.strip()
    require(f"{unit} on {machine} runs as the user shoal, not root",
            user_ids(machine, unit) == {user} and user != "0", f"uid {user}")
    capabilities = re.findall(r"Cap(?:Eff|Bnd):\s*(\w+)", machine.run("cat", f"/proc/{pid}/status").stdout)
    require("It has only CAP_NET_ADMIN and CAP_NET_BIND_SERVICE",
            {int(bits, 16) for bits in capabilities} == {NET_BIND_SERVICE_AND_NET_ADMIN})
    exposure = float(re.findall(r": (\d+\.\d) ", machine.run("systemd-analyze", "security", unit).stdout)[-1])
    require(f"Its exposure is at most {MOST_EXPOSURE}", exposure <= MOST_EXPOSURE, exposure)

    inside = ["nsenter", "--mount", f"--target={pid}"]
    ask_bus = [*as_user("shoal"), "busctl", "--system", "list"]
    require("It cannot reach the system bus, as its user can outside the unit",
            machine.run(*ask_bus).stdout and machine.run(*inside, *ask_bus, check=False).returncode != 0)


def inspect_authority_keys(machine: Container, unit: str, count: int) -> None:
    keys = ["find", "/etc/shoal", "/var/lib/shoal", "-name", "authority.key"]
    inside = machine.run("nsenter", "--mount", f"--target={machine.unit(unit, 'MainPID')}", *keys).stdout
    require(f"{unit} can see no authority key", len(machine.run(*keys).stdout.split()) == count and not inside)


def inspect_tun(machine: Container) -> None:
    machine.run("perl", "-e", ATTACH)
    said = machine.run(*as_user("nobody"), "perl", "-e", ATTACH, check=False).stderr
    require("Another user can open /dev/net/tun, but cannot attach to shoal0 as root can",
            said.startswith("attach: Operation not permitted"))


def inspect_files(machine: Container, when: str) -> None:
    unusable = machine.run(*as_user("shoal"), "find", "/var/lib/shoal", "!", "-readable", "-o", "!", "-writable",
                           check=False)
    said = unusable.stdout + unusable.stderr
    require(f"{when} the daemon can read and write all of /var/lib/shoal", not said, said or None)
