// The far side of released_wire.hpp. scripts/released compiles it against each release's headers, with SHOAL_RELEASED
// as the minor version. It also compiles against the present ones, but only for the linter.
#include <stdexcept>
#include <utility>

#include "released_wire.hpp"
#include "shoal/mesh/node.hpp"

namespace shoal::test::released {
namespace {

using namespace mesh;

std::vector<Interface> read_interfaces(Reader& reader) {
    std::vector<Interface> interfaces;
    while (!reader.empty()) {
        Interface& each = interfaces.emplace_back(Interface{reader.u32(), std::string(as_text(reader.blob()))});
        each.broadcast = reader.u8() != 0;
        for (Reader list(reader.blob()); !list.empty();) each.addresses.push_back(list.prefix());
    }
    return interfaces;
}

std::vector<ConfiguredPeer> read_peers(Reader& reader) {
    std::vector<ConfiguredPeer> peers;
    while (!reader.empty()) {
        ConfiguredPeer& each = peers.emplace_back(ConfiguredPeer{std::string(as_text(reader.blob()))});
        for (Reader list(reader.blob()); !list.empty();) each.endpoints.push_back(list.endpoint());
    }
    return peers;
}

crypto::Key read_key(Reader& reader) {
    crypto::Key key;
    key.bytes = reader.array<32>();
    return key;
}

trust::Roster read_roster(Reader& reader) {
    const crypto::VerifyKey authority{reader.array<32>()};
    auto roster = trust::Roster::restore(authority, reader.blob());
    if (!roster) throw std::runtime_error(roster.error().message);
    return std::move(*roster);
}

Settings read_settings(Reader& reader) {
    Settings settings{.port = reader.u16(), .lan = reader.u8() != 0, .direct = reader.u8() != 0};
#if SHOAL_RELEASED != 1
    settings.relay = static_cast<routing::Relay>(reader.u8());
    settings.large_mesh = reader.u64();
#endif
    return settings;
}

class Adapter final : Host {
public:
    Adapter(Time now, Reader& reader)
        : random_(reader.u64()),
          identity_(read_key(reader)),
          roster_(read_roster(reader)),
          stored_records_(roster_.generation()),
          node_(identity_, roster_, read_settings(reader), *this, random_, output_, now) {}

    void handle(Call call, Time now, Reader& reader) {
        switch (call) {
        case Call::datagram: {
            const Datagram datagram{read_path(reader), with_room(reader.blob()), reader.u8()};
            return node_.handle_datagrams(now, {&datagram, 1});
        }
        case Call::packet: {
            const MutableBytes packet = with_room(reader.rest());
            return node_.handle_packets(now, {&packet, 1});
        }
        case Call::timeout: return node_.handle_timeout(now);
        case Call::contacts: std::ignore = node_.restore_contacts(now, reader.rest()); return;
        case Call::interfaces: return node_.set_interfaces(now, read_interfaces(reader));
        case Call::peers: return node_.set_peers(now, read_peers(reader));
        case Call::roster:
            roster_.absorb(read_roster(reader));
            stored_records_ = roster_.generation();
            return node_.roster_changed(now);
        default: return;
        }
    }

    ByteView reply() {
        reply_.clear();
        write_time(reply_, node_.deadline());
        for (const auto* list : {&output_.control, &output_.data}) {
            for (const Datagram& datagram : *list) {
                write_path(add(Event::datagram), datagram.path);
                reply_.blob(datagram.bytes).u8(datagram.tos);
            }
        }
        for (const MutableBytes packet : output_.packets) add(Event::packet).blob(packet);
        output_.clear();
        for (const std::string& line : std::exchange(lines_, {})) add(Event::line).blob(as_bytes(line));
        for (; stored_records_ < roster_.generation(); ++stored_records_)
            add(Event::records).blob(roster_.log()[stored_records_]->bytes);
        if (std::exchange(contacts_changed_, false)) add(Event::contacts).blob(node_.contacts());
        return reply_.view();
    }

private:
    void log(Severity, std::string_view line) override { lines_.emplace_back(line); }
    void roster_changed() override {}
    void contacts_changed() override { contacts_changed_ = true; }
    void traced(std::uint32_t, const Trace&) override {}
#if SHOAL_RELEASED == 1
    std::optional<Bytes> answer_join(ByteView) override { return std::nullopt; }
#else
    void join_requested(const JoinOrigin&, ByteView) override {}
    void remotes_changed() override {}
    void steering_changed() override {}
    void forward_dns(std::uint32_t, ByteView, const Upstream&) override {}
#endif

    Writer& add(Event event) { return reply_.u8(static_cast<std::uint8_t>(event)); }

    MutableBytes with_room(ByteView bytes) {
        input_.resize(packet_headroom + bytes.size() + packet_tailroom);
        const MutableBytes copy = MutableBytes(input_).subspan(packet_headroom, bytes.size());
        std::ranges::copy(bytes, copy.begin());
        return copy;
    }

    SeededRandom random_;
    trust::Identity identity_;
    trust::Roster roster_;
    std::uint64_t stored_records_;
    std::vector<std::string> lines_;
    bool contacts_changed_ = false;
    Bytes input_;
    Writer reply_;
    Output output_;
    Node node_;
};

}  // namespace
}  // namespace shoal::test::released

const std::uint8_t* shoal_released_call(void** node, const std::uint8_t* request, std::size_t request_size,
                                        std::size_t* reply_size) {
    using namespace shoal::test::released;
    shoal::Reader reader({request, request_size});
    const auto call = static_cast<Call>(reader.u8());
    const shoal::Time now = read_time(reader);
    if (call == Call::stop) {
        delete static_cast<Adapter*>(std::exchange(*node, nullptr));
        return nullptr;
    }
    if (call == Call::start) *node = new Adapter(now, reader);
    Adapter& adapter = *static_cast<Adapter*>(*node);
    adapter.handle(call, now, reader);
    const shoal::ByteView reply = adapter.reply();
    *reply_size = reply.size();
    return reply.data();
}
