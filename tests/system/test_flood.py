"""A daemon of our own under a bounded flood, inside the laboratory.

    server --+-- old (linked before the flood)
             +-- new (starts during it)
             +-- noise (sends junk, a recorded first message, and opens idle TCP connections)
"""

import contextlib
import random
import socket
import threading

from lab import PORT, Capture, Pinger, Stopwatch, wait_for

# One wave is sent every 10 ms or so, and the flood ends by itself after this many.
MOST_WAVES = 6000
WAVE = 50
IDLE_CONNECTIONS = 1000


class Flood(threading.Thread):
    def __init__(self, host, target, recorded):
        super().__init__(daemon=True)
        self.host, self.target, self.recorded = host, target, recorded
        self.waves = 0
        self.enough = threading.Event()

    def run(self):
        connections = []
        while self.waves < MOST_WAVES and not self.enough.wait(0.01):
            # Each wave comes from a new port, so that any table of sources would grow.
            with self.host.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
                for _ in range(WAVE):
                    junk = random.randbytes(random.choice([0, 1, 17, 64, 150, 1200]))
                    sender.sendto(self.recorded[:random.randrange(5)] + junk, self.target)
                    sender.sendto(self.recorded, self.target)
            for _ in range(3):
                connections.append(self.host.socket(socket.AF_INET, socket.SOCK_STREAM | socket.SOCK_NONBLOCK))
                with contextlib.suppress(OSError):
                    connections[-1].connect(self.target)
            while len(connections) > IDLE_CONNECTIONS:
                connections.pop(0).close()
            self.waves += 1
        for connection in connections:
            connection.close()


def test_under_a_flood_traffic_continues_members_connect_and_nothing_grows(lab):
    hosts = lab.hosts("server", "old", "new", "noise")
    internet = lab.lan("203.0.113.0/24", *hosts)
    mesh = lab.fixed_mesh()
    target = internet[hosts[0]].address
    server = mesh.add(hosts[0])
    old, new = (mesh.add(host, peers=[target]) for host in hosts[1:3])
    server.start()
    with Capture(server.host) as wire:
        old.start()
        old.wait_to_reach(server)
    recorded = next(packet[28:] for packet in wire.incoming if packet[0] == 0x45 and packet[9] == socket.IPPROTO_UDP)

    def after(waves):
        goal = flood.waves + waves
        wait_for(lambda: flood.waves >= goal, "the flood to go on", 60)
        return server.kernel_count("VmRSS"), server.descriptors(), len(server.log.read_text().splitlines())

    flood = Flood(hosts[3], (target, PORT), recorded)
    with Pinger(old.host, server.address) as pinger:
        pinger.wait_for_answers()
        watch = Stopwatch()
        flood.start()
        try:
            memory, descriptors, lines = after(400)
            new.start()
            new.wait_to_reach(server)
            later_memory, later_descriptors, later_lines = after(600)
        finally:
            flood.enough.set()
            flood.join()
        assert pinger.lost(watch.start) <= len(pinger.sent) // 100
    assert server.count("dropped") > 10_000, "the flood did not arrive"
    assert later_memory - memory < 512
    assert later_descriptors <= descriptors + 8 and later_descriptors < IDLE_CONNECTIONS / 2
    assert later_lines - lines < 20
