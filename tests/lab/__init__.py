"""Real daemons in network namespaces that have no link to this machine's own network.

    with Lab() as lab:
        a, b = lab.hosts("a", "b")
        wire = lab.link(a, b)
        mesh = lab.mesh()
        alice = mesh.add(a)
        bob = mesh.add(b, peers=[wire[a].address])
        mesh.start()
        alice.wait_to_reach(bob)
"""

from .host import Host, stop
from .lab import Lab, obstacle
from .member import PORT, SHOAL, Member, Mesh
from .network import Interface, Segment
from .traffic import Capture, Pinger, Stream, ping, transfer, udp_listener, udp_sender
from .waiting import PATIENCE, Stopwatch, holds, wait_for

__all__ = [
    "PATIENCE", "PORT", "SHOAL", "Capture", "Host", "Interface", "Lab", "Member", "Mesh", "Pinger", "Segment",
    "Stopwatch", "Stream", "holds", "obstacle", "ping", "stop", "transfer", "udp_listener", "udp_sender", "wait_for",
]
