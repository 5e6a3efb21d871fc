#include "mesh/forwarding/prefix_table.hpp"

#include <tuple>

namespace shoal::mesh {
namespace {

/// These mean something only on one machine or one link, so not even a default route covers them.
bool is_routable(const Ip& ip) {
    return !ip.is_multicast() && !ip.is_loopback() && !ip.is_link_local() && !ip.is_unspecified();
}

bool any_contains(std::span<const Prefix> prefixes, const Prefix& inner) {
    return std::ranges::any_of(prefixes, [&](const Prefix& outer) { return outer.contains(inner); });
}

using Kind = PrefixTable::Entry::Kind;

}  // namespace

void PrefixTable::rebuild() {
    table_.clear();
    yielded_.clear();
    own_.clear();
    exit_.reset();
    steering_ = {.excluded = context_.settings.exclude};

    add_assignments();
    add_preferred();
    add_lans();
    std::erase_if(table_, [this](const Entry& entry) {
        return entry.kind != Kind::served && any_contains(steering_.excluded, entry.prefix);
    });
    for (const Prefix& prefix : steering_.excluded) table_.push_back({prefix, Kind::excluded});
    break_ties();
    find_members_on_lans();

    for (const Entry& entry : table_) {
        if (!entry.routers.empty() && entry.prefix.length != 0) steering_.routed.push_back(entry.prefix);
    }
    // Whatever becomes of the exit, and whichever families it is assigned, nothing may go around it.
    if (uses_exit_) steering_.routed.insert(steering_.routed.end(), {Prefix{Ip::v4(0)}, Prefix{Ip{}}});
}

void PrefixTable::add_assignments() {
    const Settings& settings = context_.settings;
    const trust::Member* exit = settings.exit.empty() ? nullptr : context_.roster.find(settings.exit);
    uses_exit_ = !settings.exit.empty() && (exit == nullptr || exit->address != context_.self.address);

    for (const auto& [prefix, owner] : context_.roster.subnets()) {
        const bool is_exit = exit != nullptr && owner == exit->address;
        if (owner == context_.self.address) {
            own_.push_back(prefix);
            if (prefix.length == 0) continue;
            table_.push_back({prefix, Kind::served});
            steering_.served.push_back(prefix);
        } else if (prefix.length == 0) {
            if (!is_exit) continue;
            exit_ = owner;
            table_.push_back({prefix, Kind::routed, {owner}});
        } else if (settings.accept_subnets || (is_exit && uses_exit_)) {
            table_.push_back({prefix, Kind::routed, {owner}});
        } else {
            table_.push_back({prefix, Kind::unaccepted});
        }
    }
}

/// The part that a preferred prefix has in common with a routed one goes to the routers of the longest such.
void PrefixTable::add_preferred() {
    const std::vector<Entry> assignments = table_;
    for (const Prefix& preferred : context_.settings.prefer) {
        int longest_around = -1;
        for (const Entry& assignment : assignments) {
            if (assignment.prefix.contains(preferred))
                longest_around = std::max<int>(longest_around, assignment.prefix.length);
        }
        for (const Entry& assignment : assignments) {
            const bool around = assignment.prefix.contains(preferred) && assignment.prefix.length == longest_around;
            if (assignment.routers.empty() || (!around && !preferred.contains(assignment.prefix))) continue;
            table_.push_back({around ? preferred : assignment.prefix, Kind::preferred, assignment.routers});
            steering_.preferred.push_back(table_.back().prefix);
        }
    }
}

/// A LAN is an entry too, so that no member with a wider assignment can speak as one of its hosts.
void PrefixTable::add_lans() {
    const auto assignments = context_.roster.subnets();
    for (const Interface& interface : underlay_.interfaces()) {
        for (const Prefix& address : interface.addresses) {
            const auto reached_by_router = [&](const trust::Subnet& assignment) {
                return assignment.owner != context_.self.address && assignment.prefix.length != 0 &&
                       assignment.prefix.contains(address.ip);
            };
            steering_.inside_a_subnet =
                steering_.inside_a_subnet || std::ranges::any_of(assignments, reached_by_router);

            // Whoever runs a DHCP server picks its range, and a public one may be any site's.
            const bool chosen_here = (interface.containers || interface.tunnel) && address.is_plausible_lan();
            const Prefix network = address.network();
            const bool counts = network.length != 0 && (!uses_exit_ || network.is_private() || chosen_here) &&
                                !any_contains(steering_.preferred, network);
            if (counts) steering_.local.push_back(network);
            if (counts && !context_.settings.accept_subnets) {
                std::erase_if(table_, [&](const Entry& entry) {
                    return entry.kind >= Kind::routed && network.contains(entry.prefix);
                });
            }
            // An assignment of the very prefix that another VPN has is kept, as the mesh was asked for it.
            const bool ties = interface.tunnel && std::ranges::count(table_, network, &Entry::prefix) != 0;
            if (counts && !ties) table_.push_back({network, Kind::lan});
            if (!counts) table_.push_back({Prefix::host(address.ip), Kind::lan});
        }
    }
}

void PrefixTable::break_ties() {
    std::ranges::stable_sort(
        table_, {}, [](const Entry& entry) { return std::tuple(-entry.prefix.length, entry.prefix, entry.kind); });
    std::vector<Entry> winners;
    for (Entry& entry : table_) {
        if (winners.empty() || winners.back().prefix != entry.prefix) {
            winners.push_back(std::move(entry));
            continue;
        }
        Entry& winner = winners.back();
        for (const Address router : entry.routers) {
            if (winner.kind == Kind::lan) yielded_.push_back({entry.prefix, router});
            if (winner.kind == entry.kind && std::ranges::count(winner.routers, router) == 0)
                winner.routers.push_back(router);
        }
    }
    table_ = std::move(winners);
}

void PrefixTable::find_members_on_lans() {
    const trust::AddressPlan& plan = context_.roster.plan();
    std::vector<Prefix> clashing;
    for (const Interface& interface : underlay_.interfaces()) {
        for (const Prefix& address : interface.addresses) {
            if (address.overlaps(plan.network) || address.overlaps(plan.network6)) clashing.push_back(address);
        }
    }
    if (clashing.empty()) return;
    for (const trust::Member& member : context_.roster.members()) {
        for (const Ip& ip : {plan.ip(member.address), plan.ip6(member.address)}) {
            if (!member.revoked && any_contains(clashing, Prefix::host(ip))) steering_.members_on_lans.push_back(ip);
        }
    }
}

const PrefixTable::Entry* PrefixTable::match(const Ip& ip) const {
    if (!is_routable(ip)) return nullptr;
    const auto found = std::ranges::find_if(table_, [&ip](const Entry& entry) { return entry.prefix.contains(ip); });
    return found == table_.end() ? nullptr : &*found;
}

bool PrefixTable::speaks_for(Address member, const Ip& ip) const {
    if (const auto owner = context_.roster.plan().address(ip)) return *owner == member;
    const Entry* entry = match(ip);
    return entry != nullptr && std::ranges::count(entry->routers, member) != 0;
}

bool PrefixTable::serves(const Ip& ip) const {
    if (const auto member = context_.roster.plan().address(ip)) return *member == context_.self.address;
    if (!is_routable(ip)) return false;
    return std::ranges::any_of(own_, [&ip](const Prefix& prefix) { return prefix.contains(ip); });
}

}  // namespace shoal::mesh
