// The kernel's interfaces, addresses, routes and rules, through rtnetlink.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "shoal/base/error.hpp"
#include "shoal/base/path.hpp"
#include "shoal/os/descriptor.hpp"

namespace shoal::os {

inline constexpr std::uint32_t main_table = 254;

/// Who may attach a queue to a TUN device, and how many are attached.
struct TunState {
    std::optional<std::uint32_t> owner;
    bool has_group = false;
    bool persistent = false;
    std::uint32_t queues = 0;  ///< The detached ones included.

    friend bool operator==(const TunState&, const TunState&) = default;
};

struct Link {
    std::uint32_t index = 0;
    std::string name;
    std::string kind;  ///< The driver of a virtual interface, such as "wireguard"; else empty.
    std::size_t mtu = 0;
    bool up = false;
    bool carrier = false;
    bool loopback = false;
    bool broadcast = false;
    bool enslaved = false;          ///< A port of a bridge or a bond, which has the addresses in its place.
    std::vector<Prefix> addresses;  ///< Those that can be used, in order.
    std::vector<Ip> deprecated;
    std::vector<Ip> temporary;
    std::uint32_t master = 0;
    std::optional<TunState> tun;
    bool of_a_mesh = false;  ///< Some Shoal daemon's interface.
};

struct Route {
    Prefix destination;
    std::uint32_t table = main_table;
    /// 0 is a throw route: the look-up leaves this table and goes on with the next rule.
    std::uint32_t interface = 0;

    friend auto operator<=>(const Route&, const Route&) = default;
};

struct DefaultRoute {
    std::uint32_t interface = 0;
    Ip gateway;  ///< Unspecified if there is none.
    std::uint32_t metric = 0;
    bool v4 = true;

    friend auto operator<=>(const DefaultRoute&, const DefaultRoute&) = default;
};

struct Rule {
    enum class Action : std::uint8_t { look_up, jump, nothing, refuse };

    bool v4 = true;
    std::uint32_t priority = 0;
    /// Every rule carries its owner's mark, which tells it from the rules of others even where it is not matched.
    std::uint32_t mark = 0;
    Action action = Action::look_up;
    std::uint32_t target = 0;  ///< The table to look up, or the priority to jump to.
    bool ignore_default = false;

    // What a packet must be like. Zero and empty are any.
    bool unless_marked = false;
    std::uint32_t only_mark = 0;  ///< If it is not the owner's, the rule must be a jump.
    std::uint8_t protocol = 0;
    std::uint16_t source_port = 0;
    std::uint16_t destination_port = 0;
    std::optional<Prefix> source;
    std::optional<Prefix> destination;
    std::string incoming;  ///< An interface's name; "lo" is what this machine itself sends.

    friend auto operator<=>(const Rule&, const Rule&) = default;
};

/// Another VPN's rule that takes all packets but its own, as wg-quick's does.
struct CatchAllRule {
    bool v4 = true;
    std::uint32_t priority = 0;
    std::uint32_t mark = 0;  ///< Of its own packets.
};

struct Network {
    std::vector<Link> links;
    std::vector<DefaultRoute> default_routes;  ///< For each interface, the one that packets with the mark would take.
    std::vector<Rule> rules;                   ///< Those that any Shoal daemon added.
    std::vector<CatchAllRule> catch_alls;
};

/// None of these needs privilege, and none takes longer for the routes that other programs have.
Result<Network> look_at_network(std::uint32_t mark = 0);
/// Not for the main table.
Result<std::vector<Route>> routes_in(std::uint32_t table);
/// How the kernel would send a packet with this mark; nothing if it has no route.
std::optional<Egress> route_to(const Ip& destination, std::uint32_t mark);
/// An address that only a default route covers, to ask `route_to` about.
Ip far_address(bool v4);
/// One interface, without its addresses.
Result<Link> look_at_link(std::uint32_t interface);

/// Gives 0 or an errno.
int rename_link(std::uint32_t interface, const std::string& name);
Result<> delete_link(std::uint32_t interface);

/// Before the interface is first up: keeps the kernel from giving it an IPv6 link-local address, and chatter with it.
Result<> suppress_link_local(std::uint32_t interface);
/// Also labels it as a mesh's.
Result<> bring_up(std::uint32_t interface, std::size_t mtu);

enum class Change : std::uint8_t { add, remove };

/// The kernel gives every interface a route for IPv6 multicast, and uses the first.
void remove_multicast_route(std::uint32_t interface);

/// What is already so is no failure. An address brings no route with it.
Result<> change_address(Change change, std::uint32_t interface, const Prefix& address);
/// False if it was so already.
Result<bool> change_route(Change change, const Route& route);
/// Nor is it a failure that the kernel lacks IPv6, as there is then nothing to route.
Result<> change_rule(Change change, const Rule& rule);

/// Hears of changes to interfaces, addresses, routes and rules.
class NetworkMonitor {
public:
    enum class Event : std::uint8_t { none, change, rule_removed };

    static Result<NetworkMonitor> open();

    [[nodiscard]] int descriptor() const { return socket_.get(); }
    /// Reads some of the notifications, and gives the most urgent.
    Event listen();

private:
    Descriptor socket_;
};

}  // namespace shoal::os
