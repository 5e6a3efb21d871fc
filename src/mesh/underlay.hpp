// The network below the overlay, as far as this machine's interfaces show it.
#pragma once

#include "mesh/context.hpp"

namespace shoal::mesh {

class Underlay {
public:
    explicit Underlay(const Context& context) : context_(context) {}

    void set_interfaces(std::vector<Interface> interfaces) { interfaces_ = std::move(interfaces); }
    [[nodiscard]] const std::vector<Interface>& interfaces() const { return interfaces_; }

    /// Whether a datagram to this address can leave at all.
    [[nodiscard]] bool can_reach(const Ip& ip) const { return !interfaces_.empty() || ip.is_loopback(); }
    [[nodiscard]] bool on_lan(const Ip& ip) const;
    [[nodiscard]] bool on_lan(const Path& path) const { return path.locates_peer() && on_lan(path.remote.ip); }
    [[nodiscard]] bool is_own(const Endpoint& endpoint) const;
    /// Whether a link over this path would run through the overlay itself.
    [[nodiscard]] bool through_overlay(const Path& path) const;
    /// Whether to try an endpoint that another member has named.
    [[nodiscard]] bool worth_trying(const Endpoint& endpoint) const;

    /// Those of this machine's own that are of use beyond one LAN segment.
    [[nodiscard]] std::vector<Endpoint> endpoints() const;
    [[nodiscard]] const std::optional<Endpoint>& mapped() const { return context_.settings.mapped; }
    [[nodiscard]] std::vector<std::string> warnings() const;

private:
    template <typename Predicate>
    bool any_address(Predicate matches) const;

    const Context& context_;
    std::vector<Interface> interfaces_;
};

}  // namespace shoal::mesh
