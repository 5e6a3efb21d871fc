// Has the default gateway forward the links' UDP port, by PCP, NAT-PMP or UPnP.
#pragma once

#include <functional>
#include <memory>

#include "shoal/base/random.hpp"
#include "shoal/host/arrival_log.hpp"
#include "shoal/host/port_lease.hpp"
#include "shoal/mesh/status.hpp"
#include "shoal/os/log.hpp"
#include "shoal/os/loop.hpp"

namespace shoal::host {

struct MappingStatus {
    std::string_view state = "off";  ///< docs/reference/commands.md lists them.
    std::optional<Ip> gateway;
    std::optional<MappingProtocol> protocol;
    std::optional<Endpoint> endpoint;
    bool proven = false;
    std::string why;
};

/// The gateway is asked one thing at a time.
class PortMapper {
public:
    /// `changed` is called when `endpoint` would give something new.
    PortMapper(os::Loop& loop, os::Log& log, Random& random, std::uint16_t port, std::uint32_t mark,
               std::function<void()> changed);
    PortMapper(const PortMapper&) = delete;
    PortMapper& operator=(const PortMapper&) = delete;
    ~PortMapper();

    /// Asks again at once, or gives the port back if it is no longer `enabled`.
    void configure(bool enabled, const std::optional<Gateway>& gateway);
    /// Gives the port back, and runs the stopped loop until the gateway has answered, for a second at most.
    void finish();

    /// The mapping is proven by a link with a member that came unasked, and that sees this one at the mapped endpoint.
    void look_for_proof(std::span<const mesh::LinkStatus> links);
    [[nodiscard]] bool awaits_proof() const { return endpoint_ && !proven_; }
    ArrivalLog& arrivals() { return arrivals_; }

    [[nodiscard]] const std::optional<Endpoint>& endpoint() const { return endpoint_; }
    [[nodiscard]] MappingStatus status() const;

private:
    struct Exchange;
    struct Listener;

    void ask_if_due();
    void conclude(const MappingOutcome& outcome);
    void take(const MappingOutcome& outcome);
    void publish();
    void listen();

    os::Loop& loop_;
    os::Log& log_;
    std::uint16_t port_;
    std::uint32_t mark_;
    std::function<void()> changed_;
    std::array<std::uint8_t, 12> nonce_{};
    os::Timer timer_;
    std::shared_ptr<Exchange> exchange_;  ///< The one that is running.
    std::shared_ptr<Exchange> release_;   ///< It runs next.
    std::shared_ptr<Listener> listener_;

    bool enabled_ = false;
    std::optional<Gateway> gateway_;
    bool ask_again_ = false;  ///< The network has changed since the last request began.
    PortLease lease_;
    std::optional<MappingFailure> failure_;
    std::optional<Endpoint> endpoint_;
    ArrivalLog arrivals_;
    bool proven_ = false;
    RateLimit log_limit_{60s, 10};
};

}  // namespace shoal::host
