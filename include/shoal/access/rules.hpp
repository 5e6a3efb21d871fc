// Which rule of a policy allows a connection. The packet path and "shoal access check" both ask this.
#pragma once

#include <array>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "shoal/access/policy.hpp"
#include "shoal/trust/roster.hpp"

namespace shoal::access {

struct Connection {
    Address sender;  ///< The member that puts its first packet into the mesh.
    Ip source;
    Ip destination;
    std::optional<Service> service;  ///< Nothing asks whether any is allowed.
};

/// The admission that now stands for one which a policy names: itself, unless its machine has been replaced.
trust::Serial present_serial(const trust::Roster& roster, trust::Serial named);

/// A policy, indexed by its selectors so that a look-up costs only as much as the rules that name its two ends.
class Rules {
public:
    /// The policy is within the limits. Make new rules after each change of the roster.
    Rules(const Policy& policy, const trust::Roster& roster);

    /// The index of the first rule that allows it. `exit_networks` are the addresses and LANs of the exit that it would
    /// leave by, as far as they are known. It allocates nothing.
    [[nodiscard]] std::optional<std::size_t> match(const Connection& connection,
                                                   std::span<const Prefix> exit_networks = {}) const;
    /// Whether the address is public, and lies outside the overlay, all assigned subnets and the exit's own networks.
    [[nodiscard]] bool is_internet(const Ip& ip, std::span<const Prefix> exit_networks) const;

private:
    /// One bit for each rule.
    using RuleBits = std::array<std::uint64_t, max_rules / 64>;
    /// The indexes of the rules that have a selector in `from`, and of those that have it in `to`.
    using Uses = std::array<std::vector<std::uint16_t>, 2>;

    struct Entry {
        Uses rules;
        std::vector<std::uint16_t> sets;  ///< Those that hold the selector.
    };

    Entry& entry_for(const Selector& selector, std::map<trust::Serial, trust::Serial>& present);
    void mark(const Entry& entry, Place place, RuleBits& bits) const;
    void mark_prefixes(const Ip& ip, unsigned shortest, Place place, RuleBits& bits) const;
    /// False if the address is outside the overlay.
    bool mark_member(const Ip& ip, Place place, RuleBits& bits) const;

    const trust::Roster& roster_;
    std::vector<trust::Subnet> subnets_;  ///< The assignments, but for those of exits.
    std::vector<std::vector<PortRange>> ports_;
    std::vector<Uses> sets_;
    Entry anyone_;
    Entry internet_;
    std::map<trust::Serial, Entry> members_;
    std::map<std::string, Entry> groups_;
    std::map<Prefix, Entry> prefixes_;
    std::array<std::set<std::uint8_t>, 2> lengths_;  ///< Of those prefixes: for IPv4, then for IPv6.
};

}  // namespace shoal::access
