#include "shoal/access/rules.hpp"

#include <algorithm>
#include <bit>
#include <utility>

namespace shoal::access {
namespace {

/// The indexes come in order, so a repeat follows its like.
void add_once(std::vector<std::uint16_t>& indexes, std::size_t index) {
    if (indexes.empty() || indexes.back() != index) indexes.push_back(static_cast<std::uint16_t>(index));
}

bool covers(const std::vector<PortRange>& ports, std::optional<Service> service) {
    if (ports.empty() || !service) return true;
    return std::ranges::any_of(ports, [&](const PortRange& range) { return range.contains(*service); });
}

}  // namespace

trust::Serial present_serial(const trust::Roster& roster, trust::Serial named) {
    // Looking for a successor takes a pass over the roster, and a member in good standing needs none.
    return roster.find(named) != nullptr ? named : roster.successor(named);
}

Rules::Rules(const Policy& policy, const trust::Roster& roster)
    : roster_(roster), subnets_(roster.subnets()), sets_(policy.sets.size()) {
    std::erase_if(subnets_, [](const trust::Subnet& subnet) { return subnet.prefix.length == 0; });
    std::map<trust::Serial, trust::Serial> present;
    std::map<std::string_view, std::size_t> set_indexes;
    for (std::size_t index = 0; index < policy.sets.size(); ++index) {
        set_indexes.emplace(policy.sets[index].name, index);
        for (const Selector& selector : policy.sets[index].entries) add_once(entry_for(selector, present).sets, index);
    }
    for (const Rule& rule : policy.rules) {
        for (const Place place : {Place::from, Place::to}) {
            for (const Selector& selector : place == Place::from ? rule.from : rule.to) {
                Uses& uses = selector.kind == Selector::Kind::set ? sets_[set_indexes.at(selector.name)]
                                                                  : entry_for(selector, present).rules;
                add_once(uses[std::to_underlying(place)], ports_.size());
            }
        }
        ports_.push_back(rule.ports);
    }
}

Rules::Entry& Rules::entry_for(const Selector& selector, std::map<trust::Serial, trust::Serial>& present) {
    switch (selector.kind) {
    case Selector::Kind::member: {
        const auto [known, added] = present.try_emplace(selector.serial);
        if (added) known->second = present_serial(roster_, selector.serial);
        return members_[known->second];
    }
    case Selector::Kind::group: return groups_[selector.name];
    case Selector::Kind::prefix:
        lengths_[selector.prefix.ip.is_v4() ? 0 : 1].insert(selector.prefix.length);
        return prefixes_[selector.prefix];
    case Selector::Kind::anyone: return anyone_;
    default: return internet_;
    }
}

void Rules::mark(const Entry& entry, Place place, RuleBits& bits) const {
    const auto mark_uses = [&](const Uses& uses) {
        for (const unsigned rule : uses[std::to_underlying(place)]) bits[rule / 64] |= std::uint64_t{1} << rule % 64;
    };
    mark_uses(entry.rules);
    for (const std::uint16_t set : entry.sets) mark_uses(sets_[set]);
}

void Rules::mark_prefixes(const Ip& ip, unsigned shortest, Place place, RuleBits& bits) const {
    for (const std::uint8_t length : lengths_[ip.is_v4() ? 0 : 1]) {
        if (length < shortest) continue;
        const auto found = prefixes_.find(Prefix{ip, length}.network());
        if (found != prefixes_.end()) mark(found->second, place, bits);
    }
}

bool Rules::mark_member(const Ip& ip, Place place, RuleBits& bits) const {
    const trust::AddressPlan& plan = roster_.plan();
    const auto address = plan.address(ip);
    const trust::Member* member = address ? roster_.find(*address) : nullptr;
    if (member == nullptr) return address.has_value();
    mark(anyone_, place, bits);
    if (const auto named = members_.find(member->serial); named != members_.end()) mark(named->second, place, bits);
    if (const auto group = groups_.find(member->group); group != groups_.end()) mark(group->second, place, bits);
    // A prefix such as 10.0.0.0/8 is meant for a LAN, though the overlay may happen to lie in it.
    mark_prefixes(ip, (ip.is_v4() ? plan.network : plan.network6).length, place, bits);
    return true;
}

bool Rules::is_internet(const Ip& ip, std::span<const Prefix> exit_networks) const {
    const auto holds = [&ip](const Prefix& prefix) { return prefix.contains(ip); };
    return !ip.is_private() && !roster_.plan().address(ip) && std::ranges::none_of(exit_networks, holds) &&
           std::ranges::none_of(subnets_, holds, &trust::Subnet::prefix);
}

std::optional<std::size_t> Rules::match(const Connection& connection, std::span<const Prefix> exit_networks) const {
    RuleBits from{};
    const auto assigned_to_sender = [&](const trust::Subnet& subnet) {
        return subnet.owner == connection.sender && subnet.prefix.contains(connection.source);
    };
    if (!mark_member(connection.source, Place::from, from)) {
        if (std::ranges::none_of(subnets_, assigned_to_sender)) return std::nullopt;
        mark_prefixes(connection.source, 0, Place::from, from);
    }

    RuleBits to{};
    if (!mark_member(connection.destination, Place::to, to)) {
        mark(anyone_, Place::to, to);
        mark_prefixes(connection.destination, 0, Place::to, to);
        if (is_internet(connection.destination, exit_networks)) mark(internet_, Place::to, to);
    }

    for (std::size_t word = 0; word * 64 < ports_.size(); ++word) {
        for (std::uint64_t both = from[word] & to[word]; both != 0; both &= both - 1) {
            const std::size_t rule = word * 64 + static_cast<std::size_t>(std::countr_zero(both));
            if (covers(ports_[rule], connection.service)) return rule;
        }
    }
    return std::nullopt;
}

}  // namespace shoal::access
