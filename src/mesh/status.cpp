#include <set>

#include "mesh/parts.hpp"

namespace shoal::mesh {
namespace {

/// A member counts as relayed for this long after the last packet.
constexpr Duration relayed_shown_for = 30s;

std::string_view why_on_a_stream(const link::PathChooser& paths) {
    using enum link::UdpVerdict;
    if (!paths.active().is_stream()) return {};
    const bool ours = avoids_udp(paths.verdict());
    switch (ours ? paths.verdict() : paths.peers_verdict()) {
    case slow: return ours ? "UDP from here is throttled" : "UDP from there is throttled";
    case lossy: return ours ? "UDP from here loses full-sized packets" : "UDP from there loses full-sized packets";
    case forbidden: return ours ? "\"peers\" here forces this transport" : "\"peers\" there forces this transport";
    default: return "UDP does not answer";
    }
}

LinkStatus describe(const link::Link& link, const Settings& settings) {
    return {.peer = link.peer(),
            .shortcut = link.role() != link::Role::routing,
            .path = link.path(),
            .quality = quality_of(link, settings),
            .path_mtu = link.path_mtu(),
            .splitting = link.path_mtu() < settings.mtu + link::sealed_overhead,
            .cipher = crypto::name(link.keyring().cipher()),
            .bytes_sent = link.traffic().bytes_sent,
            .bytes_received = link.traffic().bytes_received,
            .seen_as = link.seen_as(),
            .why = why_on_a_stream(link.paths())};
}

std::optional<std::string> exit_warning(const Settings& settings, const PrefixTable& prefixes,
                                        const SendQueue& send_queue, const NameServer& name_server) {
    if (!prefixes.uses_exit()) return std::nullopt;
    const auto exit = prefixes.exit();
    if (!exit) {
        return fmt::format(
            "{0} is not an exit, so traffic beyond the mesh is blocked; make it one with "
            "\"shoal subnet add {0} 0.0.0.0/0\"",
            settings.exit);
    }
    if (!send_queue.has_way(*exit))
        return fmt::format("the exit {} is unreachable, so traffic beyond the mesh is blocked", settings.exit);
    if (name_server.asks_exit()) return std::nullopt;
    return fmt::format(
        "the exit {0} runs Shoal 0.1.0, so the local network's name server sees your look-ups; upgrade {0}",
        settings.exit);
}

/// This member's own, and any within its horizon.
std::set<std::string> links_losing_data(const Context& context, const Links& links, const routing::Router& router) {
    std::set<std::string> warnings;
    const auto add = [&](Address one, Address other) {
        const std::set<std::string> names{context.roster.name_at(one), context.roster.name_at(other)};
        warnings.insert(
            fmt::format("the link between {} and {} answers probes but loses data, so traffic avoids it where it can",
                        *names.begin(), *names.rbegin()));
    };
    for (const link::Link* link : links.all_up()) {
        if (link->losing_data()) add(context.self.address, link->peer());
    }
    for (const routing::KnownLink& link : router.topology()) {
        if (link.cost == cost_of_losing_data) add(link.from, link.to);
    }
    return warnings;
}

}  // namespace

std::string describe_clash(const Prefix& overlay, const Prefix& local, std::string_view interface) {
    return fmt::format(
        "the mesh's range {} clashes with {} on {}; members stay reachable, but hide some hosts of that network",
        to_string(overlay), to_string(local), interface);
}

std::vector<UnreachedPeer> Node::unreached() const {
    return parts_->peers.unreached();
}

Status Node::status(Time now) const {
    const Parts& parts = *parts_;
    const Context& context = parts.context;
    ReflexiveAddress reflexive = reflexive_address(parts.links, parts.underlay);
    Status status{.unreached = parts.peers.unreached(),
                  .nat = reflexive.nat,
                  .endpoints = std::move(reflexive.endpoints),
                  .warnings = context.warnings(now),
                  .dismissals = context.counters[Count::dismissals_received],
                  .bridging = parts.router.is_bridge(),
                  .packets_relayed = context.counters[Count::packets_relayed],
                  .bytes_relayed = context.counters[Count::bytes_relayed],
                  .upstream = parts.router.upstream(),
                  .access = parts.access.status(now)};

    for (const link::Link* link : parts.links.all_up()) {
        // A link that neither end wants was made only to test reachability, and will be closed in a moment.
        if (link->role() == link::Role::none) continue;
        status.links.push_back(describe(*link, context.settings));
        status.links.back().standby = parts.router.is_standby(link->peer());
        status.links.back().has_roster = parts.reconciler.has_told(link->peer());
    }
    for (const Address member : parts.sessions.active_since(now - relayed_shown_for)) {
        if (parts.send_queue.goes_direct(member)) continue;
        const auto hop = parts.router.lookup(member, false);
        const Detour& detour = parts.sessions.find(member)->detour;
        const auto via = detour.first_hop(now);
        if (hop && detour.is_own(now) && via != hop->via) {
            status.warnings.push_back(fmt::format(
                "{} does not answer by the path through {}, so traffic goes through {}", context.roster.name_at(member),
                context.roster.name_at(hop->via), context.roster.name_at(*via)));
        }
        status.relayed.push_back({member, via || !hop ? via : hop->via,
                                  hop ? parts.hole_punch.why_relayed(now, member) : "there is no route"});
    }

    const auto warn = [&status](const std::string& warning) {
        if (std::ranges::count(status.warnings, warning) == 0) status.warnings.push_back(warning);
    };
    if (!context.in_good_standing())
        warn(describe(context.roster.standing(context.self.identity.signing.public_key())));
    if (const auto warning = parts.access.warning()) warn(*warning);
    if (parts.router.twin_detected(now)) warn(context.twin_warning(context.self.address));
    if (const auto warning = exit_warning(context.settings, parts.prefixes, parts.send_queue, parts.name_server))
        warn(*warning);
    for (const trust::Subnet& subnet : parts.prefixes.yielded()) {
        warn(
            fmt::format("{}'s {} is reached on the local network here, outside the mesh; to change that, list it as "
                        "\"prefer\" under [subnets]",
                        context.roster.name_at(subnet.owner), to_string(subnet.prefix)));
    }
    std::ranges::for_each(links_losing_data(context, parts.links, parts.router), warn);
    std::ranges::for_each(parts.underlay.warnings(), warn);
    std::ranges::for_each(context.roster.warnings(), warn);
    return status;
}

std::vector<Counter> Node::counters() const {
    std::vector<Counter> all;
    all.reserve(link::all_counts.size());
    for (const auto& [count, name, drop] : link::all_counts)
        all.push_back({name, drop, parts_->context.counters[count]});
    const routing::Counters& routing = parts_->router.counters();
    all.insert(all.end(), {{"roster_ignored", true, parts_->reconciler.ignored()},
                           {"flows_evicted", false, parts_->access.flows_evicted()},
                           {"routing_retransmissions", false, routing.retransmissions},
                           {"routing_links_damped", false, routing.links_damped},
                           {"routing_malformed", true, routing.malformed},
                           {"routing_not_a_neighbour", true, routing.not_a_neighbour},
                           {"routing_session_limit", true, routing.session_limit},
                           {"routing_bad_signature", true, routing.bad_signatures},
                           {"routing_unknown_signer", true, routing.unknown_signers},
                           {"routing_neighbours_full", true, routing.neighbours_full},
                           {"routing_flap_history_full", true, routing.flap_history_full},
                           {"routing_backlog_full", true, routing.backlog_full},
                           {"routing_missed_signers_full", true, routing.missed_signers_full},
                           {"routing_topology_full", true, routing.topology_full},
                           {"routing_landmarks_full", true, routing.landmarks_full},
                           {"routing_sources_full", true, routing.sources_full},
                           {"routing_drifters_full", true, routing.drifters_full}});
    return all;
}

}  // namespace shoal::mesh
