"""Runs one scenario of packaging/check, on machines of its own."""

import functools
import sys
from collections.abc import Callable
from pathlib import Path

from container import Site
from life_cycle import live
from stories import second_day
from upgrades import Release, upgrade_deb, upgrade_named_mesh, upgrade_rpm

SCENARIOS: dict[str, Callable[[Site, Path], None]] = {
    "debian-12": functools.partial(live, release="12", other="13"),
    "debian-13": functools.partial(live, release="13", other="12"),
    "second-day": second_day,
}
UPGRADES = {"upgrade-deb": upgrade_deb, "upgrade-rpm": upgrade_rpm, "upgrade-named": upgrade_named_mesh}


def main(cache: str, name: str, package: str, version: str = "", released: str = "") -> None:
    with Site(Path(cache)) as site:
        try:
            if name in UPGRADES:
                UPGRADES[name](site, Path(package).resolve(), Release(version, Path(released)))
            else:
                SCENARIOS[name](site, Path(package).resolve())
        except AssertionError as failure:
            sys.exit(f"{site.logs()}\nFailed: {failure}")


if __name__ == "__main__":
    main(*sys.argv[1:])
