// The table of links: it makes them from handshakes, hands each its datagrams, keeps its keys fresh and ends it.
#pragma once

#include <set>
#include <unordered_map>

#include "mesh/address_ring.hpp"
#include "mesh/dialler.hpp"
#include "mesh/paths_in_use.hpp"
#include "mesh/redial.hpp"
#include "shoal/base/timer_queue.hpp"

namespace shoal::mesh {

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

class Links {
public:
    /// Well above the largest hub that is tested, and as many as the router takes.
    static constexpr std::size_t max_links = 16384;
    /// A hub does not move, so it follows the kernel's routes for only so many of its links.
    static constexpr std::size_t max_followed = 256;

    /// These may send and may call `review`. Only the last three may dial.
    class Listener {
    public:
        virtual ~Listener() = default;
        [[nodiscard]] virtual link::Terms terms_for(const link::Link& link) const = 0;
        [[nodiscard]] virtual std::vector<Rung> ladder_for(const link::Link& link) const = 0;
        virtual void link_changed(Time now, Address peer, const LinkState& before, const LinkState& after) = 0;
        virtual void link_message(Time now, const link::Link& from, const Field& message) = 0;
        virtual void link_packet(Time now, Address from, MutableBytes packet, std::uint8_t tos) = 0;
        virtual void link_relayed(Time now, const link::Link& from, link::RoutingHeader header, MutableBytes inner,
                                  std::uint8_t tos) = 0;
    };

    Links(Context& context, const Underlay& underlay, Profile& profile, Dialler& dialler, Appeals& appeals,
          Listener& listener);

    /// Makes a link of a handshake, or gives an existing one its keys. `permitted` is for the handshake's transport.
    void adopt(Time now, link::Established result, bool permitted);
    /// The terms of this link, or of any, may have changed. They are asked for again at the next timeout.
    void review(Time now, Address peer);
    void review_all(Time now);
    /// Ends the link, and refuses another until this is taken back.
    void suspend(Time now, Address peer, bool suspended);
    /// A UDP endpoint that may lead to the peer. Does nothing without a link.
    void add_candidate(Time now, Address peer, const Path& path);
    void probe(Time now, Address peer);
    void network_changed(Time now);
    void set_egresses(Time now, std::span<const Egress> egresses);
    /// Ends the links of members whose certificates no longer hold.
    void roster_changed(Time now);
    void shut_down(Time now);

    /// Does nothing unless the link is up.
    void send_message(Time now, Address peer, Message type, ByteView value);
    void send_packet(Time now, link::Link& link, MutableBytes packet, std::uint8_t tos);
    void send_relayed(Time now, link::Link& link, const link::RoutingHeader& header, MutableBytes inner,
                      std::uint8_t tos);

    void handle_sealed(Time now, const Datagram& datagram);
    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return timers_.next(); }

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
    [[nodiscard]] bool uses(const Path& path) const { return in_use_.contains(path); }

private:
    struct Entry {
        Entry(Time now, const link::Established& first, Links& links);

        link::Link link;
        crypto::DhPublic key;
        TimerQueue<Address>::Timer timer;
        PathsInUse::Share paths;
        Redial redial;
        LinkState announced;
        std::optional<std::uint64_t> former_instance;
        Time last_wanted;  ///< When either end last had a use for it.
        bool closed = false;
        bool stopped = false;
    };

    struct Frame {
        Entry* entry = nullptr;  ///< Null if it was dropped.
        link::Link::Opened opened;
    };

    Entry* entry_of(Address peer);
    [[nodiscard]] const Entry* entry_of(Address peer) const;
    Frame open_frame(Time now, const Path& from, MutableBytes datagram);
    void deliver(Time now, Entry& entry, const Datagram& datagram);
    void handle_control(Time now, Entry& entry, const Datagram& datagram);
    void handle_goodbye(Time now, Entry& entry, ByteView value);
    void close(Time now, Entry& entry, link::Goodbye reason);
    void maintain(Time now, Entry& entry);
    void refresh(Time now, Entry& entry);
    void keep_step(Time now);
    void announce(Time now, Entry& entry);
    [[nodiscard]] static Time end_due(const Entry& entry);
    [[nodiscard]] static Time due(const Entry& entry);

    Context& context_;
    const Underlay& underlay_;
    Profile& profile_;
    Dialler& dialler_;
    Appeals& appeals_;
    Listener& listener_;
    TimerQueue<Address> timers_;
    PathsInUse in_use_;
    std::unordered_map<Address, Entry> entries_;
    AddressRing up_;
    AddressRing open_;
    std::size_t routing_links_ = 0;
    std::set<Address> suspended_;
    Time last_beat_ = long_ago;
};

}  // namespace shoal::mesh
