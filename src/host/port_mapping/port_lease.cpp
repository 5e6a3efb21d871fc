#include "shoal/host/port_lease.hpp"

#include "shoal/base/backoff.hpp"

namespace shoal::host {
namespace {

/// A renewal is also how a restart is noticed that the gateway does not announce.
constexpr Duration longest_renewal = 2min;
/// However short a lifetime the gateway gives, and however often it announces itself.
constexpr Duration shortest_renewal = 2s;
/// Enough for one request to go unanswered, and another to be made.
constexpr Duration time_in_doubt = 12s;
/// A gateway that has mapped the port is probably restarting. One that never has probably never will.
constexpr Backoff retry_once_mapped{2s, 2min};
constexpr Backoff retry_never_mapped{1min, 30min};

/// RFC 6887, section 8.5: the epoch must keep pace with our clock, within 2 s and a 16th.
bool epoch_broken(std::uint32_t before, std::uint32_t after, Duration elapsed) {
    const std::int64_t theirs = std::int64_t{after} - before;
    const std::int64_t ours = std::chrono::floor<std::chrono::seconds>(elapsed).count();
    return theirs < -1 || ours + 2 < theirs - theirs / 16 || theirs + 2 < ours - ours / 16;
}

/// The address in the gateway's own prefix, or else the first of IPv4.
std::optional<Ip> address_towards(const mesh::Interface& interface, const Ip& gateway) {
    std::optional<Ip> first;
    for (const Prefix& address : interface.addresses) {
        if (address.contains(gateway)) return address.ip;
        if (!first && address.ip.is_v4()) first = address.ip;
    }
    return first;
}

}  // namespace

std::optional<Gateway> nat_gateway(std::span<const mesh::Interface> interfaces,
                                   std::span<const os::DefaultRoute> routes) {
    const os::DefaultRoute* best = nullptr;
    std::optional<Ip> local;
    for (const os::DefaultRoute& route : routes) {
        const auto interface = std::ranges::find(interfaces, route.interface, &mesh::Interface::index);
        if (!route.v4 || interface == interfaces.end() || interface->tunnel) continue;
        if (best != nullptr && best->metric <= route.metric) continue;
        best = &route;
        local = address_towards(*interface, route.gateway);
    }
    if (!local || !local->is_private() || !best->gateway.is_v4() || best->gateway.is_unspecified()) return std::nullopt;
    return Gateway{best->gateway, *local, best->interface};
}

std::string_view protocol_name(MappingProtocol protocol) {
    constexpr std::array names{"PCP", "NAT-PMP", "UPnP"};
    return names.at(std::to_underlying(protocol));
}

bool PortLease::mapped(Time now, PortMapping mapping) {
    const bool restarted =
        mapping_ && mapping_->epoch && mapping.epoch && epoch_broken(*mapping_->epoch, *mapping.epoch, now - mapped_);
    answered_ = mapped_ = now;
    expires_ = now + std::min<Duration>(mapping.lifetime, lifetime);
    next_request_ = now + std::clamp(mapping.lifetime / 2, shortest_renewal, longest_renewal);
    retry_ = {};
    mapping_ = std::move(mapping);
    return restarted;
}

void PortLease::failed(Time now, const MappingFailure& failure) {
    answered_ = now;
    if (now >= expires_ || failure.is_answer()) mapping_.reset();
    retry_ = (mapped_ == long_ago ? retry_never_mapped : retry_once_mapped).after(retry_);
    next_request_ = mapping_ ? std::min(now + retry_, expires_) : now + retry_;
}

void PortLease::announced(Time now) {
    next_request_ = std::min(next_request_, std::max(now, answered_ + shortest_renewal));
}

void PortLease::doubt(Time now) {
    expires_ = std::min(expires_, now + time_in_doubt);
    next_request_ = now;
    retry_ = {};
}

}  // namespace shoal::host
