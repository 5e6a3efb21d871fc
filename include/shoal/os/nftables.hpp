// One nftables table of the family inet, written whole in one transaction.
#pragma once

#include <string>
#include <vector>

#include "shoal/base/error.hpp"
#include "shoal/base/ip.hpp"
#include "shoal/os/descriptor.hpp"

namespace shoal::os::nft {

/// Matches, and then statements. Each method has nft(8)'s own words beside it.
class Rule {
public:
    Rule& iifname(const std::string& name);    ///< iifname NAME
    Rule& oifname(const std::string& name);    ///< oifname NAME
    Rule& family(bool v4);                     ///< meta nfproto ipv4, or ipv6
    Rule& saddr(const Prefix& prefix);         ///< ip saddr PREFIX, or ip6
    Rule& daddr(const Prefix& prefix);         ///< ip daddr PREFIX, or ip6
    Rule& l4proto(std::uint8_t protocol);      ///< meta l4proto PROTOCOL
    Rule& sport(std::uint16_t port);           ///< th sport PORT
    Rule& dport(std::uint16_t port);           ///< th dport PORT
    Rule& icmp_type(std::uint8_t type);        ///< icmpv6 type TYPE, after l4proto
    Rule& not_syn();                           ///< tcp flags & syn == 0, after l4proto
    Rule& mark(std::uint32_t value);           ///< meta mark VALUE
    Rule& marked();                            ///< meta mark != 0
    Rule& ct_mark(std::uint32_t value);        ///< ct mark VALUE
    Rule& ct_new();                            ///< ct state new
    Rule& ct_original();                       ///< ct direction original
    Rule& to_local();                          ///< fib daddr type local
    Rule& reverse_path_fits();                 ///< fib saddr . iif oif != 0
    Rule& routed_by(const std::string& name);  ///< fib daddr oifname NAME
    /// fib daddr . mark oifname != NAME
    Rule& not_routed_by(const std::string& name);

    Rule& set_mark(std::uint32_t value);     ///< meta mark set VALUE
    Rule& set_ct_mark(std::uint32_t value);  ///< ct mark set VALUE
    Rule& accept();
    Rule& drop();  ///< counter drop

    [[nodiscard]] ByteView expressions() const { return expressions_; }

private:
    Rule& add(const char* name, std::initializer_list<Bytes> attributes);
    Rule& meta(std::uint32_t key);
    Rule& ct(std::uint32_t key);
    Rule& fib(std::uint32_t flags, std::uint32_t result);
    Rule& payload(std::uint32_t base, std::uint32_t offset, std::size_t size);
    Rule& address(const Prefix& prefix, std::uint32_t offset_v4, std::uint32_t offset_v6);
    Rule& masked(ByteView mask);
    Rule& compare(std::uint32_t operation, ByteView value);
    Rule& load(std::uint32_t value);
    Rule& verdict(std::uint32_t code);

    Bytes expressions_;
};

struct Chain {
    enum class Hook : std::uint8_t {
        prerouting,
        output,
        output_rerouting,  ///< Type route: a packet whose mark changes is routed anew.
    };

    Rule& add() { return rules.emplace_back(); }

    std::string name;
    Hook hook{};
    int priority = 0;
    std::vector<Rule> rules;
};

/// Tells one set of chains from another.
std::uint32_t fingerprint(const std::vector<Chain>& chains);
/// Whether the table has all the rules that were written under this fingerprint, and no others.
bool is_intact(const std::string& table, std::uint32_t fingerprint);
/// The error gives only the cause.
Result<> replace_table(const std::string& table, const std::vector<Chain>& chains, std::uint32_t fingerprint);
/// It is no failure if there is none, or no nftables.
Result<> remove_table(const std::string& table);

/// Hears of changes to any table.
class Monitor {
public:
    /// Without nftables, or the privilege, the descriptor is negative.
    Monitor();

    [[nodiscard]] int descriptor() const { return socket_.get(); }
    /// Reads some of the notifications, and says whether a table, a chain or a rule may have changed.
    bool listen();

private:
    Descriptor socket_;
};

}  // namespace shoal::os::nft
