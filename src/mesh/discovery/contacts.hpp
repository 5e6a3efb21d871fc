// Where other members have been, or are said to be. Only a handshake shows whether they still are.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "shoal/base/path.hpp"
#include "shoal/base/time.hpp"
#include "shoal/link/counters.hpp"
#include "shoal/link/wire.hpp"
#include "shoal/trust/roster.hpp"

namespace shoal::mesh {

struct Contact {
    static constexpr std::size_t max_paths = 4;

    std::vector<Path> paths;  ///< The most promising first.
    bool open = false;        ///< No NAT hides it.
    bool worked = false;      ///< There has been a link with it.
    bool on_lan = false;      ///< Its beacon has been heard on the present network.
    Duration round_trip{};    ///< Guessed from a referral; zero on the LAN.
    Time reached = long_ago;  ///< When the overlay was last shown to reach it.
    Time last_beacon = long_ago;
    Time last_tried = long_ago;
    Time retry_at = long_ago;  ///< It is not chosen again before then.
};

class Contacts {
public:
    /// Enough to find every part of a split mesh again, while the file stays a few kilobytes.
    static constexpr std::size_t max_contacts = 256;

    Contacts(const trust::Roster& roster, link::Counters& counters) : roster_(roster), counters_(counters) {}

    /// Hearsay never pushes out a path that has worked.
    Contact& heard_of(Address member, const Path& path);
    /// These two give true if the stored form has changed.
    bool worked(Address member, const Path& path, bool open);
    bool peer_answered(const std::string& name, const Endpoint& endpoint);
    /// Where a configured peer last answered, for when its name does not resolve.
    [[nodiscard]] std::optional<Endpoint> last_answer(const std::string& name) const;

    [[nodiscard]] std::map<Address, Contact>& all() { return contacts_; }

    [[nodiscard]] Bytes encode() const;
    /// Changes nothing if the bytes are damaged.
    bool restore(ByteView stored);

private:
    Contact& find_or_add(Address member);

    const trust::Roster& roster_;
    link::Counters& counters_;
    std::map<Address, Contact> contacts_;
    std::map<std::string, Endpoint> peers_;
};

}  // namespace shoal::mesh
