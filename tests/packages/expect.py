"""What the scenarios of packaging/check share, such as how a finding is reported."""

from container import Container
from lab import wait_for
from lab.verdict import judge

UNITS = "shoal.service", "shoal@work.service"


def require(what: str, good: object, value: object = None) -> None:
    if not judge(what, str(("yes" if good else "no") if value is None else value), bool(good)):
        raise AssertionError(what)


def wait_for_names(asker: Container, member: str) -> None:
    for name in member, f"{member}.shoal.internal":
        for version in "-4", "-6":
            wait_for(lambda: asker.run("ping", version, "-c1", "-W1", name, check=False).returncode == 0,
                     f"ping {version} {name} to be answered")


def require_no_failed_unit(machine: Container, when: str) -> None:
    failed = machine.run("systemctl", "list-units", "--failed", "--no-legend", "shoal*").stdout
    require(f"{when} no unit has failed", not failed, failed or None)
