#include "cli/doctor/host_checks.hpp"

#include "cli/doctor/sysctl.hpp"
#include "shoal/host/intent.hpp"
#include "shoal/os/stream.hpp"
#include "shoal/packet/ip.hpp"

namespace shoal::cli {
namespace {

/// Above this, an unconnected UDP socket is more likely a client's: it is where the kernel's own choices begin.
constexpr std::uint16_t first_ephemeral_port = 32768;
constexpr std::uint16_t dhcp_client_port = 68, dhcp6_client_port = 546, mdns_port = 5353, llmnr_port = 5355;

class HostChecks {
public:
    HostChecks(Findings& findings, const store::FilePaths& paths, const daemon::Status& status)
        : findings_(findings), paths_(paths), status_(status) {}

    void check_default_route() {
        for (const bool v4 : {true, false}) {
            const os::Link* link = link_towards(os::far_address(v4));
            if (link == nullptr) continue;
            const auto interface = std::ranges::find(interfaces_, link->index, &mesh::Interface::index);
            const std::string family = v4 ? "IPv4" : "IPv6";
            if (link->name == status_.interface) {
                findings_.ok("route", fmt::format("this mesh has the {} default route, through {}", family,
                                                  status_.exit.value_or("an exit")));
            } else if (interface != interfaces_.end() && interface->tunnel && !host::is_clat(*interface)) {
                findings_.ok("route", fmt::format("another VPN, on {}, has the {} default route", link->name, family));
            }
        }
    }

    /// Where another program's rule comes first and leaves no opening.
    void check_overlay_route() {
        const os::Link* link = link_towards(*Ip::parse(status_.resolver));
        const auto interface =
            std::ranges::find(interfaces_, link != nullptr ? link->index : 0, &mesh::Interface::index);
        if (interface == interfaces_.end() || !interface->tunnel) return;
        findings_.problem("route", fmt::format("another VPN, on {}, takes the mesh's own addresses", link->name),
                          fmt::format("exclude {} there", status_.network));
    }

    void check_portal() {
        if (!status_.exit || !names_an_assigned_exit() || network_.default_routes.empty()) return;
        const auto beyond_the_lan = [this](const daemon::Status::Link& link) {
            const auto endpoint = Endpoint::parse(link.endpoint);
            return link.name == status_.exit || (endpoint && !on_a_lan(endpoint->ip));
        };
        const os::Link* way = link_towards(os::far_address(true));
        if (std::ranges::any_of(status_.links, beyond_the_lan) || way == nullptr || way->name != status_.interface)
            return;
        if (std::ranges::count(status_.relayed, *status_.exit, &daemon::Status::Relayed::name) != 0 &&
            !status_.links.empty())
            return;
        findings_.warn("portal",
                       "this network has a gateway, but no member beyond it answers: on a guest network the likely "
                       "cause is a captive portal, which the exit keeps you from",
                       fmt::format("run \"{}\", and sign in with a browser", paths_.command("portal")));
    }

    /// The two cases in which the mark on a connection cannot keep its replies out of the mesh.
    void check_replies() {
        const auto marks_replies = [this](const os::Rule& rule) {
            return rule.mark == mark_ && rule.only_mark == host::reply_mark;
        };
        if (std::ranges::none_of(network_.rules, marks_replies)) return;
        bool has_public_address = false;
        for (const mesh::Interface& interface : interfaces_) {
            if (interface.tunnel || interface.containers) continue;
            has_public_address =
                has_public_address || !std::ranges::all_of(interface.addresses, &Ip::is_private, &Prefix::ip);
            const auto setting = [&](const char* name) {
                return std::max(read_sysctl(fmt::format("net/ipv4/conf/all/{}", name)),
                                read_sysctl(fmt::format("net/ipv4/conf/{}/{}", interface.name, name)));
            };
            if (setting("rp_filter") != 1 || setting("src_valid_mark") == 1) continue;
            findings_.add_remedy(
                "warning", "replies",
                fmt::format(
                    "the strict reverse-path filter on {} drops connections from addresses that the mesh routes",
                    interface.name),
                sysctl_command({"net.ipv4.conf.all.src_valid_mark=1"}));
        }
        if (has_public_address && status_.exit) check_udp_servers();
    }

private:
    void check_udp_servers() {
        std::vector<std::string> ports;
        for (const std::uint16_t port : os::server_ports(packet::protocol_udp)) {
            const bool lan_only =
                port == dhcp_client_port || port == dhcp6_client_port || port == mdns_port || port == llmnr_port;
            if (port != status_.port && port < first_ephemeral_port && !lan_only) ports.push_back(std::to_string(port));
        }
        if (ports.empty()) return;
        findings_.warn(
            "replies",
            fmt::format(
                "a UDP server that is bound to no address, as on port {}, may answer outsiders through the exit",
                joined(ports)),
            "bind it to this machine's public address");
    }

    [[nodiscard]] const os::Link* link_towards(const Ip& ip) const {
        const auto egress = os::route_to(ip, 0);
        const auto link = std::ranges::find(network_.links, egress ? egress->interface : 0, &os::Link::index);
        return link == network_.links.end() ? nullptr : &*link;
    }

    [[nodiscard]] bool on_a_lan(const Ip& ip) const {
        return ip.is_link_local() || std::ranges::any_of(interfaces_, [&](const mesh::Interface& interface) {
                   return std::ranges::any_of(interface.addresses,
                                              [&](const Prefix& address) { return address.contains(ip); });
               });
    }

    /// A daemon that has never been connected may not know the grants yet.
    [[nodiscard]] bool names_an_assigned_exit() const {
        return status_.members == 1 ||
               std::ranges::count(status_.subnets, *status_.exit, &daemon::Status::Subnet::name) != 0;
    }

    Findings& findings_;
    const store::FilePaths& paths_;
    const daemon::Status& status_;
    std::uint32_t mark_ = host::mark_for(paths_);
    os::Network network_ = os::look_at_network(mark_).value_or(os::Network());
    std::vector<mesh::Interface> interfaces_ = [this] {
        const auto own = std::ranges::find(network_.links, status_.interface, &os::Link::name);
        return host::usable_interfaces(network_, own == network_.links.end() ? 0 : own->index);
    }();
};

}  // namespace

void check_host_network(Findings& findings, const store::FilePaths& paths, const daemon::Status& status) {
    HostChecks checks(findings, paths, status);
    checks.check_default_route();
    checks.check_overlay_route();
    checks.check_portal();
    checks.check_replies();
}

}  // namespace shoal::cli
