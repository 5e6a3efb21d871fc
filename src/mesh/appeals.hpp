// A member that still obeys a removed admin turns away those whom that admin has ended, and so could never hear of the
// removal from them. So it listens for a moment after its goodbye, for signed records and nothing else.
#pragma once

#include <list>

#include "mesh/context.hpp"

namespace shoal::mesh {

class Appeals {
public:
    explicit Appeals(Context& context) : context_(context) {}

    /// Says goodbye under keys that will serve no link.
    void turn_away(Time now, const Path& path, std::unique_ptr<link::Keys> keys, link::Goodbye reason,
                   ByteView proof = {});
    /// The proof of a refusal, with as much of an admin's removal as it needs and as fits.
    [[nodiscard]] Bytes with_removals(Bytes proof);
    /// False if the datagram is not part of an appeal. Runs for each packet.
    bool handle_sealed(Time now, const Datagram& datagram) { return !awaited_.empty() && hear(now, datagram); }

    /// Answers a goodbye. False unless its proof names an admin, and this member has records that speak against it.
    bool appeal(Time now, link::Link& link, ByteView proof);

private:
    /// Someone who was turned away on an admin's word.
    struct Awaited {
        std::uint32_t index = 0;
        link::Keyring keyring;
        Time expires;
        std::size_t frames = 0;
    };

    bool hear(Time now, const Datagram& datagram);

    Context& context_;
    std::list<Awaited> awaited_;  ///< The oldest first.
    RateLimit own_appeals_{100ms, 20};
};

}  // namespace shoal::mesh
