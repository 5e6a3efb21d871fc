"""Delay, jitter, stalls, loss and a rate on a cable. The kernel may have no netem, so a thread passes each frame on."""

import dataclasses
import heapq
import itertools
import math
import random
import select
import socket
import time

from .host import Host
from .traffic import SO_RCVBUFFORCE, Background

_ALL_PROTOCOLS = 3
_BUFFER = 4 << 20


@dataclasses.dataclass
class _Direction:
    far_end: socket.socket
    bits_a_second: float = math.inf
    busy_until: float = 0
    chance: random.Random = dataclasses.field(default_factory=random.Random)


class DelayLine(Background):
    """Joins two interfaces of `host` while it is entered. Times are seconds, for each direction."""

    def __init__(self, host: Host, one: str, other: str) -> None:
        self.delay = 0.0
        self.jitter = 0.0
        """Up to this much is added at random, so frames may overtake each other."""
        self._stalled_until = 0.0
        self._longest_wait = math.inf
        self._loss = 0.0
        self._ends = [host.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) for _ in range(2)]
        for end, interface in zip(self._ends, (one, other)):
            end.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, _BUFFER)
            end.bind((interface, _ALL_PROTOCOLS))
        self._directions = {end: _Direction(far_end) for end, far_end in zip(self._ends, reversed(self._ends))}
        self._held: list[tuple[float, int, socket.socket, bytes]] = []
        self._order = itertools.count()
        super().__init__(self._ends, self._pass_on)

    def stall(self, seconds: float) -> None:
        """Holds all frames for that long from now, and then lets them go."""
        self._stalled_until = time.monotonic() + seconds

    def limit(self, there: float, back: float, longest_wait: float) -> None:
        """Sets the bits a second from the first interface, and to it. A frame that would wait longer is dropped."""
        for direction, rate in zip(self._directions.values(), (there, back)):
            direction.bits_a_second = rate
        self._longest_wait = longest_wait

    def lose(self, share: float, seed: int) -> None:
        """Drops frames at random. With the same seed, those are the same frames, counted from now."""
        for number, direction in enumerate(self._directions.values()):
            direction.chance.seed(2 * seed + number)
        self._loss = share

    def _next_release(self) -> float:
        return max(self._held[0][0], self._stalled_until) if self._held else math.inf

    def _hold(self, direction: _Direction, frame: bytes) -> None:
        now = time.monotonic()
        if direction.chance.random() < self._loss or direction.busy_until - now > self._longest_wait:
            return
        direction.busy_until = max(direction.busy_until, now) + 8 * len(frame) / direction.bits_a_second
        due = direction.busy_until + self.delay + random.uniform(0, self.jitter)
        heapq.heappush(self._held, (due, next(self._order), direction.far_end, frame))

    def _pass_on(self) -> None:
        wait = min(max(self._next_release() - time.monotonic(), 0), 0.05)
        for end in select.select(self._ends, [], [], wait)[0]:
            self._hold(self._directions[end], end.recv(65536))
        while self._next_release() <= time.monotonic():
            _, _, far_end, frame = heapq.heappop(self._held)
            far_end.send(frame)
