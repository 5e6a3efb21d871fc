#include "shoal/trust/reconciler.hpp"

#include <gtest/gtest.h>

#include <deque>

#include "support/founder.hpp"

namespace shoal::trust {
namespace {

using test::Founder;
using test::must;

Address address_of(std::size_t index) {
    return {Group{1}, static_cast<std::uint16_t>(index)};
}

/// Reconcilers joined by links with delay, jitter and loss, in virtual time.
class Gossip {
public:
    explicit Gossip(std::uint64_t seed = 1, double loss = 0) : random_(seed), loss_(loss) {}

    void add(const Roster& roster) {
        const std::size_t self = rosters.size();
        rosters.push_back(roster);
        reconcilers.emplace_back(rosters.back(), [this, self](Address to, ByteView message) {
            EXPECT_LE(message.size(), max_roster_message);
            ++messages;
            bytes += message.size();
            if (random_.fraction() < loss_) return;
            in_flight_.emplace(now + random_.between(10ms, 30ms), Letter{self, to.host, to_bytes(message)});
        });
    }

    void link(std::size_t a, std::size_t b) {
        reconcilers[a].link_up(now, address_of(b));
        reconcilers[b].link_up(now, address_of(a));
    }

    /// Runs until `done`, or until nothing is left to do, and gives the time that took.
    Duration run(const std::function<bool()>& done = [] { return false; }) {
        const Time start = now;
        while (!done() && now < start + 10min) {
            Time next = in_flight_.empty() ? never : in_flight_.begin()->first;
            for (const Reconciler& reconciler : reconcilers) next = std::min(next, reconciler.deadline());
            if (next == never) break;
            now = std::max(now, next);
            while (!in_flight_.empty() && in_flight_.begin()->first <= now) {
                const Letter letter = in_flight_.extract(in_flight_.begin()).mapped();
                EXPECT_TRUE(reconcilers[letter.to].handle_message(now, address_of(letter.from), letter.message));
            }
            for (Reconciler& reconciler : reconcilers) {
                if (reconciler.deadline() <= now) reconciler.handle_timeout(now);
            }
        }
        return now - start;
    }

    [[nodiscard]] bool all_hold(const Roster& roster) const {
        return std::ranges::all_of(rosters, [&](const Roster& each) { return each.digest() == roster.digest(); });
    }

    std::deque<Roster> rosters;
    std::deque<Reconciler> reconcilers;
    Time now{};
    std::size_t messages = 0;
    std::size_t bytes = 0;

private:
    struct Letter {
        std::size_t from;
        std::size_t to;
        Bytes message;
    };

    SeededRandom random_;
    double loss_;
    std::multimap<Time, Letter> in_flight_;
};

void admit_numbered(Founder& founder, int count) {
    for (int i = 0; i < count; ++i) founder.admit(fmt::format("m{}", i), fmt::format("g{}", i % 15));
}

TEST(Reconciler, EqualRostersCostOneExchangeEachWayAndThenSilence) {
    Founder founder;
    admit_numbered(founder, 5);
    Gossip gossip;
    gossip.add(founder.roster());
    gossip.add(founder.roster());
    gossip.link(0, 1);
    EXPECT_LT(gossip.run(), 1s);
    EXPECT_EQ(gossip.messages, 4U);
}

TEST(Reconciler, MembersThatEachKnowOnlyThemselvesConvergeInSeconds) {
    constexpr std::size_t size = 60;
    Founder founder;
    admit_numbered(founder, size);
    Gossip gossip(1, 0.05);
    for (std::size_t i = 0; i < size; ++i) gossip.add(founder.roster_of(fmt::format("m{}", i)));
    for (std::size_t i = 1; i < size; ++i) {
        gossip.link(i, i - 1);
        if (i >= 6) gossip.link(i, i - 6);
    }
    EXPECT_LT(gossip.run([&] { return gossip.all_hold(founder.roster()); }), 6s);
    EXPECT_LT(gossip.run(), 5s);
    EXPECT_LT(gossip.messages / size, 500U);
}

TEST(Reconciler, ARevocationCrossesFourteenLossyHopsWithinThreeSeconds) {
    Founder founder;
    admit_numbered(founder, 5);
    const Roster before = founder.roster();
    must(founder.authority.revoke("m3"));
    for (std::uint64_t seed = 1; seed <= 100; ++seed) {
        Gossip gossip(seed, 0.2);
        for (std::size_t i = 0; i <= 14; ++i) gossip.add(before);
        for (std::size_t i = 1; i <= 14; ++i) gossip.link(i, i - 1);
        gossip.run();
        gossip.rosters[0].absorb(founder.roster());
        gossip.reconcilers[0].roster_changed(gossip.now);
        EXPECT_LT(gossip.run([&] { return gossip.all_hold(founder.roster()); }), 3s) << "seed " << seed;
        EXPECT_EQ(gossip.rosters[14].find("m3"), nullptr) << "seed " << seed;
    }
}

TEST(Reconciler, ASmallDifferenceBetweenLargeRostersIsCheap) {
    Founder founder;
    admit_numbered(founder, 3000);
    Gossip gossip;
    gossip.add(founder.roster());
    must(founder.authority.revoke("m7"));
    gossip.add(founder.roster());
    gossip.link(0, 1);
    gossip.run();
    EXPECT_TRUE(gossip.all_hold(founder.roster()));
    EXPECT_LT(gossip.bytes, 4000U);

    gossip.add(founder.roster_of("m1"));
    gossip.link(1, 2);
    EXPECT_LT(gossip.run(), 5s);
    EXPECT_TRUE(gossip.all_hold(founder.roster()));
}

TEST(Reconciler, AMemberThatRestartsUnnoticedCatchesUp) {
    Founder founder;
    admit_numbered(founder, 20);
    Gossip gossip;
    gossip.add(founder.roster());
    gossip.add(founder.roster());
    gossip.link(0, 1);
    gossip.run();

    gossip.reconcilers[1].link_down(address_of(0));
    gossip.rosters[1] = founder.roster_of("m1");
    gossip.reconcilers[1].link_up(gossip.now, address_of(0));
    gossip.run();
    EXPECT_TRUE(gossip.all_hold(founder.roster()));
}

TEST(Reconciler, ANewGateKeyIsNotPassedOnBeforeTheRevocationThatCausedIt) {
    Founder founder;
    admit_numbered(founder, 3);
    Gossip gossip;
    gossip.add(founder.roster());
    gossip.add(founder.roster());
    gossip.link(0, 1);
    gossip.run();
    must(founder.authority.revoke("m1"));
    const Bytes revocation = founder.roster().log().back()->bytes;
    must(founder.authority.rotate_gate());

    const auto tell = [&](std::size_t member, ByteView record) {
        must(gossip.rosters[member].merge(record));
        gossip.reconcilers[member].roster_changed(gossip.now);
        EXPECT_LT(gossip.run(), 5s);
    };
    tell(0, founder.roster().log().back()->bytes);
    EXPECT_EQ(gossip.rosters[1].gate_keys().size(), 1U);
    tell(1, revocation);
    EXPECT_TRUE(gossip.all_hold(founder.roster()));
}

TEST(Reconciler, RostersThatCanNeverAgreeFallSilent) {
    Founder ours(1);
    Founder theirs(2);
    admit_numbered(ours, 10);
    admit_numbered(theirs, 200);
    Gossip gossip;
    gossip.add(ours.roster());
    gossip.add(theirs.roster());
    gossip.link(0, 1);
    EXPECT_LT(gossip.run(), 1min);
    EXPECT_EQ(gossip.rosters[0].digest(), ours.roster().digest());
    EXPECT_GT(gossip.reconcilers[0].ignored(), 0U);
}

TEST(Reconciler, ANeighbourThatInventsEndlessDifferencesGetsOnlyAWindowOfRequests) {
    Founder founder;
    Roster roster = founder.roster();
    std::deque<Bytes> asked;
    Reconciler reconciler(roster, [&](Address, ByteView message) { asked.push_back(to_bytes(message)); });
    Time now{};
    reconciler.link_up(now, address_of(1));
    reconciler.handle_message(now, address_of(1), roster_message(RosterMessage::announce, 1, Bytes(8, 1)));
    std::size_t splits = 0;
    for (int i = 0; i < 5000 && !asked.empty(); ++i, asked.pop_front()) {
        const Field request = *Reader(asked.front()).field();
        if (RosterMessage{request.type} != RosterMessage::compare) continue;
        const Bytes lie = roster_message(RosterMessage::split, Reader(request.value).u32(), Bytes(512, 7));
        reconciler.handle_message(now += 5ms, address_of(1), lie);
        ++splits;
        ASSERT_LT(asked.size(), 24U);
    }
    EXPECT_GT(splits, 1000U);
    EXPECT_EQ(roster.generation(), founder.roster().generation());
}

TEST(Reconciler, SkipsUnknownFieldsUnlessTheyAreEssential) {
    Founder founder;
    Roster roster = founder.roster();
    std::vector<std::string> sent;
    Reconciler reconciler(roster, [&](Address, ByteView message) { sent.push_back(to_hex(message)); });
    reconciler.link_up({}, address_of(1));
    const std::string digest = to_hex(Writer().u64(roster.digest()).view());
    EXPECT_FALSE(reconciler.handle_message({}, address_of(1), *from_hex("010c00000009" + digest + "f00100")));
    EXPECT_TRUE(reconciler.handle_message({}, address_of(1), *from_hex("700100010c00000009" + digest)));
    EXPECT_EQ(sent, (std::vector<std::string>{"010c00000001" + digest, "020c00000009" + digest}));
}

}  // namespace
}  // namespace shoal::trust
