// A port that the gateway forwards to this machine, and when to ask for it. Nothing here makes a system call.
#pragma once

#include <expected>

#include "shoal/base/time.hpp"
#include "shoal/mesh/host_network.hpp"
#include "shoal/os/network.hpp"

namespace shoal::host {

struct Gateway {
    Ip ip;
    Ip local;  ///< This machine's address on the gateway's network.
    std::uint32_t interface = 0;

    friend bool operator==(const Gateway&, const Gateway&) = default;
};

/// That of the best IPv4 default route outside any VPN. Nothing if this machine's own address there is public.
std::optional<Gateway> nat_gateway(std::span<const mesh::Interface> interfaces,
                                   std::span<const os::DefaultRoute> routes);

enum class MappingProtocol : std::uint8_t { pcp, nat_pmp, upnp };

/// "PCP", "NAT-PMP" or "UPnP".
std::string_view protocol_name(MappingProtocol protocol);

struct UpnpService {
    std::uint16_t port = 0;  ///< On the gateway: no other host can be named.
    std::string path;
    std::string type;
};

struct PortMapping {
    MappingProtocol protocol = MappingProtocol::pcp;
    Endpoint outside;
    Duration lifetime{};
    std::optional<std::uint32_t> epoch;  ///< The seconds since the gateway last lost its mappings. UPnP has none.
    UpnpService service;
};

struct MappingFailure {
    enum class Cause : std::uint8_t {
        no_answer,          ///< None came whole and in time, so nothing is known of the mapping.
        refusal,            ///< Or an answer that cannot be used.
        carrier_nat,        ///< The gateway's outside address is private.
        no_public_address,  ///< It gives none. miniupnpd does that both when it is offline and behind another NAT.
    };

    std::string why;  ///< Empty after mere silence.
    Cause cause = Cause::no_answer;

    [[nodiscard]] bool is_answer() const { return cause != Cause::no_answer; }
    [[nodiscard]] bool same_for_all_protocols() const { return is_answer() && cause != Cause::refusal; }
};

using MappingOutcome = std::expected<PortMapping, MappingFailure>;

/// The mapping that one gateway holds for this machine.
class PortLease {
public:
    /// What is asked for, and the most that is believed.
    static constexpr std::chrono::seconds lifetime = 1h;

    /// True if the gateway's epoch shows that it had lost its mappings.
    bool mapped(Time now, PortMapping mapping);
    /// A mapping outlasts unanswered requests until it expires, but not a refusal.
    void failed(Time now, const MappingFailure& failure);
    /// The gateway has announced a restart or a new address. Anyone on the LAN can forge that.
    void announced(Time now);
    /// This may be another network with the same addresses, so the mapping stands only if it is soon renewed.
    void doubt(Time now);

    [[nodiscard]] const std::optional<PortMapping>& mapping() const { return mapping_; }
    [[nodiscard]] Time next_request() const { return next_request_; }

private:
    std::optional<PortMapping> mapping_;
    Time answered_ = long_ago;  ///< Or given up on.
    Time mapped_ = long_ago;
    Time expires_ = long_ago;
    Time next_request_ = long_ago;
    Duration retry_{};
};

}  // namespace shoal::host
