"""Waiting for conditions, with deadlines."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# Seconds. Far more than any step needs, so that a loaded machine fails no test.
PATIENCE = 30.0


def wait_for(condition: Callable[[], T | None], what: str, timeout: float = PATIENCE, interval: float = 0.1) -> T:
    """Returns the first true value of `condition`. `what` completes "waited for ..." in the failure."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout:g} s for {what}")
        time.sleep(interval)
    return value


def holds(condition: Callable[[], object], what: str, seconds: float, interval: float = 0.1) -> None:
    """Watches that `condition` stays true: the only way to show that something does not happen."""
    start = time.monotonic()
    while (elapsed := time.monotonic() - start) < seconds:
        if not condition():
            raise AssertionError(f"after {elapsed:.1f} s it was no longer so that {what}")
        time.sleep(interval)


class Stopwatch:
    def __init__(self) -> None:
        self.start = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.start
