#include "shoal/access/text.hpp"

#include <algorithm>
#include <utility>

#include "shoal/access/rules.hpp"
#include "shoal/base/host_port.hpp"
#include "shoal/base/text.hpp"

namespace shoal::access {
namespace {

constexpr std::size_t longest_word_shown = 80;

std::string suggest_among(std::string_view word, const auto& names, std::string_view otherwise) {
    const std::vector<std::string_view> candidates(names.begin(), names.end());
    const std::string advice = did_you_mean(word, candidates);
    return advice.empty() ? std::string(otherwise) : advice;
}

Result<Selector> select_prefix(const Prefix& prefix) {
    if (prefix != prefix.network()) {
        return fail(R"({} is not a whole network; did you mean "{}", or the one address "{}"?)", to_string(prefix),
                    to_string(prefix.network()), to_string(prefix.ip));
    }
    return Selector{.kind = Selector::Kind::prefix, .prefix = prefix};
}

std::string_view name_of(Protocol protocol) {
    switch (protocol) {
    case Protocol::icmp: return "icmp";
    case Protocol::tcp: return "tcp";
    case Protocol::udp: return "udp";
    case Protocol::other: break;
    }
    return "other";
}

std::string member_text(trust::Serial named, const trust::Roster& roster) {
    const trust::Serial serial = present_serial(roster, named);
    const trust::Record* place = roster.place(serial);
    if (place == nullptr) return fmt::format("{:x} (unknown)", std::to_underlying(serial));
    const trust::Standing standing = roster.standing(serial);
    if (standing != trust::Standing::member && standing != trust::Standing::invited)
        return fmt::format("{} ({})", place->name, to_string(standing));
    return place->name == "internet" ? "member:internet" : place->name;
}

/// Each word stands between two `quote`s.
template <typename Items, typename... Context>
std::string list_of(const Items& items, std::string_view quote, const Context&... context) {
    std::string list;
    for (const auto& item : items)
        list += fmt::format("{0}{1}{2}{1}", list.empty() ? "" : ", ", quote, to_string(item, context...));
    return list;
}

}  // namespace

Names::Names(const trust::Roster& roster) : roster_(roster) {
    for (const trust::Member& member : roster.members()) {
        if (member.revoked) continue;
        members_.emplace(member.name, member.serial);
        groups_.insert(member.group);
    }
    for (const trust::RecordPointer& admission : roster.invited()) {
        members_.emplace(admission->name, admission->serial);
        groups_.insert(admission->group);
    }
}

Result<Selector> Names::parse(std::string_view text, Place place) const {
    auto selector = parse_anywhere(text);
    if (!selector || may_stand(selector->kind, place)) return selector;
    if (place == Place::set)
        return fail(R"(a set holds members, groups and networks, so put "{}" in the rule itself)", text);
    return fail(R"("internet" can stand only in "to", as nothing beyond an exit may open a connection)");
}

Result<Selector> Names::parse_anywhere(std::string_view text) const {
    using enum Selector::Kind;
    const std::string word = to_lower(text);
    if (word == "*") return Selector{anyone};
    if (word == "internet") return Selector{internet};
    if (const auto ip = Ip::parse(word)) return select_prefix(Prefix::host(*ip));
    if (const auto network = Prefix::parse(word)) return select_prefix(*network);
    if (word.contains('/') || word.contains("::") || (word.contains('.') && word[0] >= '0' && word[0] <= '9'))
        return fail(R"("{}" is not a network; give one such as "192.168.1.0/24")", printable(text, longest_word_shown));
    if (!word.contains(':')) return parse_member(word);

    const std::string kind = word.substr(0, word.find(':'));
    const std::string name = word.substr(kind.size() + 1);
    const std::string shown = printable(name, longest_word_shown);
    if (kind == "member") return parse_member(name);
    if (kind == "group") {
        if (groups_.contains(name)) return Selector{.kind = group, .name = name};
        return fail(R"(unknown group "{}"{})", shown, suggest_among(name, groups_, R"(; "shoal members" lists them)"));
    }
    if (kind == "set") {
        if (sets_.contains(name)) return Selector{.kind = set, .name = name};
        return fail(R"(unknown set "{}"{})", shown, suggest_among(name, sets_, "; define it under [sets]"));
    }
    return fail(R"(unknown kind of name "{}"{})", printable(kind, longest_word_shown),
                suggest_among(kind, std::array{"group", "set"}, "; write NAME, group:NAME or set:NAME"));
}

Result<Selector> Names::parse_member(const std::string& name) const {
    if (const auto found = members_.find(name); found != members_.end())
        return Selector{.kind = Selector::Kind::member, .serial = found->second};
    const std::string shown = printable(name, longest_word_shown);
    if (name.contains(" (") && name.ends_with(')')) return fail(R"("{}" is no longer a member; remove it)", shown);
    if (sets_.contains(name)) return fail(R"(unknown member "{0}"; did you mean "set:{0}"?)", name);
    if (groups_.contains(name)) return fail(R"(unknown member "{0}"; did you mean "group:{0}"?)", name);
    if (name == "any" || name == "all") return fail(R"(unknown member "{}"; did you mean "*"?)", name);
    if (const trust::Record* place = roster_.last_place_named(name))
        return fail(R"("{}" is no longer a member ({}); remove it)", name, to_string(roster_.standing(place->serial)));

    std::vector<std::string_view> known{"internet"};
    for (const auto& [each, serial] : members_) known.emplace_back(each);
    return fail(R"(unknown member "{}"{})", shown, suggest_among(name, known, R"(; "shoal members" lists them)"));
}

Result<PortRange> parse_ports(std::string_view text) {
    const std::string word = to_lower(text);
    const std::string shown = printable(text, longest_word_shown);
    const std::string_view name = std::string_view(word).substr(0, word.find('/'));
    if (word == "icmp") return PortRange{Protocol::icmp};
    if (name == "icmp") return fail(R"(bad port "{}": ICMP has no ports; did you mean "icmp"?)", shown);
    if (name != "tcp" && name != "udp") {
        if (word.ends_with("/tcp") || word.ends_with("/udp"))
            return fail(R"(bad port "{}"; did you mean "{}/{}"?)", shown, word.substr(word.size() - 3),
                        printable(name, longest_word_shown));
        if (parse_port(name.substr(0, name.find('-'))))
            return fail(R"(bad port "{0}": it lacks a protocol; did you mean "tcp/{0}"?)", shown);
        return fail(R"(bad port "{}": unknown protocol{})", shown,
                    suggest_among(name, std::array{"tcp", "udp", "icmp"}, R"(; write "tcp/22", "udp/53" or "icmp")"));
    }

    const Protocol protocol = name == "tcp" ? Protocol::tcp : Protocol::udp;
    if (word == name) return PortRange{protocol};
    const std::string_view numbers = std::string_view(word).substr(name.size() + 1);
    if (numbers == "*") return PortRange{protocol};
    const auto first = parse_port(numbers.substr(0, numbers.find('-')));
    const auto last = numbers.contains('-') ? parse_port(numbers.substr(numbers.find('-') + 1)) : first;
    if (!first || !last) {
        return fail(R"(bad port "{0}": a port is a number from 1 to 65535; write "{1}/80" or "{1}/8000-8100")", shown,
                    name);
    }
    if (*first > *last)
        return fail(R"(bad port "{}": the range runs backwards; did you mean "{}/{}-{}"?)", shown, name, *last, *first);
    return PortRange{protocol, *first, *last};
}

Result<Service> parse_service(std::string_view text) {
    const auto range = parse_ports(text);
    if (!range) return fail(range);
    if (range->protocol == Protocol::icmp) return Service{Protocol::icmp};
    if (range->first != range->last)
        return fail(R"("{}" is more than one port; give one, such as {}/80)", text, name_of(range->protocol));
    return Service{range->protocol, range->first};
}

std::string to_string(const PortRange& range) {
    if (range == PortRange{range.protocol}) return std::string(name_of(range.protocol));
    if (range.first == range.last) return fmt::format("{}/{}", name_of(range.protocol), range.first);
    return fmt::format("{}/{}-{}", name_of(range.protocol), range.first, range.last);
}

std::string to_string(Service service) {
    const bool has_port = service.protocol == Protocol::tcp || service.protocol == Protocol::udp;
    return to_string(has_port ? PortRange{service.protocol, service.port, service.port} : PortRange{service.protocol});
}

std::string to_string(const Selector& selector, const trust::Roster& roster) {
    switch (selector.kind) {
    case Selector::Kind::member: return member_text(selector.serial, roster);
    case Selector::Kind::group: return "group:" + selector.name;
    case Selector::Kind::set: return "set:" + selector.name;
    case Selector::Kind::prefix: return to_string(selector.prefix);
    case Selector::Kind::internet: return "internet";
    case Selector::Kind::anyone: break;
    }
    return "*";
}

std::string to_string(const Rule& rule, const trust::Roster& roster) {
    return fmt::format("from {} to {}: {}", list_of(rule.from, "", roster), list_of(rule.to, "", roster),
                       rule.ports.empty() ? "everything" : list_of(rule.ports, ""));
}

std::string to_string(const Policy& policy, const trust::Roster& roster) {
    std::string file = policy.rules.empty() ? "# There are no rules, so nothing is allowed.\n" : "";
    if (!policy.sets.empty()) file += "[sets]\n";
    for (const Set& set : policy.sets) file += fmt::format("{} = [{}]\n", set.name, list_of(set.entries, "\"", roster));
    std::size_t number = 0;
    for (const Rule& rule : policy.rules) {
        file += fmt::format("{}[[allow]]  # rule {}\nfrom = [{}]\nto = [{}]\n", file.empty() ? "" : "\n", ++number,
                            list_of(rule.from, "\"", roster), list_of(rule.to, "\"", roster));
        if (!rule.ports.empty()) file += fmt::format("ports = [{}]\n", list_of(rule.ports, "\""));
    }
    return file;
}

}  // namespace shoal::access
