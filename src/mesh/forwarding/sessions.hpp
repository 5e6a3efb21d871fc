// End-to-end sessions with members that are reached through relays. Each checks its own liveness.
#pragma once

#include <unordered_map>

#include "mesh/forwarding/detour.hpp"
#include "mesh/forwarding/forwarder.hpp"

namespace shoal::mesh {

class Sessions final : link::Handshaker::Owner {
public:
    static constexpr std::size_t max_sessions = 4096;

    struct Session {
        link::Keyring keyring;
        crypto::DhPublic key;
        Time last_heard;
        Time unanswered_since = never;
        Time acknowledge_at = never;
        Time next_dial = long_ago;
        Time last_packet = long_ago;
        Time last_packet_sent = long_ago;
        Time next_notice = never;
        std::size_t largest_unanswered = 0;
        Duration slack{};  ///< Allows for a slow path: what the last handshake took.
        Detour detour;
    };

    class Listener {
    public:
        virtual ~Listener() = default;
        virtual void session_packet(Time now, Address from, MutableBytes packet, std::uint8_t tos) = 0;
        virtual void session_message(Time now, Address from, const Field& message) = 0;
        /// Comes about once a second while packets to this member keep going through relays.
        virtual void steady_traffic(Time now, Address member) = 0;
    };

    Sessions(Context& context, Forwarder& forwarder, Listener& listener);

    /// A live session, which lasts until the next timeout. If there is none, starts a handshake.
    Session* find_or_dial(Time now, Address member);
    /// For a member whose route is freshly lost: a session that the former first hop may still serve.
    Session* find_by_former_hop(Time now, Address member);
    /// Seals in place and sends.
    void send(Time now, Address member, Session& session, link::Type type, MutableBytes text, std::uint8_t tos);
    /// `neighbour` is the one that it came by.
    void handle_frame(Time now, Address source, Address neighbour, MutableBytes frame, std::uint8_t tos);
    void handle_handshake(Time now, Address source, Address neighbour, ByteView message);
    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return std::min(deadline_, handshaker_.deadline()); }
    /// Ends the sessions of members whose certificates no longer hold.
    void roster_changed();

    [[nodiscard]] Time last_heard(Address member) const;
    /// Null without a session.
    [[nodiscard]] const Session* find(Address member) const;
    /// The members that packets have gone to or come from since then.
    [[nodiscard]] std::vector<Address> active_since(Time then) const;

private:
    enum class DetourStep : std::uint8_t { probe, answer, use };

    struct DetourMessage {
        DetourStep step{};
        std::optional<Address> via;  ///< The first hop of the end that searches. Nothing stands for the tables'.
        std::size_t size = 0;
    };

    void transmit(Time now, const link::Way& way, ByteView message) override;
    void established(Time now, link::Established result) override;
    void finish_repeated(Time now, Address peer) override;
    void refused(Time now, const link::Way& way, link::DialId dial, const trust::Refusal& refusal,
                 std::unique_ptr<link::Keys> keys) override;

    void dial(Time now, Address member);
    void seal_and_send(Time now, Address member, Session& session, link::Type type, MutableBytes frame,
                       std::uint8_t tos);
    void acknowledge(Time now, Address member, Session& session);
    MutableBytes allocate_frame(std::size_t text_size);
    void mind_detour(Time now, Address member, Session& session, bool doubted = false);
    void send_detour(Time now, Address member, Session& session, const DetourMessage& message,
                     std::optional<Address> first_hop);
    void handle_detour(Time now, Address member, Session& session, Address neighbour, ByteView value);
    [[nodiscard]] std::optional<Address> other_way_back(Address member) const;
    [[nodiscard]] static bool given_up(Time now, const Session& session);
    void note_packet_sent(Time now, Address member, Session& session);
    [[nodiscard]] static Time handshake_due(const Session& session);
    [[nodiscard]] static Time due(const Session& session);

    Context& context_;
    Forwarder& forwarder_;
    Listener& listener_;
    link::SessionIndex index_;
    link::Handshaker handshaker_;
    std::unordered_map<Address, Session> sessions_;
    Time deadline_ = never;
    std::optional<Address> handshake_came_by_;  ///< These two are set during a call into the handshaker.
    bool resending_ = false;
};

}  // namespace shoal::mesh
