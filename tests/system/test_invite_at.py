"""A mesh that is founded on a laptop gets its server.

    vps --+-- router -- laptop
          +-- router -- bob
"""

import pytest

from lab import wait_for


class Homes:
    def __init__(self, lab):
        self.mesh = lab.mesh(discovery={"port_mapping": False})
        self.laptop = self.mesh.add(lab.host("laptop"))
        self.vps = self.mesh.outsider(lab.host("vps"))
        self.vps.config.unlink()
        self.internet = lab.lan("203.0.113.0/24", self.vps.host)
        self.home = self.house(lab, self.laptop.host)
        self.address = self.internet[self.vps.host].address

    def house(self, lab, host):
        router = lab.host(f"router-{host.name}")
        self.internet.attach(router)
        host.path("/etc/hosts").write_text(f"{self.internet[self.vps.host].address} vps.example.org\n")
        return lab.nat(router, self.internet, "192.168.1.0/24", host, symmetric=True)


@pytest.mark.parametrize("port", [None, 4500])
def test_two_steps_add_the_server_and_the_others_learn_of_it(lab, port):
    homes = Homes(lab)
    laptop, vps = homes.laptop, homes.vps
    bob = homes.mesh.add(lab.host("bob"))
    homes.home.attach(bob.host)
    homes.mesh.start()
    way_in = f"vps.example.org:{port or 7462}"

    vps.shoal("join", laptop.shoal("invite", "vps", "--at", way_in if port else "vps.example.org").stdout, "--no-up")
    vps.start()
    vps.wait_to_reach(laptop)
    assert vps.status()["peers"] == [] and vps.status()["port"] == (port or 7462)

    wait_for(lambda: bob.status()["peers"] == [way_in], "bob to learn of the way in")
    laptop.stop()
    bob.stop()
    homes.home.detach(bob.host)
    homes.house(lab, bob.host)
    bob.start()
    bob.wait_to_reach(vps)

    # A later token leads through the server.
    laptop.start()
    laptop.wait_for_link(vps)
    carol = homes.mesh.outsider(lab.host("carol"))
    homes.house(lab, carol.host)
    carol.shoal("join", laptop.shoal("invite", "carol").stdout, "--no-up")


def test_each_failure_points_the_way(lab):
    homes = Homes(lab)
    laptop, vps = homes.laptop, homes.vps
    laptop.start()

    def refusal(member, *arguments):
        result = member.shoal(*arguments, check=False)
        assert result.returncode == 1
        return result.stderr

    assert "invite NAME --at HOST" in refusal(vps, "join", laptop.shoal("invite", "vps").stdout, "--timeout", "1s")
    assert "--at vps:99999" in refusal(laptop, "invite", "vps", "--at", "vps:99999")
    assert "too long" in refusal(laptop, "invite", "vps", "--at", ".".join(["a" * 60] * 4))

    token = laptop.shoal("invite", "vps", "--at", homes.address).stdout
    homes.internet[vps.host].drop_incoming("udp dport 7462")
    assert "open UDP port 7462" in refusal(vps, "join", token, "--timeout", "3s")
    assert [peer["peer"] for peer in laptop.status()["unreached"]] == [f"{homes.address}:7462"]
    laptop.shoal("withdraw", "vps")
    wait_for(lambda: not laptop.status()["peers"], "the dialling to end")
    laptop.shoal("invite", "vps", "--at", homes.address, "--expires", "2s")
    wait_for(lambda: not laptop.status()["peers"], "the dialling to end with the invitation")


def test_a_released_member_takes_such_a_server_without_a_warning(lab, released):
    homes = Homes(lab)
    old = homes.mesh.outsider(lab.host("old"), program=released)
    old.config.unlink()  # Version 0.1.0 knows nothing of port mapping.
    old.shoal("join", homes.laptop.shoal("sign", old.shoal("request").stdout, "old").stdout, "--no-up")
    homes.home.attach(old.host)
    homes.mesh.start([homes.laptop, old])
    homes.vps.shoal("join", homes.laptop.shoal("invite", "vps", "--at", homes.address).stdout, "--no-up")
    homes.vps.start()
    old.wait_to_reach(homes.vps)
    assert old.status()["warnings"] == []
