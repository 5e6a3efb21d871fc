// Learns the prefix under which a network with IPv6 alone reaches IPv4 (RFC 7050).
#pragma once

#include "shoal/mesh/host_network.hpp"
#include "shoal/os/log.hpp"
#include "shoal/os/stream.hpp"
#include "shoal/os/worker.hpp"

namespace shoal::host {

/// Whether there is a default route for IPv6, and no uplink has a usable one for IPv4. A CLAT is no uplink.
bool needs_nat64(std::span<const mesh::Interface> interfaces);

/// From the addresses that a DNS64 gives for ipv4only.arpa.
std::optional<Prefix> nat64_prefix_in(std::span<const Ip> addresses);

/// Asks the network's name servers, unless this machine has no need of a prefix. It blocks for as long as they take.
std::optional<Prefix> find_nat64_prefix(const std::optional<os::Dialler>& outside_exit = {});

/// Keeps the prefix of the network that this machine is on, without blocking the loop.
class Nat64Discovery {
public:
    /// `changed` is called when `prefix` would give something new.
    Nat64Discovery(os::Loop& loop, os::Log& log, std::function<void()> changed);

    /// Asks again at once, if this network needs a prefix.
    void configure(std::span<const mesh::Interface> interfaces, std::optional<os::Dialler> outside_exit);

    [[nodiscard]] const std::optional<Prefix>& prefix() const { return prefix_; }

private:
    void ask_if_due();
    void publish(const std::optional<Prefix>& prefix);

    os::Log& log_;
    std::function<void()> changed_;
    os::Worker worker_;
    os::Timer timer_;
    std::optional<os::Dialler> outside_exit_;
    std::optional<Prefix> prefix_;
    std::uint64_t network_ = 0;  ///< Counts the changes, so that an answer from a former network is passed over.
    std::uint64_t confirmed_on_ = 0;
    Time due_ = never;
    Duration retry_{};
    RateLimit log_limit_{60s, 10};
};

}  // namespace shoal::host
