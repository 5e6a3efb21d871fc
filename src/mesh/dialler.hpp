// The handshakes that links begin with, in both roles: where they may go and come from, and who is turned away.
#pragma once

#include "mesh/appeals.hpp"
#include "mesh/profile.hpp"
#include "shoal/mesh/ladder.hpp"

namespace shoal::mesh {

class Dialler final : link::Handshaker::Owner {
public:
    /// None of these may dial.
    class Listener {
    public:
        virtual ~Listener() = default;
        virtual void handshake_completed(Time now, link::Established result) = 0;
        /// The peer has not had a frame under the new keys.
        virtual void handshake_unconfirmed(Time now, Address peer) = 0;
        virtual void dial_refused(link::DialId dial, const std::string& reason) = 0;
        /// Those that the configuration allows with this member, or with whoever is at that address.
        [[nodiscard]] virtual link::Transports transports_to(std::optional<Address> member, const Ip& ip) const = 0;
    };

    /// `index` outlives all who hold keys.
    Dialler(Context& context, const Underlay& underlay, Profile& profile, link::SessionIndex& index, Appeals& appeals,
            Listener& listener);

    link::DialId dial(Time now, std::span<const Rung> rungs, std::optional<Address> expected, int sends = 7);
    /// By UDP alone.
    link::DialId dial(Time now, std::span<const Path> paths, Address expected, int sends = 7);
    [[nodiscard]] bool dialling(Time now, Address member) const { return handshaker_.dialling(now, member); }
    /// A frame has come under the keys with this local index.
    void confirm(std::uint32_t index) { handshaker_.confirm(index); }
    /// Whose keys have this local index.
    [[nodiscard]] std::optional<Address> peer_at(std::uint32_t index) const { return index_.find(index); }

    void handle_handshake(Time now, const Path& from, const link::Gated& message);
    void handle_timeout(Time now) { handshaker_.handle_timeout(now); }
    [[nodiscard]] Time deadline() const { return handshaker_.deadline(); }

private:
    void transmit(Time now, const link::Way& way, ByteView message) override;
    void established(Time now, link::Established result) override;
    void finish_repeated(Time now, Address peer) override;
    void refused(Time now, const link::Way& way, link::DialId dial, const trust::Refusal& refusal,
                 std::unique_ptr<link::Keys> keys) override;

    Context& context_;
    const Underlay& underlay_;
    Profile& profile_;
    Appeals& appeals_;
    Listener& listener_;
    const link::SessionIndex& index_;
    link::Handshaker handshaker_;
};

}  // namespace shoal::mesh
