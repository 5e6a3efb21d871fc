// The rogue of the virtual world, let loose on a real daemon for 30 s; tests/system/test_hostile_member.py runs it.
//
//     hostile_member DIR NEIGHBOUR_ENDPOINT NEIGHBOUR_IP ABSENT_IP
//
// It links to the neighbour as the member in DIR. It sends packets from its own address and from the absent
// member's, and answers handshakes in that member's place.
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cstdio>

#include "shoal/packet/udp.hpp"
#include "shoal/store/store.hpp"
#include "world/rogue.hpp"

namespace {

using namespace shoal;

os::Descriptor connect_to(const Endpoint& endpoint) {
    os::Descriptor socket(::socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK, 0));
    const sockaddr_in address{AF_INET, htons(endpoint.port), {htonl(endpoint.ip.v4_value())}};
    if (connect(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
        throw std::runtime_error("cannot reach the neighbour");
    }
    return socket;
}

void misbehave(const store::Membership& own, const Endpoint& endpoint, const Ip& neighbour_ip, const Ip& absent_ip) {
    const trust::AddressPlan& plan = own.roster.plan();
    const os::Descriptor socket = connect_to(endpoint);

    // In the world, the neighbour is a machine that passes everything to and from the socket.
    test::World world;
    test::Machine& self = world.add("self");
    test::Machine& neighbour = world.add("neighbour");
    self.identity = own.identity;
    self.roster = own.roster;
    self.address = own.roster.find(own.identity.signing.public_key())->address;
    neighbour.address = plan.address(neighbour_ip).value();
    neighbour.program = [&socket](const Datagram& out) { send(socket.get(), out.bytes.data(), out.bytes.size(), 0); };

    test::Rogue rogue(world, self, neighbour);
    rogue.pose_as(plan.address(absent_ip).value());
    Bytes in(2000);
    for (int tick = 0; tick < 3000; ++tick) {
        usleep(10'000);
        for (ssize_t size = 0; (size = recv(socket.get(), in.data(), in.size(), 0)) > 0;) {
            world.transmit(neighbour, {self.endpoint()}, ByteView(in).first(static_cast<std::size_t>(size)));
        }
        rogue.run(10ms);
        if (!rogue.linked() || tick % 10 != 0) continue;
        rogue.send_frame(link::Type::packet, packet::make_udp({{absent_ip, 9}, {neighbour_ip, 9}, as_bytes("forged")}));
        rogue.send_frame(link::Type::packet,
                         packet::make_udp({{plan.ip(self.address), 9}, {neighbour_ip, 9}, as_bytes("honest")}));
        if (rogue.has_session() || !rogue.relayed_seen.empty())
            throw std::runtime_error("it was taken for the absent member");
    }
}

}  // namespace

int main(int argc, char** argv) try {
    if (argc != 5) return 2;
    misbehave(test::must(store::Store(store::FilePaths::in(argv[1])).load()), Endpoint::parse(argv[2]).value(),
              Ip::parse(argv[3]).value(), Ip::parse(argv[4]).value());
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
