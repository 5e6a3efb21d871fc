"""The `lab` fixture, an empty laboratory that is cleared away after the test, and `figure`, for measurements."""

import os
import statistics

import pytest

from lab import SHOAL, Lab, obstacle
from lab.release import RELEASES, NoRelease, released_program

LAB = pytest.StashKey()


def pytest_addoption(parser):
    parser.addoption("--measure", type=int, default=0, metavar="RUNS",
                     help="run only the tests that yield figures, that many times, and judge the figures")


@pytest.fixture
def lab(request):
    assert SHOAL.exists(), f"{SHOAL} is missing: build it, or set SHOAL_PROGRAM"
    if reason := obstacle():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    with Lab() as laboratory:
        request.node.stash[LAB] = laboratory
        yield laboratory
        assert not laboratory.crashed(), laboratory.logs()


@pytest.fixture
def released_programs(lab):
    """Each release's program, by its version. .ci/run fails if one cannot be built."""
    try:
        return {version: released_program(version) for version in RELEASES}
    except NoRelease as reason:
        pytest.skip(str(reason))


@pytest.fixture(params=RELEASES)
def release(request):
    """A version. A test runs with each, unless it has a mark such as `parametrize("release", ["0.1.0"])`."""
    return request.param


@pytest.fixture
def released(released_programs, release):
    """That version's program, for `mesh.add(host, program=released)`."""
    return released_programs[release]


@pytest.fixture
def figure(request):
    """Records a measurement and its upper limit. It depends on the machine's load, so only --measure judges it."""
    def record(name, value, target, unit="s"):
        request.node.user_properties.append(((name, target, unit), value))
        if request.config.option.measure:
            assert value <= target, f"{name}: {value:.2f} {unit} misses the target of {target} {unit}"

    return record


def pytest_generate_tests(metafunc):
    if metafunc.config.option.measure and "figure" in metafunc.fixturenames:
        metafunc.parametrize("figure", range(metafunc.config.option.measure), indirect=True)


def pytest_collection_modifyitems(config, items):
    if config.option.measure:
        items[:] = [item for item in items if "figure" in item.fixturenames]


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """Shows the daemons' logs beside a failure."""
    report = (yield).get_result()
    laboratory = item.stash.get(LAB, None)
    if report.failed and report.when != "teardown" and laboratory:
        report.sections.append(("logs", laboratory.logs()))


def pytest_terminal_summary(terminalreporter, config):
    if not config.option.measure:
        return
    figures = {}
    for report in terminalreporter.getreports("passed") + terminalreporter.getreports("failed"):
        for key, value in report.user_properties:
            figures.setdefault(tuple(key), []).append(value)
    terminalreporter.write_line("\n| Figure | Runs | Median | Worst | Target |\n|---|---|---|---|---|")
    for (name, target, unit), values in sorted(figures.items()):
        cells = (f"{number:.3g} {unit}" for number in (statistics.median(values), max(values), target))
        terminalreporter.write_line(f"| {name} | {len(values)} | {' | '.join(cells)} |")
