"""Runs the scenarios of packaging/check, each on machines of its own."""

import functools
import sys
from collections.abc import Callable
from pathlib import Path

from container import Site
from expect import Packages
from life_cycle import live
from stories import second_day
from upgrades import upgrade_deb, upgrade_named_mesh, upgrade_rpm

SCENARIOS: dict[str, Callable[[Site, Packages], None]] = {
    "debian-12": functools.partial(live, release="12", other="13"),
    "debian-13": functools.partial(live, release="13", other="12"),
    "second-day": second_day,
    "upgrade-deb": upgrade_deb,
    "upgrade-rpm": upgrade_rpm,
    "upgrade-named": upgrade_named_mesh,
}


def passes(name: str, cache: Path, packages: Packages) -> bool:
    print(f"\n== {name}", flush=True)
    with Site(cache) as site:
        try:
            SCENARIOS[name](site, packages)
        except AssertionError as failure:
            print(f"{site.logs()}\nFailed: {failure}", flush=True)
            return False
    return True


def main(cache: str, *arguments: str) -> None:
    packages = Packages(*(Path(path).resolve() for path in arguments[:4]))
    if failed := [name for name in arguments[4:] or SCENARIOS if not passes(name, Path(cache), packages)]:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
