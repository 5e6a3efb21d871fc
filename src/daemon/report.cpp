#include "shoal/daemon/report.hpp"

#include <cmath>
#include <nlohmann/json.hpp>
#include <set>

namespace shoal::daemon {
namespace {

std::string group_at(const trust::Roster& roster, Address address) {
    const trust::Member* member = roster.find(address);
    return member != nullptr ? member->group : to_string(roster.plan().subnet(address.group));
}

Json name_or_null(const trust::Roster& roster, std::optional<Address> address) {
    return address ? Json(roster.name_at(*address)) : Json();
}

std::string_view table_name(routing::Table table) {
    return table == routing::Table::scope ? "scope" : table == routing::Table::drifter ? "drifter" : "landmark";
}

std::string_view nat_name(mesh::NatKind kind) {
    constexpr std::array names{"unknown", "none", "cone", "symmetric"};
    return names.at(std::to_underlying(kind));
}

Json bandwidth_or_null(std::uint32_t kbit) {
    return kbit == 0 ? Json() : Json(kbit);
}

Json with_quality(Json object, const routing::LinkQuality& quality) {
    object["rtt_ms"] = to_milliseconds(quality.round_trip);
    object["loss_percent"] = quality.loss_percent;
    object["bandwidth_kbit"] = bandwidth_or_null(quality.bandwidth_kbit);
    return object;
}

Json identify_member(const trust::Roster& roster, const trust::Member& member) {
    return {{"name", member.name},
            {"group", member.group},
            {"address", to_string(roster.plan().ip(member.address))},
            {"address6", to_string(roster.plan().ip6(member.address))}};
}

/// A JSON array of what `describe` makes of each item.
template <typename Items, typename Describe>
Json array_of(const Items& items, Describe describe) {
    Json array = Json::array();
    for (const auto& item : items) array.push_back(describe(item));
    return array;
}

Json report_link(const trust::Roster& roster, const mesh::LinkStatus& link) {
    Json object = with_quality({{"name", roster.name_at(link.peer)},
                                {"kind", link.shortcut ? "shortcut" : "routing"},
                                {"transport", link.path.transport == Transport::udp ? "udp" : "tcp"},
                                {"endpoint", to_string(link.path.remote)}},
                               link.quality);
    object["dialled"] = link.path.transport != Transport::tcp_accepted;
    object["path_mtu"] = link.path_mtu;
    object["splitting"] = link.splitting;
    object["cipher"] = link.cipher;
    object["bytes_sent"] = link.bytes_sent;
    object["bytes_received"] = link.bytes_received;
    return object;
}

}  // namespace

std::vector<std::string> Snapshot::warnings() const {
    std::vector<std::string> all = status.warnings;
    all.insert(all.end(), facts.warnings.begin(), facts.warnings.end());
    return all;
}

std::string to_text(const Json& json, int indent) {
    return json.dump(indent, ' ', false, Json::error_handler_t::replace);
}

trust::Member member_with_key(const trust::Roster& roster, const crypto::VerifyKey& key) {
    if (const trust::Member* member = roster.find(key)) return *member;
    for (const trust::Member& member : roster.members()) {
        if (member.signing_key == key) return member;
    }
    return {.signing_key = key, .revoked = true};
}

Json report_members(const trust::Roster& roster) {
    return array_of(roster.members(), [&](const trust::Member& member) {
        Json object = identify_member(roster, member);
        object["revoked"] = member.revoked;
        object["standing"] = to_string(roster.standing(member.serial));
        object["subnet"] = to_string(roster.plan().subnet(member.address.group));
        object["subnet6"] = to_string(roster.plan().subnet6(member.address.group));
        object["key"] = to_hex(member.signing_key.bytes);
        return object;
    });
}

Json report_subnets(const trust::Roster& roster) {
    return array_of(roster.subnets(), [&](const trust::Subnet& subnet) {
        return Json{{"prefix", to_string(subnet.prefix)}, {"name", roster.name_at(subnet.owner)}};
    });
}

Json report_status(const trust::Roster& roster, const trust::Member& self, const Snapshot& snapshot) {
    const Config& config = snapshot.facts.config;
    const mesh::Status& status = snapshot.status;
    const auto text_of = [](const auto& value) { return to_string(value); };
    const auto text_or_null = [](const std::string& text) { return text.empty() ? Json() : Json(text); };

    Json object = identify_member(roster, self);
    object["landmark"] = name_or_null(roster, self.revoked ? std::nullopt : snapshot.landmark);
    object["links"] = array_of(status.links, [&](const auto& link) { return report_link(roster, link); });
    object["warnings"] = snapshot.warnings();
    object["relayed"] = array_of(status.relayed, [&](const mesh::RelayedStatus& far) {
        return Json{{"name", roster.name_at(far.peer)}, {"via", name_or_null(roster, far.via)}, {"why", far.why}};
    });
    object["unreached"] = array_of(
        status.unreached, [](const mesh::UnreachedPeer& peer) { return Json{{"peer", peer.name}, {"why", peer.why}}; });
    object["standing"] = to_string(roster.standing(self.serial));
    object["dismissals"] = status.dismissals;
    object["members"] = roster.member_count();
    object["network"] = to_string(roster.plan().network);
    object["network6"] = to_string(roster.plan().network6);
    object["subnets"] = report_subnets(roster);
    object["exit"] = text_or_null(config.node.exit);
    object["interface"] = config.interface;
    object["mtu"] = config.node.mtu;
    object["port"] = config.node.port;
    object["peers"] = array_of(config.peers, text_of);
    object["endpoints"] = array_of(status.endpoints, text_of);
    object["nat"] = nat_name(status.nat);
    object["domain"] = config.node.domain;
    object["resolver"] = to_string(roster.plan().ip(trust::resolver_address));
    object["dns_problem"] = text_or_null(snapshot.facts.dns_problem);
    object["uptime_s"] = std::chrono::floor<std::chrono::seconds>(snapshot.facts.uptime).count();
    return object;
}

Json report_routes(const trust::Roster& roster, const Snapshot& snapshot) {
    std::vector<routing::Route> routes = snapshot.routes;
    std::ranges::sort(routes, {},
                      [](const auto& route) { return std::tie(route.table, route.hops, route.destination); });
    return array_of(routes, [&](const routing::Route& route) {
        return Json{{"kind", table_name(route.table)},
                    {"name", roster.name_at(route.destination)},
                    {"group", group_at(roster, route.destination)},
                    {"via", roster.name_at(route.via)},
                    {"hops", route.hops},
                    {"cost", route.cost}};
    });
}

Json report_topology(const trust::Roster& roster, const trust::Member& self, const Snapshot& snapshot) {
    std::set<Address> landmarks;
    if (snapshot.landmark) landmarks.insert(*snapshot.landmark);
    // Each member once, under the table that a packet for it would use.
    std::map<Address, routing::Route> known;
    for (const routing::Route& route : snapshot.routes) {
        if (route.table == routing::Table::landmark) landmarks.insert(route.destination);
        const auto [place, added] = known.emplace(route.destination, route);
        if (route.table < place->second.table) place->second = route;
    }
    known.erase(self.address);
    std::map<Group, std::size_t> group_sizes;
    for (const trust::Member& member : roster.members()) group_sizes[member.address.group] += member.revoked ? 0 : 1;

    const auto node = [&](Address address, std::string name, std::string group, std::string_view kind) {
        return Json{{"name", std::move(name)},
                    {"group", std::move(group)},
                    {"address", to_string(roster.plan().ip(address))},
                    {"kind", kind},
                    {"landmark", landmarks.contains(address)},
                    {"group_size", group_sizes[address.group]},
                    {"hops", 0},
                    {"via", nullptr}};
    };
    Json nodes = Json::array({node(self.address, self.name, self.group, "self")});
    for (const auto& [address, route] : known) {
        nodes.push_back(node(address, roster.name_at(address), group_at(roster, address), table_name(route.table)));
        nodes.back()["hops"] = route.hops;
        nodes.back()["via"] = roster.name_at(route.via);
    }

    Json links = Json::array();
    std::set<std::pair<Address, Address>> listed;
    const auto shown = [&](Address address) { return address == self.address || known.contains(address); };
    const auto name = [&](Address address) { return address == self.address ? self.name : roster.name_at(address); };
    for (const routing::KnownLink& link : snapshot.topology) {
        if (!shown(link.from) || !shown(link.to) || !listed.insert(std::minmax(link.from, link.to)).second) continue;
        links.push_back(
            with_quality({{"from", name(link.from)}, {"to", name(link.to)}, {"cost", link.cost}}, link.quality));
    }
    return {{"horizon", roster.horizon()}, {"nodes", std::move(nodes)}, {"links", std::move(links)}};
}

Json report_trace(const trust::Roster& roster, const mesh::Trace& trace) {
    double delivered = 1;
    std::uint32_t bottleneck = 0;
    Json hops = Json::array();
    for (const mesh::Hop& hop : trace.hops) {
        hops.push_back(with_quality({{"from", roster.name_at(hop.from)},
                                     {"to", roster.name_at(hop.to)},
                                     {"table", hop.shortcut ? "shortcut" : table_name(hop.table)}},
                                    hop.quality));
        delivered *= 1 - std::min<int>(hop.quality.loss_percent, 100) / 100.0;
        const std::uint32_t declared = hop.quality.bandwidth_kbit;
        if (declared != 0 && (bottleneck == 0 || declared < bottleneck)) bottleneck = declared;
    }
    return {{"rtt_ms", trace.round_trip ? Json(to_milliseconds(*trace.round_trip)) : Json()},
            {"loss_percent", std::lround(100 * (1 - delivered))},
            {"bandwidth_kbit", bandwidth_or_null(bottleneck)},
            {"hops", std::move(hops)}};
}

}  // namespace shoal::daemon
