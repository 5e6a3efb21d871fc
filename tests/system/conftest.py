"""The `lab` fixture: an empty laboratory, cleared away after the test."""

import os

import pytest

from lab import SHOAL, Lab, obstacle


@pytest.fixture
def lab():
    assert SHOAL.exists(), f"{SHOAL} is missing: build it, or set SHOAL_PROGRAM"
    if reason := obstacle():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    with Lab() as laboratory:
        yield laboratory
        assert not laboratory.crashed(), laboratory.logs()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """Shows the daemons' logs beside a failure."""
    report = (yield).get_result()
    laboratory = getattr(item, "funcargs", {}).get("lab")
    if report.failed and report.when != "teardown" and laboratory:
        report.sections.append(("logs", laboratory.logs()))
