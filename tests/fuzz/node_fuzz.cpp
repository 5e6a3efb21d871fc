// Drives a whole node, as a stranger with the gate key and as an authenticated neighbour. The input is a run of
// fields: the type picks how the value is sent.
//
//     mallory - alice - bob
#include "shoal/packet/ip.hpp"
#include "world/rogue.hpp"

namespace {

using namespace shoal;

struct Scene {
    Scene() {
        // Bob hears of mallory through alice alone, so whatever he refuses is her doing.
        world.filter = [this](const test::Flight& flight) { return flight.from == &alice || flight.to == &alice; };
        world.wire(bob, alice);
        world.start(alice);
        world.start(bob);
        alice.inviter = [](ByteView request) { return to_bytes(request); };
        rogue.emplace(world, mallory, alice);
        rogue->run(1500ms);
        rogue->open_session(alice.address);
        rogue->run(100ms);
        if (!rogue->linked() || !rogue->has_session()) std::abort();
    }

    void play(const Field& step) {
        const ByteView value = step.value;
        const link::RoutingHeader to_alice{mallory.address, alice.address};
        const trust::GateKey& gate = mallory.roster.gate_keys().front();
        const auto type = static_cast<link::Type>(step.type >> 4U);
        switch (step.type & 0xfU) {
        case 0: return rogue->run(10ms * std::min<std::size_t>(value.size(), 100));
        case 1: return world.transmit(mallory, {alice.endpoint()}, value);
        case 2: {
            const Bytes padded =
                Writer().bytes(value).zeros(value.size() % 2 == 0 ? 0 : 982 - value.size() % 982).take();
            const ByteView source = type == link::Type::beacon ? mallory.ip.octets() : ByteView();
            return world.transmit(mallory, {alice.endpoint()}, link::stamp(gate, type, padded, source));
        }
        case 3: return rogue->send_frame(link::Type::control, value);
        case 4: return rogue->send_frame(link::Type::packet, value);
        case 5: return rogue->send_frame(link::Type::fragment, value);
        case 6: return rogue->send_through_session(to_alice, link::Type::control, value);
        case 7: return rogue->send_through_session(to_alice, link::Type::packet, value);
        case 8:
            if (value.size() < link::RoutingHeader::size + link::sealed_overhead) return;
            return rogue->send_relayed(link::RoutingHeader::load(value.data()),
                                       value.subspan(link::RoutingHeader::size));
        case 9: return world.write_tun(alice, value);
        case 10: return world.act(alice, [this](mesh::Node& node, Time now) { node.trace(now, 1, mallory.address); });
        case 11: return world.act(alice, [value](mesh::Node& node, Time now) { node.restore_contacts(now, value); });
        default:
            return rogue->send_message(static_cast<link::Message>(step.type >> 4U | (step.type & 1U) << 5U), value);
        }
    }

    void check() const {
        // Nothing that mallory sends may appear at alice in bob's name, or end bob's membership.
        for (const Bytes& packet : alice.tun) {
            if (alice.roster.plan().address(packet::parse(packet).value().source) == bob.address) std::abort();
        }
        if (alice.roster.find(bob.address) == nullptr || world.status(alice).links.empty()) std::abort();
        // Nor may it make alice say anything to bob that he refuses.
        if (bob.count("routing_malformed") != 0 || bob.count("routing_bad_signature") != 0) std::abort();
    }

    test::World world;
    test::Network& lan = world.lan("192.168.1.0/24", test::Nat::cone());
    test::Machine& alice = world.add("alice", "main", &lan);
    test::Machine& mallory = world.add("mallory", "other", &lan);
    test::Machine& bob = world.add("bob", "main", &lan);
    std::optional<test::Rogue> rogue;
};

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    Scene scene;
    Reader steps({data, size});
    while (const auto step = steps.field()) scene.play(*step);
    scene.rogue->run(200ms);
    scene.check();
    return 0;
}
