// What every part of a node shares: who the member is, its settings, and its ways of reporting.
#pragma once

#include <map>
#include <string>

#include "mesh/forwarding/loop_detector.hpp"
#include "shoal/base/rate_limit.hpp"
#include "shoal/link/handshaker.hpp"
#include "shoal/link/link.hpp"
#include "shoal/mesh/node.hpp"

namespace shoal::mesh {

using link::Count;
using link::Message;

class Context final : public link::Sink {
public:
    Context(const trust::Identity& identity, trust::Roster& members, Settings chosen, Host& owner, Random& source,
            Output& produced);

    trust::Roster& roster;
    Settings settings;
    Host& host;
    Random& random;
    Output& output;
    link::Self self;
    trust::Serial serial;
    link::Counters counters;
    LoopDetector loops;

    /// Whether the roster still gives this address to this key.
    [[nodiscard]] bool holds(Address member, const crypto::DhPublic& key) const;
    [[nodiscard]] bool in_good_standing() const { return holds(self.address, self.identity.dh.public_key()); }
    /// One that seems displaced may only lack a record, which nothing but a handshake can bring. One that an
    /// admin has ended may yet hear of that admin's removal.
    [[nodiscard]] bool may_shake_hands() const {
        const crypto::VerifyKey& key = self.identity.signing.public_key();
        return in_good_standing() || roster.awaits_removal(key) || roster.standing(key) == trust::Standing::displaced;
    }

    /// After a change of the roster. A member that is renamed, or moved and moved back, keeps its address but needs the
    /// later certificate. So does one that an admin has ended, to be let in where that admin is known to be removed.
    void renew_credential();

    MutableBytes allocate(std::size_t size) override { return output.allocate(size); }
    void send_control(const Path& path, MutableBytes datagram) override;
    void send_data(const Path& path, MutableBytes datagram, std::uint8_t tos) override;
    [[nodiscard]] Endpoint as_others_know(const Endpoint& remote) const override;
    /// Sends what no session seals.
    void send_unsealed(const Path& path, ByteView datagram);
    /// Copies a packet that this node has made into the output for the TUN.
    void write_tun(ByteView packet);

    void log(Time now, Severity severity, std::string_view line);
    /// Logs the warning when it is new, and shows it in the status until it has not recurred for a while.
    void warn(Time now, const std::string& warning);
    void warn_of_twin(Time now, Address member);
    [[nodiscard]] std::string twin_warning(Address member) const;
    [[nodiscard]] std::vector<std::string> warnings(Time now) const;

private:
    RateLimit log_limit_{5s, 60};
    RateLimit debug_limit_{100ms, 200};
    std::map<std::string, Time> warnings_;
};

}  // namespace shoal::mesh
