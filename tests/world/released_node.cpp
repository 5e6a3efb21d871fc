#include "world/released_node.hpp"

#include <dlfcn.h>

#include <cstdlib>
#include <sstream>
#include <stdexcept>

#include "world/world.hpp"

namespace shoal::test {
namespace {

using released::Call;
using released::Event;

using NodeEntry = decltype(&shoal_released_call);

std::vector<NodeEntry> load_releases() {
    const char* files = std::getenv("SHOAL_RELEASED_NODES");
    std::istringstream lines(files != nullptr ? files : "");
    std::vector<NodeEntry> entries;
    for (std::string file; std::getline(lines, file);) {
        void* library = dlopen(file.c_str(), RTLD_NOW | RTLD_LOCAL);
        void* entry = library != nullptr ? dlsym(library, "shoal_released_call") : nullptr;
        if (entry == nullptr) throw std::runtime_error(fmt::format("SHOAL_RELEASED_NODES: {}", dlerror()));
        entries.push_back(reinterpret_cast<NodeEntry>(entry));
    }
    if (!entries.empty() && entries.size() != release_names.size()) {
        throw std::runtime_error(
            fmt::format("SHOAL_RELEASED_NODES must name a node for each of {} releases, but names {}",
                        release_names.size(), entries.size()));
    }
    return entries;
}

const std::vector<NodeEntry>& release_entries() {
    static const std::vector<NodeEntry> entries = load_releases();
    return entries;
}

NodeEntry release_entry(Release release) {
    if (release_entries().empty()) throw std::logic_error("SHOAL_RELEASED_NODES is not set");
    return release_entries()[std::to_underlying(release)];
}

}  // namespace

bool ReleasedNode::available() {
    return !release_entries().empty();
}

ReleasedNode::ReleasedNode(Release release, Machine& machine, Random& random, Time now)
    : entry_(release_entry(release)), machine_(machine) {
    begin(Call::start, now).u64(random.u64()).bytes(machine.key.bytes);
    write_roster();
    const mesh::Settings& settings = machine.settings;
    request_.u16(settings.port).u8(settings.lan ? 1 : 0).u8(settings.direct ? 1 : 0);
    request_.u8(std::to_underlying(settings.relay)).u64(settings.large_mesh);
    finish();
}

ReleasedNode::~ReleasedNode() {
    begin(Call::stop, {});
    exchange();
}

void ReleasedNode::handle_datagrams(Time now, std::span<const Datagram> datagrams) {
    for (const Datagram& datagram : datagrams) {
        // No release speaks any other.
        if (datagram.path.transport != Transport::udp && datagram.path.transport != Transport::tcp) continue;
        released::write_path(begin(Call::datagram, now), datagram.path);
        request_.blob(datagram.bytes).u8(datagram.tos);
        finish();
    }
}

void ReleasedNode::handle_packets(Time now, std::span<const MutableBytes> packets) {
    for (const MutableBytes packet : packets) {
        begin(Call::packet, now).bytes(packet);
        finish();
    }
}

void ReleasedNode::handle_timeout(Time now) {
    begin(Call::timeout, now);
    finish();
}

void ReleasedNode::restore_contacts(Time now, ByteView stored) {
    begin(Call::contacts, now).bytes(stored);
    finish();
}

void ReleasedNode::set_interfaces(Time now, const std::vector<mesh::Interface>& interfaces) {
    begin(Call::interfaces, now);
    for (const mesh::Interface& each : interfaces) {
        Writer list;
        for (const Prefix& address : each.addresses) list.prefix(address);
        request_.u32(each.index).blob(as_bytes(each.name)).u8(each.broadcast ? 1 : 0).blob(list.view());
    }
    finish();
}

void ReleasedNode::set_peers(Time now, const std::vector<mesh::ConfiguredPeer>& peers) {
    begin(Call::peers, now);
    for (const mesh::ConfiguredPeer& each : peers) {
        Writer list;
        for (const Endpoint& endpoint : each.endpoints) list.endpoint(endpoint);
        request_.blob(as_bytes(each.name)).blob(list.view());
    }
    finish();
}

void ReleasedNode::roster_changed(Time now) {
    begin(Call::roster, now);
    write_roster();
    finish();
}

void ReleasedNode::write_roster() {
    request_.bytes(machine_.roster.authority().bytes).blob(machine_.roster.encode());
}

Writer& ReleasedNode::begin(Call call, Time now) {
    request_.clear();
    released::write_time(request_.u8(std::to_underlying(call)), now);
    return request_;
}

ByteView ReleasedNode::exchange() {
    std::size_t size = 0;
    const std::uint8_t* reply = entry_(&node_, request_.view().data(), request_.size(), &size);
    return {reply, size};
}

void ReleasedNode::finish() {
    Reader reply(exchange());
    deadline_ = released::read_time(reply);
    while (!reply.empty()) {
        switch (static_cast<Event>(reply.u8())) {
        case Event::datagram:
            machine_.output.data.push_back({released::read_path(reply), keep(reply.blob()), reply.u8()});
            break;
        case Event::packet: machine_.output.packets.push_back(keep(reply.blob())); break;
        case Event::line: machine_.log(Severity::info, as_text(reply.blob())); break;
        case Event::records: must(machine_.roster.merge(reply.blob())); break;
        case Event::contacts: machine_.stored_contacts = to_bytes(reply.blob()); break;
        }
    }
    if (!reply.ok()) throw std::logic_error("the released node's reply is damaged");
}

MutableBytes ReleasedNode::keep(ByteView bytes) {
    const MutableBytes copy = machine_.output.allocate(bytes.size());
    std::ranges::copy(bytes, copy.begin());
    return copy;
}

}  // namespace shoal::test
