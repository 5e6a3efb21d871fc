// A member with good keys and no manners: it links and routes like a node, and sends whatever a test tells it to.
#pragma once

#include "shoal/link/handshaker.hpp"
#include "shoal/link/link.hpp"
#include "shoal/routing/messages.hpp"
#include "world/world.hpp"

namespace shoal::test {

class Rogue final : link::Sink, routing::Host {
public:
    /// Links to `victim`, which is running.
    Rogue(World& world, Machine& machine, const Machine& victim);

    /// Runs the world too.
    void run(Duration time);
    [[nodiscard]] bool linked() const { return link_ && link_->up(); }

    void send_message(link::Message type, ByteView value);
    /// Seals any text as any type of frame.
    void send_frame(link::Type type, ByteView text);
    void send_relayed(const link::RoutingHeader& header, ByteView inner);

    /// Advertises a claim as it would one that it had recorded: `signer` signs it, and is said to be a neighbour.
    void pass_on_claim(const Machine& signer, const routing::Claim& claim);

    /// From now on it takes part in end-to-end handshakes under this address, with its own keys.
    void pose_as(Address member) { far_self_.address = member; }
    void open_session(Address member);
    [[nodiscard]] bool has_session() const { return far_.keyring.ready(); }
    void send_through_session(const link::RoutingHeader& header, link::Type type, ByteView text);

    std::size_t routed_handshakes_seen = 0;
    std::vector<Bytes> relayed_seen;
    std::map<std::uint8_t, Bytes> last_heard;  ///< Of each type of control field.

private:
    /// Handshakes of one purpose, and the keys that come of them.
    struct Party final : link::Handshaker::Owner {
        Party(Rogue& owner, link::Purpose purpose, const link::Self& self);
        void transmit(Time now, const link::Way& way, ByteView message) override;
        void established(Time now, link::Established result) override;
        void finish_repeated(Time, Address) override {}
        void refused(Time, const link::Way&, link::DialId, const trust::Refusal&,
                     std::unique_ptr<link::Keys>) override {}

        Rogue& rogue;
        link::SessionIndex index;
        link::Handshaker handshaker;
        link::Keyring keyring;
    };

    MutableBytes allocate(std::size_t size) override { return buffers_.allocate(size); }
    void send_control(const Path& path, MutableBytes datagram) override { world_.transmit(machine_, path, datagram); }
    void send_data(const Path& path, MutableBytes datagram, std::uint8_t) override { send_control(path, datagram); }

    routing::Signature sign(ByteView message) override;
    Verdict verify(Address, ByteView, const routing::Signature&) override { return Verdict::valid; }
    void send(Address neighbour, ByteView message) override;
    void suspect(Address) override {}

    void receive(const Datagram& datagram);
    void receive_control(const Path& from, ByteView fields);
    MutableBytes with_room(ByteView text);

    World& world_;
    Machine& machine_;
    Address victim_;
    mesh::Output buffers_;
    link::Counters counters_;
    link::Self self_;
    link::Self far_self_;
    Party near_;
    Party far_;
    std::optional<link::Link> link_;
    routing::Router router_;
    bool routing_ = false;
    std::uint32_t false_link_incarnation_ = 0;
};

}  // namespace shoal::test
