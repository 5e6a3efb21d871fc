"""A member that does not run Shoal's own code, against real daemons."""

from lab import PORT, SHOAL, Capture, ping, wait_for


def test_a_relay_can_neither_answer_nor_speak_in_the_destinations_place(lab):
    """
    a -- b -- mallory      carol is away, and mallory is her group's landmark
    """
    mesh, _ = lab.line("a", "b")
    a, b = mesh.members
    mallory, carol = (mesh.add(lab.host(name), group="far") for name in ("mallory", "carol"))
    cable = lab.wire(mallory, b)
    mesh.start([a, b])
    with Capture(b.host, "shoal0") as delivered:
        hostile = mallory.host.spawn(SHOAL.with_name("hostile_member"), mallory.folder,
                                     f"{cable[b.host].address}:{PORT}", b.address, carol.address, log=mallory.log)
        wait_for(lambda: b.count("bad_source") > 0, "a forged packet to be refused")
        wait_for(lambda: not ping(a.host, carol.address) and a.count("handshake_refused") > 0,
                 "mallory's answer to be refused")
        assert not ping(a.host, carol.address)
    assert delivered.saw(b"honest") and not delivered.saw(b"forged")
    assert "mallory answered in its place" in a.log.read_text()
    assert hostile.poll() is None, mallory.log.read_text()
