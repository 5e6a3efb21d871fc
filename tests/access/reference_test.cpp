// The filter beside a plain reading of docs/reference/access.md, which has no index, no cache and no hash table.
#include <gtest/gtest.h>

#include <algorithm>

#include "access/fixture.hpp"
#include "shoal/access/filter.hpp"

namespace shoal::test {
namespace {

using access::Protocol;
using access::Selector;

struct Talk {
    Address member;  ///< At the far end.
    Endpoint local;
    Endpoint remote;
    Protocol protocol{};
};

struct Reference {
    const trust::Roster& roster;
    Address self;
    std::vector<Prefix> lans;
    access::Policy policy;

    [[nodiscard]] bool selects(const Selector& selector, const Ip& ip, std::optional<Address> sender) const {
        const auto address = roster.plan().address(ip);
        const trust::Member* member = address ? roster.find(*address) : nullptr;
        bool assigned = false;
        for (const trust::Subnet& subnet : roster.subnets())
            assigned |= subnet.prefix.length != 0 && subnet.prefix.contains(ip) && (!sender || sender == subnet.owner);
        const auto holds = [&](const Prefix& prefix) { return prefix.contains(ip); };
        switch (selector.kind) {
        case Selector::Kind::anyone: return member != nullptr || !sender;
        case Selector::Kind::member: return member != nullptr && member->serial == selector.serial;
        case Selector::Kind::group: return member != nullptr && member->group == selector.name;
        case Selector::Kind::internet:
            return !address && !assigned && !ip.is_private() && std::ranges::none_of(lans, holds);
        case Selector::Kind::prefix:
            if (!holds(selector.prefix)) return false;
            if (!address) return !sender || assigned;
            return roster.plan().network.contains(selector.prefix) || roster.plan().network6.contains(selector.prefix);
        case Selector::Kind::set: break;
        }
        return any_selects(std::ranges::find(policy.sets, selector.name, &access::Set::name)->entries, ip, sender);
    }

    [[nodiscard]] bool any_selects(const std::vector<Selector>& all, const Ip& ip,
                                   std::optional<Address> sender) const {
        return std::ranges::any_of(all, [&](const Selector& selector) { return selects(selector, ip, sender); });
    }

    [[nodiscard]] std::optional<std::size_t> rule_for(Address sender, const Ip& source, const Endpoint& to,
                                                      Protocol protocol) const {
        for (std::size_t index = 0; index < policy.rules.size(); ++index) {
            const access::Rule& rule = policy.rules[index];
            bool port = rule.ports.empty();
            for (const access::PortRange& range : rule.ports)
                port |= range.protocol == protocol && range.first <= to.port && to.port <= range.last;
            if (port && any_selects(rule.from, source, sender) && any_selects(rule.to, to.ip, {})) return index;
        }
        return std::nullopt;
    }
};

template <typename Items>
auto one_of(Random& random, const Items& items) {
    return items[random.below(items.size())];
}

access::Policy random_policy(Random& random, const trust::Roster& roster) {
    const Words plain{"a",
                      "b",
                      "c",
                      "d",
                      "group:g",
                      "group:h",
                      "192.168.1.0/24",
                      "192.168.2.0/25",
                      "192.168.0.0/16",
                      "10.0.0.0/8",
                      "10.77.2.0/24",
                      "0.0.0.0/0",
                      "2001:db8:2::/64",
                      "::/0",
                      "198.51.100.7"};
    const auto some = [&](Words pool, const Words& more, std::uint64_t least) {
        pool.insert(pool.end(), more.begin(), more.end());
        Words chosen(least + random.below(3));
        for (std::string_view& word : chosen) word = one_of(random, pool);
        return chosen;
    };
    std::vector<RuleWords> rules(random.below(4) == 0 ? 70 : random.below(12));
    for (RuleWords& rule : rules) {
        rule = {some(plain, {"*", "set:s", "set:t"}, 1), some(plain, {"*", "set:s", "internet", "internet"}, 1),
                some({"tcp/1", "tcp/2-3", "udp/1-2", "udp/3", "udp", "icmp"}, {}, rules.size() / 70)};
    }
    return policy_of(roster, rules, {{"s", some(plain, {}, 0)}, {"t", some(plain, {}, 1)}});
}

/// The filter is a's, which routes a subnet and is an exit. b routes a subnet, and c is an exit.
Talk random_talk(Random& random, const trust::Roster& roster) {
    const bool v6 = random.below(3) == 0;
    const auto overlay = [&](Address member) { return v6 ? roster.plan().ip6(member) : roster.plan().ip(member); };
    const Words outside = v6 ? Words{"2001:db8:2::1", "2001:db8:9::1", "fd00:1::1"}
                             : Words{"192.168.1.5", "192.168.2.5", "192.168.2.200", "198.51.100.7", "203.0.113.5"};
    const auto end = [&](Address member) {
        return Endpoint{random.below(2) == 0 ? overlay(member) : *Ip::parse(one_of(random, outside)),
                        static_cast<std::uint16_t>(1 + random.below(3))};
    };
    const Address member = roster.find(one_of(random, Words{"b", "c", "d"}))->address;
    return {member, end(roster.find("a")->address), end(member),
            one_of(random, std::array{Protocol::tcp, Protocol::udp, Protocol::icmp, Protocol::other})};
}

/// `number` tells one talk's echoes and other protocols from the next one's.
Bytes packet_of(const Talk& talk, bool inbound, bool first, std::uint16_t number) {
    const Endpoint& from = inbound ? talk.remote : talk.local;
    const Endpoint& to = inbound ? talk.local : talk.remote;
    if (talk.protocol == Protocol::tcp) return tcp(from, to, first ? syn : ack);
    if (talk.protocol == Protocol::udp) return udp(from, to);
    if (talk.protocol == Protocol::other) return packet::make_ip(from.ip, to.ip, 47, Bytes(4));
    return first ? echo_request(from.ip, to.ip, number) : echo_reply(from.ip, to.ip, number);
}

TEST(AccessReference, RandomPoliciesAndPacketsGetTheSameVerdicts) {
    Founder founder;
    for (const std::string_view name : {"a", "b", "c", "d"}) founder.admit(name, name < "c" ? "g" : "h");
    for (const auto& [name, prefix] : std::vector<std::pair<const char*, const char*>>{{"a", "192.168.1.0/24"},
                                                                                       {"a", "0.0.0.0/0"},
                                                                                       {"b", "192.168.2.0/24"},
                                                                                       {"b", "2001:db8:2::/64"},
                                                                                       {"c", "0.0.0.0/0"},
                                                                                       {"c", "::/0"}})
        must(founder.authority.add_subnet(name, *Prefix::parse(prefix)));
    const trust::Roster& roster = founder.roster();
    const Address self = founder.member("a").address;
    const std::vector lans{*Prefix::parse("203.0.113.0/24")};
    access::Filter filter(roster, self, [](Address, const Ip&) { return true; }, founder.random);
    Time now{1h};
    std::map<std::string, int> seen;

    for (std::uint64_t seed = 0; seed < 150; ++seed) {
        SCOPED_TRACE(seed);
        SeededRandom random(seed);
        const auto random_reference = [&] { return Reference{roster, self, lans, random_policy(random, roster)}; };
        const std::array references{random_reference(), random_reference()};
        ASSERT_EQ(must(access::decode(encode(references[0].policy))), references[0].policy);
        const access::Rules rules(references[0].policy, roster);

        for (std::uint16_t number = 1; number <= 12; ++number, now += 1000h) {
            const Talk talk = random_talk(random, roster);
            const auto admits = [&](bool first) {
                const Bytes packet = packet_of(talk, true, first, number);
                return filter.inbound(now, talk.member, packet, *packet::parse(packet)).verdict ==
                       access::Verdict::admitted;
            };
            const auto rule_in = [&](const Reference& by) {
                return by.rule_for(talk.member, talk.remote.ip, talk.local, talk.protocol);
            };
            const auto rule_out = [&](Reference by) {
                by.lans.clear();
                return by.rule_for(self, talk.local.ip, talk.remote, talk.protocol);
            };
            const access::Service service{talk.protocol, talk.local.port};
            ASSERT_EQ(rules.match({talk.member, talk.remote.ip, talk.local.ip, service}, lans), rule_in(references[0]));
            filter.update(references[0].policy, lans);
            ASSERT_EQ(admits(random.below(2) == 0), rule_in(references[0]).has_value());

            // This end opens a flow afresh, and the policy may change before the reply.
            now += 1000h;
            const Bytes request = packet_of(talk, false, true, number);
            filter.outbound(now, talk.member, request, *packet::parse(request));
            const Reference& later = references[random.below(2)];
            if (&later != references.data()) filter.update(later.policy, lans);
            ASSERT_EQ(admits(false), rule_in(later) || rule_out(later));
            ++seen[rule_in(later) ? "by a rule" : rule_out(later) ? "as a reply" : "refused"];
        }
    }
    for (const char* outcome : {"by a rule", "as a reply", "refused"}) EXPECT_GT(seen[outcome], 100) << outcome;
}

TEST(AccessPolicy, OnlyAWholePolicyOfAKnownFormatIsRead) {
    Founder founder;
    founder.admit("a");
    const access::Policy policy = policy_of(founder.roster(), {{{"set:s", "*"}, {"internet", "::/0"}, {"tcp/1-2"}}},
                                            {{"s", {"a", "group:main"}}});
    Bytes bytes = encode(policy);
    EXPECT_EQ(must(access::decode(bytes)), policy);
    for (std::size_t size = 0; size < bytes.size(); ++size) EXPECT_FALSE(access::decode(ByteView(bytes).first(size)));
    EXPECT_FALSE(access::decode(Writer().bytes(bytes).u8(0).view()));
    EXPECT_FALSE(access::decode(access::encode({.rules = policy.rules}))) << "a set that is not defined";
    EXPECT_FALSE(access::decode(access::encode({.rules = std::vector<access::Rule>(access::max_rules + 1)})));
    ++bytes[0];
    EXPECT_TRUE(access::decode(bytes).error().message.contains("later version"));
}

}  // namespace
}  // namespace shoal::test
