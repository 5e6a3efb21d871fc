#include "shoal/host/nat64.hpp"

#include <algorithm>

#include "shoal/base/backoff.hpp"
#include "shoal/host/intent.hpp"
#include "shoal/mesh/ladder.hpp"
#include "shoal/os/resolver.hpp"

namespace shoal::host {
namespace {

/// A network's name servers are often set a moment after its routes, and nothing tells of that.
constexpr Backoff nat64_retry{500ms, 30min};
constexpr Duration nat64_refresh = 10min;

/// The longest is tried first, as a prefix may itself hold the octets that are looked for.
std::optional<Prefix> prefix_of_synthesised(const Ip& address) {
    // Links must not be led to this machine itself, or to all hosts of the LAN.
    if (load_be<std::uint32_t>(address.bytes.data()) == 0 || address.is_multicast() || address.is_link_local())
        return std::nullopt;
    for (std::uint8_t length = 96; length >= 32; length -= 8) {
        const Prefix prefix = Prefix{address, length}.network();
        // 192.0.0.170 and 192.0.0.171 are all the addresses that the name has.
        for (const std::uint32_t well_known : {0xc00000aaU, 0xc00000abU}) {
            if (mesh::to_nat64(prefix, Ip::v4(well_known)) == address) return prefix;
        }
    }
    return std::nullopt;
}

}  // namespace

bool needs_nat64(std::span<const mesh::Interface> interfaces) {
    const auto carries_ipv4 = [](const mesh::Interface& interface) {
        const auto usable = [](const Prefix& own) { return own.ip.is_v4() && !own.ip.is_link_local(); };
        return interface.metric && !interface.tunnel && std::ranges::any_of(interface.addresses, usable);
    };
    return std::ranges::any_of(interfaces, [](const mesh::Interface& each) { return each.metric6.has_value(); }) &&
           std::ranges::none_of(interfaces, carries_ipv4);
}

std::optional<Prefix> nat64_prefix_in(std::span<const Ip> addresses) {
    // Of several, always the same, in whichever order they come.
    std::optional<Prefix> least;
    for (const Ip& address : addresses) {
        const auto prefix = prefix_of_synthesised(address);
        if (prefix && (!least || *prefix < *least)) least = prefix;
    }
    return least;
}

std::optional<Prefix> find_nat64_prefix(const std::optional<os::Dialler>& outside_exit) {
    const auto network = os::look_at_network(outside_exit ? outside_exit->mark() : 0);
    const auto interfaces = network ? usable_interfaces(*network, 0) : std::vector<mesh::Interface>();
    if (!needs_nat64(interfaces)) return std::nullopt;
    const auto uplink = std::ranges::min_element(
        interfaces, {}, [](const mesh::Interface& each) { return std::pair(!each.metric6, each.metric6); });
    // Each is asked by itself, as one that is not the network's own knows no prefix (RFC 8880).
    std::vector<Ip> servers = os::name_servers();
    std::ranges::sort(servers, {}, &Ip::is_v4);
    for (const Ip& server : servers) {
        // A resolver on this machine would ask through the exit.
        if (outside_exit && server.is_loopback()) continue;
        const std::vector<Ip> addresses = os::resolve_at({server}, "ipv4only.arpa", outside_exit, uplink->index);
        if (const auto prefix = nat64_prefix_in(addresses)) return prefix;
    }
    return std::nullopt;
}

Nat64Discovery::Nat64Discovery(os::Loop& loop, os::Log& log, std::function<void()> changed)
    : log_(log), changed_(std::move(changed)), worker_(loop, "nat64"), timer_(loop, [this] { ask_if_due(); }) {}

void Nat64Discovery::configure(std::span<const mesh::Interface> interfaces, std::optional<os::Dialler> outside_exit) {
    outside_exit_ = std::move(outside_exit);
    ++network_;
    retry_ = {};
    due_ = needs_nat64(interfaces) ? long_ago : never;
    if (due_ == never) publish(std::nullopt);
    ask_if_due();
}

void Nat64Discovery::ask_if_due() {
    if (worker_.pending() != 0) return;
    if (os::now() < due_) return timer_.fire_by(due_);
    worker_.run([dialler = outside_exit_] { return find_nat64_prefix(dialler); },
                [this, asked_on = network_](const std::optional<Prefix>& found) {
                    if (asked_on == network_) {
                        retry_ = found ? Duration() : nat64_retry.after(retry_);
                        due_ = os::now() + (found ? nat64_refresh : retry_);
                        if (found) confirmed_on_ = network_;
                        // On the same network, a name server that fails does not take the translator with it.
                        if (found || confirmed_on_ != network_) publish(found);
                    }
                    ask_if_due();
                });
}

void Nat64Discovery::publish(const std::optional<Prefix>& prefix) {
    if (std::exchange(prefix_, prefix) == prefix) return;
    if (prefix)
        log_.write_within(log_limit_, Severity::info,
                          fmt::format("IPv4 is reached through NAT64, under {}", to_string(*prefix)));
    changed_();
}

}  // namespace shoal::host
