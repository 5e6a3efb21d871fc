// The table of links: it makes them from handshakes, hands each its datagrams, keeps its keys fresh and ends it.
#pragma once

#include <list>
#include <map>
#include <set>
#include <tuple>
#include <unordered_map>

#include "mesh/address_ring.hpp"
#include "mesh/context.hpp"
#include "mesh/underlay.hpp"
#include "shoal/base/timer_queue.hpp"
#include "shoal/link/link.hpp"

namespace shoal::mesh {

/// Why this end wants a link.
enum class Want : std::uint8_t { configured = 1, chosen = 2, shortcut = 4 };

/// Dearer than any path of sound links, so that one which loses data is used only where there is no other.
inline constexpr std::uint32_t cost_of_losing_data = 1U << 19U;

/// What the rest of the node has been told of a link.
struct LinkState {
    bool up = false;
    bool routing = false;  ///< Up, and advertised.
    bool open = false;     ///< No NAT hides the peer.
    Path path;
    Duration round_trip{};
    std::uint8_t loss_percent = 0;
    bool losing_data = false;
    bool declines = false;  ///< The peer has more links than it wants.
    bool stopped = false;   ///< The peer has said that it is stopping.

    friend bool operator==(const LinkState&, const LinkState&) = default;
};

class Links final : link::Sink, link::Handshaker::Owner {
public:
    /// Well above the largest hub that is tested, and as many as the router takes.
    static constexpr std::size_t max_links = 16384;
    /// A member with more links than this is a hub, which does not move. It follows the routes of only so many.
    static constexpr std::size_t max_followed = 256;

    /// A member with more has no battery to spare, and stays where it is.
    static constexpr std::size_t most_on_a_laptop = 16;

    /// These may send and may call `want`. Only the last three may `dial`.
    class Listener {
    public:
        virtual ~Listener() = default;
        virtual void dial_answered(Time now, link::DialId dial, Address peer) = 0;
        virtual void dial_refused(link::DialId dial, const std::string& reason) = 0;
        virtual void link_changed(Time now, Address peer, const LinkState& before, const LinkState& after) = 0;
        /// Whether the scope has a route to the neighbour, and none of its routes takes that neighbour's link.
        [[nodiscard]] virtual bool can_route_around(Address peer) const = 0;
        [[nodiscard]] virtual bool is_standby(Address peer) const = 0;
        virtual void link_message(Time now, const link::Link& from, const Field& message) = 0;
        virtual void link_packet(Time now, Address from, MutableBytes packet, std::uint8_t tos) = 0;
        virtual void link_relayed(Time now, const link::Link& from, link::RoutingHeader header, MutableBytes inner,
                                  std::uint8_t tos) = 0;
    };

    Links(Context& context, const Underlay& underlay, Listener& listener);

    link::DialId dial(Time now, std::span<const Path> paths, std::optional<Address> expected, int sends = 7);
    /// Lasts until it is taken back, whether or not there is a link meanwhile.
    void want(Time now, Address peer, Want reason, bool wanted);
    /// Tells every neighbour whether this member has more links than it wants.
    void set_declining(Time now, bool declining);
    /// Ends the link, and refuses another until this is taken back.
    void suspend(Time now, Address peer, bool suspended);
    /// Does nothing without a link.
    void offer_path(Time now, Address peer, const Path& path);
    void probe(Time now, Address peer);
    void network_changed(Time now);
    void set_egresses(Time now, std::span<const Egress> egresses);
    void settings_changed(Time now);
    /// Ends the links of members whose certificates no longer hold.
    void roster_changed(Time now);
    void shut_down(Time now);

    /// Does nothing unless the link is up.
    void send_message(Time now, Address peer, Message type, ByteView value);
    void send_packet(Time now, link::Link& link, MutableBytes packet, std::uint8_t tos);
    void send_relayed(Time now, link::Link& link, const link::RoutingHeader& header, MutableBytes inner,
                      std::uint8_t tos);
    /// Sends what no session seals.
    void send_unsealed(const Path& path, ByteView datagram);

    void handle_sealed(Time now, const Datagram& datagram);
    void handle_handshake(Time now, const Path& from, const link::Gated& message);
    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return std::min(timers_.next(), handshaker_.deadline()); }

    /// A link that is up or may come back.
    [[nodiscard]] const link::Link* find(Address peer) const;
    [[nodiscard]] link::Link* find_up(Address peer);
    [[nodiscard]] const link::Link* find_up(Address peer) const;
    /// One that went down so lately that its path may only be stalled or slow.
    [[nodiscard]] link::Link* find_stalled(Time now, Address peer);
    [[nodiscard]] link::Link* find_up_or_stalled(Time now, Address peer);
    /// Those that are up, by address; no more than `most`.
    [[nodiscard]] std::vector<const link::Link*> all_up(std::size_t most = max_links) const;
    /// The peers of the links that are up, and those of them that are open.
    [[nodiscard]] const AddressRing& peers() const { return up_; }
    [[nodiscard]] const AddressRing& open_peers() const { return open_; }
    /// When the keepalives last went together, and so woke the radio.
    [[nodiscard]] Time last_beat() const { return last_beat_; }
    [[nodiscard]] std::size_t routing_links() const { return routing_links_; }
    /// A member from beyond the LAN has come in unasked, at an address that this machine still has. So anyone can.
    [[nodiscard]] bool can_be_dialled() const { return dialled_at_.has_value(); }
    [[nodiscard]] bool uses(const Path& path) const;

private:
    using PathKey = std::tuple<Endpoint, Transport, Origin, WebName>;

    struct Entry {
        link::Link link;
        crypto::DhPublic key;
        TimerQueue<Address>::Timer timer;
        LinkState announced;
        std::optional<std::uint64_t> former_instance;
        Time next_dial;
        Time last_wanted;  ///< When either end last had a use for it.
        bool closed = false;
        bool stopped = false;
        std::optional<PathKey> indexed;
    };

    /// Someone who was turned away on an admin's word, and may answer with that admin's removal.
    struct Appeal {
        std::uint32_t index = 0;
        link::Keyring keyring;
        Time expires;
        std::size_t frames = 0;
    };

    MutableBytes allocate(std::size_t size) override { return context_.output.allocate(size); }
    void send_control(const Path& path, MutableBytes datagram) override;
    void send_data(const Path& path, MutableBytes datagram, std::uint8_t tos) override;

    void transmit(Time now, const link::Way& way, ByteView message) override;
    void established(Time now, link::Established result) override;
    void finish_repeated(Time now, Address peer) override;
    void refused(Time now, const link::Way& way, link::DialId dial, const trust::Refusal& refusal,
                 std::unique_ptr<link::Keys> keys) override;

    Entry* entry_of(Address peer);
    [[nodiscard]] const Entry* entry_of(Address peer) const;
    Entry* open_frame(Time now, const Path& from, MutableBytes datagram);
    void deliver(Time now, Entry& entry, const Datagram& datagram);
    void handle_control(Time now, Entry& entry, const Datagram& datagram);
    void handle_goodbye(Time now, Entry& entry, ByteView value);
    void turn_away(Time now, const Path& path, std::unique_ptr<link::Keys> keys, link::Goodbye reason, ByteView proof);
    void await_appeal(Time now, std::uint32_t index, link::Keyring keyring, ByteView proof);
    /// False if the datagram is not part of an appeal.
    bool handle_appeal(Time now, const Datagram& datagram);
    /// False unless the proof names an admin, and this member has records that speak against it.
    bool appeal(Time now, Entry& entry, ByteView proof);
    [[nodiscard]] Bytes with_removals(Bytes proof);
    void close(Time now, Entry& entry, link::Goodbye reason);
    void maintain(Time now, Entry& entry);
    void index_path(Entry& entry);
    void shorten_keepalive(Time now);
    void keep_step(Time now);
    void settle_all_soon(Time now);
    void note_contacted(Time now, const Ip& remote);
    void announce(Time now, Entry& entry);
    void settle(Time now, Entry& entry);
    [[nodiscard]] link::Stance stance_towards(const link::Link& link) const;
    [[nodiscard]] static Time handshake_due(const Entry& entry);
    [[nodiscard]] static Time end_due(const Entry& entry);
    [[nodiscard]] static Time due(const Entry& entry);

    Context& context_;
    const Underlay& underlay_;
    Listener& listener_;
    link::SessionIndex index_;
    link::Handshaker handshaker_;
    TimerQueue<Address> timers_;
    std::unordered_map<Address, Entry> entries_;
    std::list<Appeal> appeals_;  ///< The oldest first.
    RateLimit own_appeals_{100ms, 20};
    AddressRing up_;
    AddressRing open_;
    std::size_t routing_links_ = 0;
    /// Where this member has sent to lately without having a link there. Its NAT may let those in.
    std::map<Ip, Time> contacted_;
    Time contacted_pruned_ = long_ago;
    std::optional<Ip> dialled_at_;  ///< This machine's address that was dialled unasked.
    std::set<Address> suspended_;
    bool declining_ = false;
    Time last_beat_ = long_ago;
    std::multiset<PathKey> paths_in_use_;  ///< One for each entry that is `indexed`.
    std::unordered_map<Address, std::uint8_t> wants_;
    std::size_t keepalive_step_ = 0;  ///< For all links, as they pass the same NAT.
};

}  // namespace shoal::mesh
