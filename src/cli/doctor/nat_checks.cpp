#include "cli/doctor/nat_checks.hpp"

#include <fmt/format.h>

#include "shoal/base/ip.hpp"

namespace shoal::cli {
namespace {

struct Sighting {
    std::string by;
    Endpoint as;
};

/// Where a neighbour on the Internet sees this member's datagrams come from. One that uses IPv4 is preferred.
std::optional<Sighting> seen_from_outside(const daemon::Status& status) {
    std::optional<Sighting> sighting;
    for (const daemon::Status::Link& link : status.links) {
        const auto seen = Endpoint::parse(link.seen_as.value_or(""));
        if (!seen || seen->ip.is_private() || link.transport != "udp") continue;
        if (!sighting || seen->ip.is_v4()) sighting = {link.name, *seen};
    }
    return sighting;
}

std::string describe_unknown_nat(const daemon::Status& status) {
    const auto seen = seen_from_outside(status);
    if (!seen) return "no member on the Internet has seen this one by UDP yet, so any NAT before it is untested";
    const std::string_view outlook = seen->as.port == status.port
                                         ? "The NAT kept the port, so direct links through other NATs are likely"
                                         : "The NAT changed the port, so members behind other NATs may be relayed";
    return fmt::format(
        "behind a NAT: {} sees this member as {}. Links to members with a public address or a forwarded port are "
        "direct. {}; a second neighbour outside would tell",
        seen->by, to_string(seen->as), outlook);
}

void check_mapped_port(Findings& findings, const daemon::Status& status) {
    const daemon::Status::PortMapping& mapping = status.port_mapping;
    const std::string forwards =
        fmt::format("the router forwards {} by {}", mapping.endpoint.value_or(""), mapping.protocol.value_or(""));
    const auto outside = Endpoint::parse(mapping.endpoint.value_or(""));
    const auto seen = seen_from_outside(status);
    if (mapping.proven) {
        findings.ok("mapping", forwards + ", and a member has come in by it");
    } else if (outside && seen && seen->as.ip.is_v4() && seen->as.ip != outside->ip) {
        findings.warn("mapping",
                      fmt::format("{}, but {} sees this member at {}, so another NAT or a VPN may lie beyond it",
                                  forwards, seen->by, to_string(seen->as.ip)),
                      "if members cannot dial this one, use IPv6 or a member with a public address");
    } else {
        findings.ok("mapping", forwards + "; unproven, as no member has come in by it yet");
    }
}

}  // namespace

void check_nat(Findings& findings, const daemon::Status& status) {
    if (status.nat == "none") {
        findings.ok("nat", "none: others see this member's own address");
    } else if (status.port_mapping.proven) {
        findings.ok("nat", "behind a NAT with a forwarded port, so members behind any NAT can link directly");
    } else if (status.nat == "symmetric") {
        findings.warn("nat", "behind a symmetric NAT, so traffic to members behind other NATs is relayed",
                      status.port_mapping.endpoint
                          ? "nothing, if the port that the router forwards proves to work"
                          : "for direct links, forward this member's UDP port on the router, or use IPv6");
    } else if (status.nat == "cone") {
        findings.ok("nat", "behind a cone NAT, which direct links can cross");
    } else {
        findings.ok("nat", describe_unknown_nat(status));
    }
}

void check_port_mapping(Findings& findings, const daemon::Status& status) {
    const daemon::Status::PortMapping& mapping = status.port_mapping;
    const std::string router = "the router " + mapping.gateway.value_or("");
    const std::string why = mapping.why.value_or("");
    const std::string by_hand =
        fmt::format("to be dialled from outside, allow port mapping on it, or forward UDP port {}", status.port);
    const std::string go_round =
        "ask the provider for a public address, use IPv6, or link to a member that can be dialled";
    if (mapping.state == "mapped") {
        check_mapped_port(findings, status);
    } else if (mapping.state == "carrier_nat") {
        findings.warn("mapping", why + ", so a carrier NAT or a second router keeps others from dialling this member",
                      go_round);
    } else if (mapping.state == "no_public_address") {
        findings.warn("mapping", why + ": unless it is offline, a carrier NAT or a second router lies beyond it",
                      go_round);
    } else if (mapping.state == "refused") {
        findings.warn("mapping", fmt::format("{} forwards no port ({})", router, why), by_hand);
    } else if (mapping.state == "no_answer") {
        findings.ok("mapping", fmt::format("{} answers none of PCP, NAT-PMP and UPnP; {}", router, by_hand));
    } else if (mapping.state == "asking") {
        findings.ok("mapping", fmt::format("{} is being asked for a port", router));
    } else {
        findings.ok("mapping", mapping.state == "off" ? "off" : "there is no IPv4 NAT router to ask for a port");
    }
}

}  // namespace shoal::cli
