#include "world/rogue.hpp"

namespace shoal::test {
namespace {

routing::Signature sign_routing(const Machine& signer, ByteView message) {
    return signer.identity.signing.sign(
        Writer().bytes(as_bytes("shoal routing")).bytes(signer.roster.authority().bytes).bytes(message).view());
}

}  // namespace

Rogue::Party::Party(Rogue& owner, link::Purpose purpose, const link::Self& self)
    : rogue(owner), handshaker(purpose, self, *this, index, owner.world_.random, owner.counters_) {}

void Rogue::Party::transmit(Time, const link::Way& way, ByteView message) {
    if (this == &rogue.near_) return rogue.world_.transmit(rogue.machine_, way.path, message);
    Bytes value = Writer().zeros(link::RoutingHeader::size).bytes(message).take();
    link::RoutingHeader{rogue.far_self_.address, way.member}.store(value.data());
    rogue.send_message(link::Message::routed_handshake, value);
}

void Rogue::Party::established(Time now, link::Established result) {
    // It has no need to wait for confirmation: it is not what is being tested.
    result.keys->initiator = false;
    if (this == &rogue.far_) return keyring.install(now, std::move(result.keys));
    if (!rogue.link_) {
        link::Sink& sink = rogue;
        rogue.link_.emplace(now, result.peer.address, result.way.path, sink, rogue.world_.random, rogue.counters_);
    }
    rogue.link_->set_terms(now, {.role = link::Role::routing});
    rogue.link_->add_keys(now, std::move(result.keys), result.way.path);
}

Rogue::Rogue(World& world, Machine& machine, const Machine& victim)
    : world_(world),
      machine_(machine),
      victim_(victim.address),
      self_{machine.identity, machine.roster, machine.address,
            machine.roster.credential(*machine.roster.find(machine.address)), world.random.u64()},
      far_self_(self_),
      near_(*this, link::Purpose::link, self_),
      far_(*this, link::Purpose::end_to_end, far_self_),
      router_(machine.address, {}, *this, world.random, world.now()) {
    machine.program = [this](const Datagram& datagram) { receive(datagram); };
    near_.handshaker.dial(world.now(), {{link::Way{{victim.endpoint()}}}, victim.address, 1});
    run(100ms);
}

void Rogue::run(Duration time) {
    for (const Time end = world_.now() + time; world_.now() < end; buffers_.clear()) {
        world_.run(10ms);
        const Time now = world_.now();
        if (link_) link_->handle_timeout(now);
        if (linked() && !std::exchange(routing_, true)) router_.link_up(now, victim_, {});
        if (now >= router_.deadline()) router_.handle_timeout(now);
    }
}

void Rogue::send_message(link::Message type, ByteView value) {
    link_->send_message(world_.now(), type, value);
}

void Rogue::send_frame(link::Type type, ByteView text) {
    if (!link_->keyring().ready()) return;
    const MutableBytes frame = link::frame_around(with_room(text));
    // A link seals only what is well formed, so this goes around it.
    const_cast<link::Keyring&>(link_->keyring()).seal(world_.now(), type, frame);
    send_control(link_->path(), frame);
}

void Rogue::send_relayed(const link::RoutingHeader& header, ByteView inner) {
    link_->send_relayed(world_.now(), header, with_room(inner), 0);
}

void Rogue::open_session(Address member) {
    far_.handshaker.dial(world_.now(), {{link::Way{.member = member}}, member});
}

void Rogue::send_through_session(const link::RoutingHeader& header, link::Type type, ByteView text) {
    const MutableBytes frame = link::frame_around(with_room(text));
    far_.keyring.seal(world_.now(), type, frame);
    send_relayed(header, frame);
}

routing::Signature Rogue::sign(ByteView message) {
    return sign_routing(machine_, message);
}

void Rogue::send(Address neighbour, ByteView message) {
    if (neighbour == victim_) return send_message(link::Message::routing, message);
    false_link_incarnation_ = routing::parse_message(message).value().header.value().sender;
}

void Rogue::pass_on_claim(const Machine& signer, const routing::Claim& claim) {
    router_.link_up(world_.now(), signer.address, {});
    run(50ms);
    const Bytes body = routing::claim_body(claim);
    const Bytes recorded =
        Writer().bytes(body).bytes(sign_routing(signer, routing::signed_text(routing::Statement::claim, body))).take();
    Writer message;
    write(message, routing::Header{.sender = 5, .receiver = false_link_incarnation_, .number = 1});
    write(message, routing::Item(routing::LandmarkUpdate{{routing::Cost{0}, 0}, claim, recorded}));
    router_.handle_message(world_.now(), signer.address, message.view());
}

void Rogue::receive(const Datagram& datagram) {
    const auto type = static_cast<link::Type>(datagram.bytes[0]);
    if (!link::is_sealed(type)) {
        const auto gated = link::pass_gate(machine_.roster.gate_keys(), datagram.bytes);
        if (gated) near_.handshaker.handle_message(world_.now(), {datagram.path}, *gated);
    } else if (link_ && link_->open(world_.now(), datagram.path, datagram.bytes)) {
        if (type == link::Type::control) receive_control(datagram.path, link::text_within(datagram.bytes));
        if (type == link::Type::relayed)
            relayed_seen.push_back(to_bytes(datagram.bytes.subspan(link::relay_prefix_size)));
    }
}

void Rogue::receive_control(const Path& from, ByteView fields) {
    Reader reader(fields);
    while (const auto field = reader.field()) {
        const auto type = static_cast<link::Message>(field->type);
        last_heard[field->type] = to_bytes(field->value);
        link_->handle_field(world_.now(), {from}, *field);
        if (type == link::Message::routing && routing_) router_.handle_message(world_.now(), victim_, field->value);
        if (type != link::Message::routed_handshake) continue;
        ++routed_handshakes_seen;
        const auto gated =
            link::pass_gate(machine_.roster.gate_keys(), field->value.subspan(link::RoutingHeader::size));
        const Address source = link::RoutingHeader::load(field->value.data()).source;
        if (gated) far_.handshaker.handle_message(world_.now(), {.member = source}, *gated);
    }
}

MutableBytes Rogue::with_room(ByteView text) {
    const MutableBytes space = allocate(link::max_overhead + text.size() + packet_tailroom);
    std::ranges::copy(text, space.begin() + link::max_overhead);
    return space.subspan(link::max_overhead, text.size());
}

}  // namespace shoal::test
