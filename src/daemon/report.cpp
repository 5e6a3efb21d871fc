#include "shoal/daemon/report.hpp"

#include <cmath>
#include <nlohmann/json.hpp>
#include <set>

#include "shoal/access/text.hpp"
#include "shoal/crypto/aead.hpp"

namespace shoal::daemon {
namespace {

std::string group_at(const trust::Roster& roster, Address address) {
    const trust::Member* member = roster.find(address);
    return member != nullptr ? member->group : to_string(roster.plan().subnet(address.group));
}

std::optional<std::string> name_if_any(const trust::Roster& roster, std::optional<Address> address) {
    return address ? std::optional(roster.name_at(*address)) : std::nullopt;
}

std::string_view table_name(routing::Table table) {
    constexpr std::array names{"scope", "drifter", "landmark", "upstream"};
    return names.at(std::to_underlying(table));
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

/// A JSON array of what `describe` makes of each item.
template <typename Items, typename Describe>
Json array_of(const Items& items, Describe describe) {
    Json array = Json::array();
    for (const auto& item : items) array.push_back(describe(item));
    return array;
}

template <typename T>
std::optional<std::string> text_if_any(const std::optional<T>& value) {
    return value ? std::optional(to_string(*value)) : std::nullopt;
}

Status::PortMapping report_mapping(const host::MappingStatus& mapping) {
    Status::PortMapping report{.state = std::string(mapping.state),
                               .gateway = text_if_any(mapping.gateway),
                               .endpoint = text_if_any(mapping.endpoint),
                               .proven = mapping.proven};
    if (mapping.protocol) report.protocol = host::protocol_name(*mapping.protocol);
    if (!mapping.why.empty()) report.why = mapping.why;
    return report;
}

Status::Link report_link(const trust::Roster& roster, const mesh::LinkStatus& link) {
    const std::uint32_t kbit = link.quality.bandwidth_kbit;
    return {.name = roster.name_at(link.peer),
            .kind = link.shortcut ? "shortcut" : "routing",
            .transport = std::string(to_string(link.path.transport)),
            .endpoint = to_string(link.path.remote),
            .rtt_ms = to_milliseconds(link.quality.round_trip),
            .loss_percent = link.quality.loss_percent,
            .bandwidth_kbit = kbit == 0 ? std::nullopt : std::optional(kbit),
            .dialled = link.path.can_be_dialled(),
            .path_mtu = link.path_mtu,
            .splitting = link.splitting,
            .cipher = std::string(link.cipher),
            .bytes_sent = link.bytes_sent,
            .bytes_received = link.bytes_received,
            .seen_as = text_if_any(link.seen_as),
            .has_roster = link.has_roster,
            .standby = link.standby,
            .why = link.why.empty() ? std::nullopt : std::optional(std::string(link.why))};
}

Status::Relay report_relay(const Facts& facts, const mesh::Status& node) {
    const routing::Relay mode = facts.config.node.relay;
    const std::string_view setting = relay_setting_names.at(std::to_underlying(facts.config.relay));
    std::string why = facts.config.relay != RelaySetting::automatic ? fmt::format("routing.relay is \"{}\"", setting)
                      : facts.relay_cost.empty()                    ? "neither on battery nor on a metered network"
                                                                    : facts.relay_cost;
    if (node.bridging) why += ", but some members have no other way";
    return {.setting = std::string(setting),
            .mode = std::string(relay_setting_names.at(std::to_underlying(mode) + 1U)),
            .relaying = mode == routing::Relay::always || node.bridging,
            .why = std::move(why),
            .packets = node.packets_relayed,
            .bytes = node.bytes_relayed};
}

Status::Access report_access(const trust::Roster& roster, const mesh::AccessStatus& node) {
    constexpr std::array states{"open", "enforcing", "reconciling", "missing"};
    constexpr std::array reasons{"",
                                 "no rule allows it",
                                 "this member did not hold the policy",
                                 "a fragment whose first part was not let in",
                                 "an ICMP error about no connection of its own",
                                 "its headers are cut short or have a source route"};
    Status::Access report{states.at(std::to_underlying(node.state)), node.rules, node.version, node.flows,
                          node.refused};
    for (const mesh::AccessRefusal& refusal : node.refusals) {
        const bool has_port = refusal.service.protocol != access::Protocol::other;
        report.refusals.push_back(
            {.from = roster.name_at(refusal.from),
             .source = to_string(refusal.source),
             .destination = to_string(refusal.destination),
             .port = text_if_any(has_port ? std::optional(refusal.service) : std::nullopt),
             .reason = reasons.at(std::to_underlying(refusal.verdict)),
             .packets = refusal.packets,
             .ago_s = std::chrono::floor<std::chrono::seconds>(node.taken - refusal.last).count()});
    }
    for (const Prefix& network : node.own_networks) report.exit_networks.push_back(to_string(network));
    return report;
}

std::vector<Status::Subnet> assigned_subnets(const trust::Roster& roster) {
    std::vector<Status::Subnet> subnets;
    for (const trust::Subnet& subnet : roster.subnets())
        subnets.push_back({to_string(subnet.prefix), roster.name_at(subnet.owner)});
    return subnets;
}

/// Other members' subnets that would be used with `subnets.accept`. An exit's own come with it.
std::vector<Status::Subnet> unaccepted_subnets(const trust::Roster& roster, Address self,
                                               const mesh::Settings& settings) {
    if (settings.accept_subnets) return {};
    const std::vector<trust::Subnet> assigned = roster.subnets();
    std::set<Prefix> reached;
    for (const auto& [prefix, owner] : assigned) {
        if (owner == self || roster.name_at(owner) == settings.exit) reached.insert(prefix);
    }
    std::vector<Status::Subnet> subnets;
    for (const auto& [prefix, owner] : assigned) {
        const bool excluded =
            std::ranges::any_of(settings.exclude, [&](const Prefix& outer) { return outer.contains(prefix); });
        if (prefix.length != 0 && !excluded && !reached.contains(prefix))
            subnets.push_back({to_string(prefix), roster.name_at(owner)});
    }
    return subnets;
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

Json report_subnets(const trust::Roster& roster) {
    return to_json(assigned_subnets(roster));
}

Status report_status(const trust::Roster& roster, const trust::Member& self, const Snapshot& snapshot) {
    const Config& config = snapshot.facts.config;
    const mesh::Status& node = snapshot.status;
    const trust::AddressPlan& plan = roster.plan();
    const auto unless_empty = [](const std::string& text) { return text.empty() ? std::nullopt : std::optional(text); };

    Status status{.name = self.name,
                  .group = self.group,
                  .address = to_string(plan.ip(self.address)),
                  .address6 = to_string(plan.ip6(self.address)),
                  .landmark = name_if_any(roster, self.revoked ? std::nullopt : snapshot.landmark),
                  .warnings = snapshot.warnings(),
                  .standing = std::string(to_string(roster.standing(self.serial))),
                  .dismissals = node.dismissals,
                  .members = roster.member_count(),
                  .network = to_string(plan.network),
                  .network6 = to_string(plan.network6),
                  .subnets = assigned_subnets(roster),
                  .exit = unless_empty(config.node.exit),
                  .exit_setting = unless_empty(snapshot.facts.exit_setting),
                  .interface = config.interface,
                  .mtu = config.node.mtu,
                  .port = config.node.port,
                  .nat = std::string(nat_name(node.nat)),
                  .domain = config.node.domain,
                  .resolver = to_string(plan.ip(trust::resolver_address)),
                  .dns_problem = unless_empty(snapshot.facts.dns_problem),
                  .in_hosts = snapshot.facts.names.in_hosts,
                  .hosts_problem = unless_empty(snapshot.facts.names.hosts_problem),
                  .names_taken = snapshot.facts.names.taken,
                  .unaccepted = unaccepted_subnets(roster, self.address, config.node),
                  .uptime_s = std::chrono::floor<std::chrono::seconds>(snapshot.facts.uptime).count(),
                  .port_mapping = report_mapping(snapshot.facts.port_mapping),
                  .relay = report_relay(snapshot.facts, node),
                  .upstream = name_if_any(roster, node.upstream),
                  .access = report_access(roster, node.access)};
    if (const auto& aes = crypto::fastest_aes()) status.aes_backend = aes->name;
    for (const mesh::LinkStatus& link : node.links) status.links.push_back(report_link(roster, link));
    for (const mesh::RelayedStatus& far : node.relayed) {
        status.relayed.push_back({roster.name_at(far.peer), name_if_any(roster, far.via), std::string(far.why)});
    }
    for (const mesh::UnreachedPeer& peer : node.unreached) status.unreached.push_back({peer.name, peer.why});
    for (const WayIn& peer : config.peers) status.peers.push_back(to_string(peer));
    for (const Endpoint& endpoint : node.endpoints) status.endpoints.push_back(to_string(endpoint));
    return status;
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
    return {{"horizon", roster.horizon()},
            {"nodes", std::move(nodes)},
            {"links", std::move(links)},
            {"partial", std::ranges::count(snapshot.routes, routing::Table::upstream, &routing::Route::table) != 0}};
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
