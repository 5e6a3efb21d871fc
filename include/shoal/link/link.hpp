// One neighbour: its keys, its path and the proof that the path works.
#pragma once

#include <optional>
#include <span>
#include <utility>

#include "shoal/base/datagram.hpp"
#include "shoal/base/rate_limit.hpp"
#include "shoal/link/fragments.hpp"
#include "shoal/link/keyring.hpp"
#include "shoal/link/path_chooser.hpp"
#include "shoal/link/path_mtu.hpp"

namespace shoal::link {

/// Where a link's datagrams go.
class Sink {
public:
    virtual ~Sink() = default;
    /// Space that lasts until what is in it has been sent.
    virtual MutableBytes allocate(std::size_t size) = 0;
    virtual void send_control(const Path& path, MutableBytes datagram) = 0;
    virtual void send_data(const Path& path, MutableBytes datagram, std::uint8_t tos) = 0;
    /// What others are told of an endpoint that this machine sends to.
    [[nodiscard]] virtual Endpoint as_others_know(const Endpoint& remote) const { return remote; }
};

enum class Goodbye : std::uint8_t {
    unwanted,  ///< Neither end has a use for the link.
    stopping,  ///< The sender may be back soon.
    outdated,  ///< The receiver's certificate no longer holds. Records that prove it may follow.
    twin,      ///< Another run of the receiver's key holds the link.
};

/// The value of a `Message::goodbye`.
Bytes goodbye(Goodbye reason, ByteView proof = {});

/// A control frame of one field, with room for its header and tag.
MutableBytes control_frame(Sink& sink, Message type, ByteView value);

class Link {
public:
    struct Traffic {
        std::uint64_t bytes_sent = 0;
        std::uint64_t bytes_received = 0;
        Time last_packet = long_ago;  ///< Of the two ends' own, in either direction.
    };

    struct Opened {
        bool confirming = false;  ///< The first frame under keys that this end initiated.
        bool test = false;        ///< A data frame that is only there to be counted or answered.
    };

    Link(Time now, Address peer, const Path& path, Sink& sink, Random& random, Counters& counters);
    Link(Link&&) = delete;

    void set_terms(Time now, const Terms& terms);
    /// `path` is the one that the handshake ran over.
    void add_keys(Time now, std::unique_ptr<Keys> keys, const Path& path);
    /// The peer has said that it is gone, and its keys with it.
    void peer_left(Time now);
    bool take_beat() { return liveness_.take_beat(); }
    void keep_step(Time now, Time when) { liveness_.keep_step(now, when); }
    /// True once, after the peer could not reach this end until this end sent something.
    bool take_forgotten_mapping() { return std::exchange(mapping_forgotten_, false); }
    /// There is reason to doubt the link, or the peer needs to hear from this end.
    void probe_now(Time now);
    /// The network below has changed, so every path is worth trying.
    void network_changed(Time now);

    void send_message(Time now, Message type, ByteView value);
    /// These two seal in place, and need room around what they are given.
    void send_packet(Time now, MutableBytes packet, std::uint8_t tos);
    void send_relayed(Time now, const RoutingHeader& header, MutableBytes inner, std::uint8_t tos);

    /// Opens a sealed datagram in place. The text of a relayed one is its routing header.
    std::expected<Opened, Count> open(Time now, const Path& from, MutableBytes datagram);
    /// For each datagram that has opened, but not for one that was put together from parts.
    void note_arrival(Time now, const Datagram& datagram, Opened opened);
    /// Takes a probe, a reply, a keepalive or an observation; false for any other field.
    bool handle_field(Time now, const Datagram& datagram, const Field& field);
    std::optional<Reassembler::Whole> reassemble(ByteView text, std::uint8_t tos);

    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const {
        return std::min(
            {liveness_.deadline(), path_mtu_.deadline(), keyring_.expiry(), paths_.deadline(), delivery_.deadline()});
    }

    [[nodiscard]] Address peer() const { return peer_; }
    [[nodiscard]] bool up() const { return liveness_.up() && keyring_.ready(); }
    [[nodiscard]] const Terms& terms() const { return terms_; }
    [[nodiscard]] Role role() const { return std::max(ours_.role, theirs_.role); }
    [[nodiscard]] bool peer_is_open() const { return theirs_.open; }
    [[nodiscard]] bool peer_declines() const { return theirs_.declines; }
    [[nodiscard]] bool peer_has(Feature feature) const { return keyring_.features().value_or(Features()).has(feature); }
    /// It loses so much that a relay would serve better.
    [[nodiscard]] bool lossy() const { return lossy_ || losing_data(); }
    /// These two hold if either end says so, as the way to a drifter is chosen by the cost of the way from it.
    [[nodiscard]] bool losing_data() const { return ours_.losing_data || theirs_.losing_data; }
    [[nodiscard]] bool withdrawn() const { return ours_.withdrawn || theirs_.withdrawn; }
    [[nodiscard]] const Delivery& delivery() const { return delivery_; }
    /// Of probes or of data, whichever is worse.
    [[nodiscard]] std::uint8_t loss_percent() const {
        return std::max(liveness_.loss_percent(), delivery_.loss_percent());
    }
    /// Where the peer sees this end's datagrams come from.
    [[nodiscard]] const std::optional<Endpoint>& seen_as() const { return seen_as_; }
    [[nodiscard]] const Path& path() const { return paths_.active(); }
    [[nodiscard]] PathChooser& paths() { return paths_; }
    [[nodiscard]] const PathChooser& paths() const { return paths_; }
    /// The largest datagram that goes whole.
    [[nodiscard]] std::size_t path_mtu() const;
    [[nodiscard]] const Liveness& liveness() const { return liveness_; }
    [[nodiscard]] const Keyring& keyring() const { return keyring_; }
    [[nodiscard]] const Traffic& traffic() const { return traffic_; }

private:
    MutableBytes seal_relayed(Time now, const RoutingHeader& header, MutableBytes inner);
    /// In parts if it is larger than `largest`, or than the path allows.
    void send_datagram(Time now, MutableBytes datagram, std::uint8_t tos, std::size_t largest);
    void send_in_parts(Time now, ByteView datagram, std::uint8_t tos, std::size_t largest);
    void send_data_frame(MutableBytes frame, std::uint8_t tos);
    void send_frame(Time now, const Path& path, MutableBytes frame);
    void send_probe(Time now, const Path& path, Probe probe, std::size_t padded_size = 0);
    void send_load(Time now, const Path& path, Probe probe);
    void send_test_frames(Time now);
    void send_observation(Time now);
    void handle_probe(Time now, const Datagram& datagram, const Probe& probe);
    void handle_answer(Time now, const Probe& reply, Duration waited);
    /// Forgets what was measured of the last path.
    void path_changed(Time now);
    void probe_if_due(Time now);
    [[nodiscard]] Path way_out(const Path& path) const { return path == paths_.active() ? paths_.for_sending() : path; }

    Address peer_;
    Sink& sink_;
    Counters& counters_;
    Terms terms_;
    Keyring keyring_;
    Liveness liveness_;
    PathChooser paths_;
    Delivery delivery_;
    PathMtu path_mtu_;
    std::unique_ptr<Reassembler> reassembler_;  ///< Most links never need one.
    Probe::Sender ours_;
    Probe::Sender theirs_;
    RateLimit their_changes_{1s, 8};  ///< Each can make this end recompute its routes.
    std::optional<Endpoint> seen_as_;
    Traffic traffic_;
    int observations_owed_ = 0;
    std::uint16_t next_fragment_ = 0;
    std::uint8_t path_epoch_ = 0;  ///< Keeps answers about an earlier path from counting for this one.
    std::uint8_t latest_tos_ = 0;
    bool lossy_ = false;
    bool mapping_forgotten_ = false;
};

}  // namespace shoal::link
