"""Traffic between hosts, sent and observed from this process."""

import contextlib
import hashlib
import itertools
import os
import socket
import struct
import threading
import time
from collections.abc import Callable
from typing import Self

from .host import Host
from .waiting import PATIENCE, wait_for

_ETH_P_ALL = 3
SO_RCVBUFFORCE = 33
_POLL = 0.1  # Seconds after which a blocked thread looks whether it should stop.


def family(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def udp_listener(host: Host, address: str, port: int = 0) -> socket.socket:
    listener = host.socket(family(address), socket.SOCK_DGRAM)
    listener.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
    listener.settimeout(PATIENCE)
    listener.bind((address, port))
    return listener


def udp_sender(host: Host, listener: socket.socket, source: str = "") -> socket.socket:
    sender = host.socket(listener.family, socket.SOCK_DGRAM)
    sender.bind((source, 0))
    sender.connect(listener.getsockname())
    return sender


def _echo_socket(host: Host, address: str) -> tuple[socket.socket, Callable[[int, bytes], None]]:
    """An ICMP datagram socket, whose checksums and identifier are the kernel's job, and a way to send on it."""
    host.sysctl({"net.ipv4.ping_group_range": f"{os.getegid()} {os.getegid()}"})
    protocol, request = (socket.IPPROTO_ICMPV6, 128) if ":" in address else (socket.IPPROTO_ICMP, 8)
    echo = host.socket(family(address), socket.SOCK_DGRAM, protocol)

    def send(number: int, payload: bytes) -> None:
        with contextlib.suppress(OSError):  # Having no route is one more way to get no answer.
            echo.sendto(struct.pack("!BxxxxxH", request, number % 65536) + payload, (address, 0))

    return echo, send


def ping(host: Host, address: str, timeout: float = 1, payload: bytes = b"ping") -> bool:
    """Whether a single echo request is answered, intact."""
    echo, send = _echo_socket(host, address)
    with echo:
        echo.settimeout(timeout)
        send(0, payload)
        try:
            return echo.recv(65536)[8:] == payload
        except TimeoutError:
            return False


class Background:
    """Runs each of `steps` over and over in a thread of its own, for the length of a `with` block."""

    def __init__(self, sockets: list[socket.socket], *steps: Callable[[], None]) -> None:
        self._sockets = sockets
        self._stopping = threading.Event()
        self._failure: Exception | None = None
        self._threads = [threading.Thread(target=self._repeat, args=(step,), daemon=True) for step in steps]
        for each in sockets:
            each.settimeout(_POLL)

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        for each in self._sockets:
            each.close()
        self._check()

    def _check(self) -> None:
        if self._failure:
            raise self._failure

    def _repeat(self, step: Callable[[], None]) -> None:
        try:
            while not self._stopping.is_set():
                with contextlib.suppress(TimeoutError):
                    step()
        except Exception as failure:
            self._failure = failure


class Pinger(Background):
    """Pings steadily, and keeps the time.monotonic() of each request and answer."""

    def __init__(self, host: Host, address: str, interval: float = 0.05, size: int = 8) -> None:
        self.sent: list[float] = []
        self.answered: dict[int, float] = {}
        self._what = f"pings from {host} to {address}"
        self._interval = interval
        self._size = size
        self._echo, self._send = _echo_socket(host, address)
        super().__init__([self._echo], self._ask, self._listen)

    def wait_for_answers(self, count: int = 10, timeout: float = PATIENCE) -> None:
        """Waits until `count` requests in a row, sent from now on, are answered."""
        first = len(self.sent)

        def flowing() -> bool:
            fates = "".join("+" if number in self.answered else "-" for number in range(first, len(self.sent)))
            return "+" * count in fates

        wait_for(flowing, f"{count} answers in a row to {self._what}", timeout, interval=self._interval)

    def lost(self, since: float = 0) -> int:
        """How many of the requests sent between `since` and now get no answer. It waits for a later one to get one."""
        end = len(self.sent)
        assert not self._stopping.is_set(), "loss at the end would go unseen"
        self.wait_for_answers(2)
        return sum(self.sent[number] >= since and number not in self.answered for number in range(end))

    def longest_gap(self, since: float) -> float:
        """The longest time without an answer after `since`, in seconds."""
        times = [since] + sorted(when for when in self.answered.copy().values() if when > since)
        return max(later - earlier for earlier, later in itertools.pairwise(times))

    def _ask(self) -> None:
        self.sent.append(time.monotonic())
        self._send(len(self.sent), struct.pack("!Q", len(self.sent) - 1).ljust(self._size))
        self._stopping.wait(self._interval)

    def _listen(self) -> None:
        (number,) = struct.unpack("!Q", self._echo.recv(64)[8:16])
        assert number not in self.answered, f"one of the {self._what} was answered twice"
        self.answered[number] = time.monotonic()


class Stream(Background):
    """One TCP connection that carries random bytes, hashed at both ends. `pause` is the rest after each block."""

    def __init__(self, sender: Host, receiver: Host, address: str, size: int | None = None, pause: float = 0) -> None:
        self.received = 0
        self._sent = 0
        self._size = size
        self._pause = pause
        self._hashes = hashlib.sha256(), hashlib.sha256()
        self._what = f"TCP from {sender} to {address}"
        with receiver.socket(family(address)) as listener:
            listener.bind((address, 0))
            listener.listen()
            listener.settimeout(PATIENCE)
            self.sending = sender.socket(family(address))
            self.sending.settimeout(PATIENCE)
            self.sending.connect(listener.getsockname())
            self.receiving, self.seen_from = listener.accept()
        super().__init__([self.sending, self.receiving], self._write, self._read)

    def wait_for_progress(self, timeout: float = PATIENCE) -> None:
        """Waits for the arrival of bytes that are not yet written."""
        self._wait_for_bytes(self._sent + 1, timeout)

    def finish(self, timeout: float = 2 * PATIENCE) -> None:
        """Waits for all bytes, or for those written so far if no size was given, and compares the hashes."""
        self._size = self._size or self._sent
        self._wait_for_bytes(self._size, timeout)
        wait_for(lambda: self._hashes[0].digest() == self._hashes[1].digest(), f"equal hashes of {self._what}")

    def _wait_for_bytes(self, count: int, timeout: float) -> None:
        def arrived() -> bool:
            self._check()
            return self.received >= count

        wait_for(arrived, f"{count} bytes of {self._what}", timeout, interval=0.02)

    def _write(self) -> None:
        length = 65536 if self._size is None else min(65536, self._size - self._sent)
        if length <= 0:
            self._stopping.wait()
            return
        block = os.urandom(length)
        written = self.sending.send(block)
        self._hashes[0].update(block[:written])
        self._sent += written
        self._stopping.wait(self._pause)

    def _read(self) -> None:
        block = self.receiving.recv(1 << 20)
        assert block, f"{self._what} was closed"
        self._hashes[1].update(block)
        self.received += len(block)


def transfer(sender: Host, receiver: Host, address: str, size: int) -> None:
    """Sends `size` bytes by TCP, and fails unless the hash is the same at both ends."""
    with Stream(sender, receiver, address, size) as stream:
        stream.finish()


class Capture(Background):
    """The IP packets that pass an interface, or any of the host's if none is named."""

    def __init__(self, host: Host, interface: str | None = None) -> None:
        self.incoming: list[bytes] = []
        self.outgoing: list[bytes] = []
        self._tap = host.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0 if interface else socket.htons(_ETH_P_ALL))
        self._tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
        if interface:
            self._tap.bind((interface, _ETH_P_ALL))
        super().__init__([self._tap], self._read)

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._threads[0].join()
        self._tap.setblocking(False)
        with contextlib.suppress(BlockingIOError):
            while True:
                self._read()
        super().__exit__()

    @property
    def packets(self) -> list[bytes]:
        return self.incoming + self.outgoing

    def saw(self, text: bytes) -> bool:
        return any(text in packet for packet in self.packets)

    def _read(self) -> None:
        packet, (_, protocol, direction, *_) = self._tap.recvfrom(1 << 17)
        if protocol in (0x0800, 0x86DD):
            (self.outgoing if direction == socket.PACKET_OUTGOING else self.incoming).append(packet)
