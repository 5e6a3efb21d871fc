// Two members swap endpoints through the overlay and then dial each other at once, which opens the NATs of both.
#pragma once

#include <map>

#include "courier.hpp"
#include "reflection.hpp"

namespace shoal::mesh {

class Rendezvous {
public:
    static constexpr std::size_t max_meetings = 1024;
    static constexpr std::size_t max_offered = 8;

    Rendezvous(Context& context, const Underlay& underlay, Links& links, Courier& courier)
        : context_(context), underlay_(underlay), links_(links), courier_(courier) {}

    /// Asks the member, once, to meet.
    void introduce(Time now, Address member);
    /// Seeks a shortcut for as long as such notices keep coming, and keeps it while it is used.
    void steady_traffic(Time now, Address member);
    void handle_offer(Time now, Address from, ByteView value);
    void network_changed(Time now);

    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return deadline_; }
    [[nodiscard]] std::string_view why_relayed(Time now, Address member) const;

private:
    enum class Intent : std::uint8_t { ask, accept, decline, busy };

    struct Meeting {
        Time last_traffic = long_ago;
        Time asked = long_ago;     ///< When this end asked, while the answer is outstanding.
        Time answered = long_ago;  ///< When this end last accepted.
        Time failing_since = never;
        Time next_try = long_ago;
        unsigned tries = 0;
        bool declined = false;
        NatKind their_nat = NatKind::unknown;
    };

    Meeting* meeting_with(Address member);
    void send_offer(Time now, Address member, Intent intent);
    void maintain(Time now, Address member, Meeting& meeting);
    [[nodiscard]] static bool paused(Time now, const Meeting& meeting);
    [[nodiscard]] static Time lapses_at(const Meeting& meeting);

    Context& context_;
    const Underlay& underlay_;
    Links& links_;
    Courier& courier_;
    std::map<Address, Meeting> meetings_;
    /// An offer makes this member send to addresses of another's choosing, so they are rationed.
    RateLimit offers_{100ms, 50};
    Time deadline_ = never;
};

}  // namespace shoal::mesh
