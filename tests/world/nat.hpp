// A NAT as RFC 4787 describes one: a rule for mapping and a rule for filtering.
#pragma once

#include <algorithm>
#include <optional>
#include <set>
#include <vector>

#include "shoal/base/ip.hpp"
#include "shoal/base/time.hpp"

namespace shoal::test {

struct Nat {
    enum class Depends : std::uint8_t { on_nothing, on_address, on_address_and_port };

    struct Mapping {
        Endpoint inside;
        Endpoint towards;  ///< As much of the destination as the mapping depends on.
        bool tcp = false;
        std::uint16_t port = 0;
        std::set<Endpoint> permitted;
        Time last_used;
    };

    Depends mapping = Depends::on_nothing;
    Depends filtering = Depends::on_address_and_port;
    Duration timeout = 30s;  ///< Only outbound packets refresh a mapping.
    Ip outside;
    std::vector<Mapping> table;
    std::uint16_t next_port = 20000;

    static Nat full_cone() { return {Depends::on_nothing, Depends::on_nothing}; }
    static Nat address_cone() { return {Depends::on_nothing, Depends::on_address}; }
    static Nat cone() { return {}; }
    static Nat symmetric() { return {Depends::on_address_and_port}; }

    static Endpoint reduce(Depends depends, const Endpoint& remote) {
        if (depends == Depends::on_nothing) return {};
        return depends == Depends::on_address ? Endpoint{remote.ip} : remote;
    }

    /// The source that an outbound packet is given.
    Endpoint translate(Time now, const Endpoint& source, const Endpoint& destination, bool tcp) {
        expire(now);
        const Endpoint towards = reduce(mapping, destination);
        auto found = std::ranges::find_if(
            table, [&](const Mapping& m) { return m.inside == source && m.towards == towards && m.tcp == tcp; });
        if (found == table.end()) found = table.insert(table.end(), {source, towards, tcp, next_port++});
        found->permitted.insert(reduce(filtering, destination));
        found->last_used = now;
        return {outside, found->port};
    }

    /// Where an inbound packet goes, if anywhere.
    std::optional<Endpoint> admit(Time now, const Endpoint& source, std::uint16_t port) {
        expire(now);
        const auto found = std::ranges::find(table, port, &Mapping::port);
        if (found == table.end() || !found->permitted.contains(reduce(filtering, source))) return std::nullopt;
        return found->inside;
    }

    void expire(Time now) {
        std::erase_if(table, [&](const Mapping& m) { return !m.tcp && now - m.last_used > timeout; });
    }
};

}  // namespace shoal::test
