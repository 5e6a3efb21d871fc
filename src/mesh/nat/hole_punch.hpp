// NAT traversal by UDP hole punching. Two members swap candidate endpoints through the overlay and then dial each
// other at once, which opens the NATs and stateful firewalls of both.
#pragma once

#include <map>

#include "mesh/forwarding/send_queue.hpp"
#include "mesh/nat/reflexive_address.hpp"

namespace shoal::mesh {

class HolePunch {
public:
    static constexpr std::size_t max_attempts = 1024;
    static constexpr std::size_t max_offered = 8;

    HolePunch(Context& context, const Underlay& underlay, const Profile& profile, Links& links, Dialler& dialler,
              SendQueue& send_queue)
        : context_(context),
          underlay_(underlay),
          profile_(profile),
          links_(links),
          dialler_(dialler),
          send_queue_(send_queue) {}

    /// Sends the member one offer of endpoints.
    void introduce(Time now, Address member);
    /// Seeks a shortcut for as long as such notices keep coming, and keeps it while it is used.
    void steady_traffic(Time now, Address member);
    void handle_offer(Time now, Address from, ByteView value);
    void network_changed(Time now);

    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return deadline_; }
    [[nodiscard]] bool wants_shortcut(Address member) const;
    [[nodiscard]] std::string_view why_relayed(Time now, Address member) const;

private:
    enum class Intent : std::uint8_t { ask, accept, decline, busy };

    struct Attempt {
        Time last_traffic = long_ago;
        Time asked = long_ago;     ///< When this end asked, while the answer is outstanding.
        Time answered = long_ago;  ///< When this end last accepted.
        Time failing_since = never;
        Time next_try = long_ago;
        unsigned tries = 0;
        bool wanted = false;
        bool declined = false;
        NatKind their_nat = NatKind::unknown;
    };

    Attempt* attempt_with(Address member);
    void send_offer(Time now, Address member, Intent intent);
    void maintain(Time now, Address member, Attempt& attempt);
    [[nodiscard]] static bool paused(Time now, const Attempt& attempt);
    [[nodiscard]] static Time lapses_at(const Attempt& attempt);

    Context& context_;
    const Underlay& underlay_;
    const Profile& profile_;
    Links& links_;
    Dialler& dialler_;
    SendQueue& send_queue_;
    std::map<Address, Attempt> attempts_;
    /// An offer makes this member send to addresses of another's choosing, so they are rate-limited.
    RateLimit offers_{100ms, 50};
    Time deadline_ = never;
};

}  // namespace shoal::mesh
