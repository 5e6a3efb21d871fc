#include "chaos/outcome.hpp"

#include <gtest/gtest.h>

namespace shoal::test {
namespace {

std::string describe(const SentPacket& packet) {
    return fmt::format("{} bytes from {} to {}", packet.bytes.size(), packet.from->name, packet.to->name);
}

}  // namespace

Outcome::Outcome(Scene& scene, const trust::Roster& all_records) : scene_(scene), all_(all_records) {
    // The newest, by a reckoning of its own. Its parts were signed in their order.
    const trust::Record* newest = nullptr;
    Bytes bytes;
    for (const trust::RecordPointer& record : all_.log()) {
        if (record->kind != trust::Kind::policy || all_.is_void(*record)) continue;
        if (newest == nullptr || record->version > newest->version) {
            newest = record.get();
            bytes.clear();
        }
        if (record->version == newest->version && record->issuer == newest->issuer)
            bytes.insert(bytes.end(), record->part.data.begin(), record->part.data.end());
    }
    if (!bytes.empty()) policy_ = must(access::decode(bytes));
}

/// A removed admin's records may never have left its machine, and a member of 0.1.0 takes only the authority's.
void Outcome::expect_rosters_to_agree(const std::vector<Machine*>& members) const {
    for (const Machine* machine : members) {
        const auto lacks = [&](const trust::RecordPointer& record) {
            if (runs_0_1(*machine) && (record->by_admin() || record->kind == trust::Kind::candidacy)) return false;
            return !all_.is_void(*record) && !machine->roster.records().contains(record->id);
        };
        EXPECT_EQ(std::ranges::count_if(all_.log(), lacks), 0) << machine->name << " lacks records";
        EXPECT_EQ(machine->address, member_of(*machine, all_)->address) << machine->name;
        if (runs_0_1(*machine)) continue;
        EXPECT_EQ(machine->roster.digest(), members.front()->roster.digest()) << machine->name;
        for (const Machine& other : scene_.world.machines) {
            const crypto::VerifyKey key = other.identity.signing.public_key();
            EXPECT_EQ(machine->roster.standing(key), all_.standing(key)) << other.name << " at " << machine->name;
        }
    }
}

bool Outcome::selects(const std::vector<access::Selector>& selectors, const Machine& machine) const {
    const trust::Member& member = *member_of(machine, all_);
    return std::ranges::any_of(selectors, [&](const access::Selector& selector) {
        using Kind = access::Selector::Kind;
        if (selector.kind != Kind::member) return selector.kind == Kind::anyone || selector.name == member.group;
        const bool is_current = all_.find(selector.serial) != nullptr;
        return member.serial == (is_current ? selector.serial : all_.successor(selector.serial));
    });
}

bool Outcome::allows(const Machine& from, const Machine& to, Ports ports) const {
    return !policy_ || std::ranges::any_of(policy_->rules, [&](const access::Rule& rule) {
        const bool port_is_open =
            rule.ports.empty() || (ports == Ports::of_requests && rule.ports.front().protocol == access::Protocol::udp);
        return port_is_open && selects(rule.from, from) && selects(rule.to, to);
    });
}

void Outcome::expect_fate(const SentPacket& request) const {
    const bool from_member = member_of(*request.from, all_) != nullptr;
    const bool to_member = member_of(*request.to, all_) != nullptr;
    if (!from_member && !to_member) return;
    if (!from_member || !to_member) {
        if ((from_member ? request.to : request.from)->running()) scene_.note(Seen::member_stayed_revoked);
        EXPECT_FALSE(request.arrived || request.refused) << describe(request) << ", one of which is revoked";
    } else if (runs_0_1(*request.to) || allows(*request.from, *request.to, Ports::of_requests)) {
        scene_.note_release(*request.to, {Seen::v0_1_talked, Seen::v0_2_talked});
        if (runs_0_1(*request.from) && request.to->released == Release::v0_2) scene_.note(Seen::releases_talked);
        EXPECT_TRUE(request.arrived) << describe(request) << (request.refused ? " were refused" : " were lost");
    } else {
        scene_.note(Seen::packet_refused);
        EXPECT_FALSE(request.arrived) << describe(request) << " were let in";
        // What could be a reply to a connection that the receiver has forgotten is dropped in silence.
        EXPECT_EQ(request.refused, !allows(*request.to, *request.from, Ports::all))
            << "the refusal of " << describe(request);
    }
}

void Outcome::expect_fate_of_reply(const SentPacket& reply) const {
    const bool open_anyway = runs_0_1(*reply.to) || allows(*reply.from, *reply.to, Ports::all);
    // A member of 0.1.0 also takes requests that the policy bars, and those open no way back.
    const bool expected = open_anyway || allows(*reply.to, *reply.from, Ports::of_requests);
    if (expected && !open_anyway) scene_.note(Seen::reply_against_policy);
    EXPECT_EQ(reply.arrived, expected) << "a reply of " << describe(reply);
}

}  // namespace shoal::test
