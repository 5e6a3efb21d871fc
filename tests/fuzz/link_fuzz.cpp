// The link's parsers on their own, which is thousands of times faster than reaching them through a node.
#include <cstdlib>

#include "shoal/crypto/noise.hpp"
#include "shoal/link/fragments.hpp"
#include "shoal/link/gate.hpp"
#include "shoal/link/handshake_wire.hpp"
#include "shoal/mesh/knock.hpp"

namespace {

using namespace shoal;

void read_hello(ByteView payload) {
    const auto hello = link::Hello::parse(payload);
    if (hello && link::Hello::parse(hello->encode()).value().encode() != hello->encode()) std::abort();
}

void read_noise(ByteView message) {
    static const crypto::Noise fresh(crypto::DhKey(crypto::Key{}), crypto::Key{}, {});
    crypto::Noise responder = fresh;
    if (responder.read_first(message) && responder.write_second({}) && responder.read_third(message)) std::abort();
    crypto::Noise initiator = fresh;
    initiator.write_first({});
    if (initiator.read_second(message)) std::abort();
}

void read_fragments(ByteView run) {
    link::Reassembler reassembler;
    link::Counters counters;
    Reader reader(run);
    while (const auto part = reader.field()) {
        const auto whole = reassembler.add(part->value, part->type, counters);
        if (whole && whole->bytes.size() > run.size()) std::abort();
    }
}

void read_gated(ByteView body) {
    const trust::GateKey gate;
    if (link::pass_gate({&gate, 1}, body, as_bytes("no input was stamped with this"))) std::abort();
    const auto reply = mesh::parse_knock_reply(gate, link::stamp(gate, link::Type::knock_reply, body));
    if (reply && reply->answer.size() >= body.size()) std::abort();
}

void read_addresses(std::string_view text) {
    const auto endpoint = Endpoint::parse(text);
    if (endpoint && Endpoint::parse(to_string(*endpoint)) != endpoint) std::abort();
    const auto prefix = Prefix::parse(text);
    if (prefix && (Prefix::parse(to_string(*prefix)) != prefix || !prefix->network().contains(prefix->ip)))
        std::abort();
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    Reader input({data, size});
    switch (input.u8() % 5) {
    case 0: read_hello(input.rest()); break;
    case 1: read_noise(input.rest()); break;
    case 2: read_fragments(input.rest()); break;
    case 3: read_gated(input.rest()); break;
    default: read_addresses(as_text(input.rest()));
    }
    return 0;
}
