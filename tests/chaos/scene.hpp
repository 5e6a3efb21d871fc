// The mesh of one seed: what is mixed into it, its machines, and how they are started.
#pragma once

#include "world/world.hpp"

namespace shoal::test {

struct Mix {
    bool self_organising = false;  ///< Otherwise members keep to their configured peers.
    bool holding_back = false;
    bool leaves = false;
    bool policies = false;
    bool admins = false;
    bool half_working = false;
    bool released = false;
};

/// What a run must have seen in some seed, so that no ingredient drops out unnoticed. Released members come last.
enum class Seen : std::uint8_t {
    policy_replaced,
    packet_refused,
    reply_against_policy,
    admin_admitted,
    admin_revoked,
    admin_set_policy,
    admin_signed_apart,
    admin_removed,
    member_stayed_revoked,
    leaf,
    standby,
    data_dropped,
    large_data_dropped,
    lasting_fault_found,
    v0_1_relayed,
    v0_2_relayed,
    v0_1_talked,
    v0_2_talked,
    v0_1_upgraded,
    v0_2_upgraded,
    v0_2_signed,
    releases_talked,
};

inline constexpr std::array seen_names{
    "a policy replaced another",
    "the policy refused a packet",
    "a reply passed where a request may not",
    "an admin admitted a member",
    "an admin revoked a member",
    "an admin set the policy",
    "an admin signed while cut off from the authority",
    "an admin was removed",
    "a revoked member kept running",
    "a leaf had a default route",
    "a member that holds back had a standby",
    "a link dropped all data",
    "a link dropped only large packets",
    "a link that stayed faulty was found out",
    "a member of 0.1.0 relayed",
    "a member of 0.2.0 relayed",
    "a member of 0.1.0 talked afterwards",
    "a member of 0.2.0 talked afterwards",
    "a member of 0.1.0 was upgraded",
    "a member of 0.2.0 was upgraded",
    "an admin of 0.2.0 signed",
    "members of different releases talked afterwards",
};

class Scene {
public:
    explicit Scene(std::uint64_t seed);

    bool one_in(std::uint64_t count) { return random.below(count) == 0; }
    Machine& pick() { return world.machines[random.below(world.machines.size())]; }
    std::string pick_group() { return fmt::format("g{}", random.below(3)); }
    /// It holds the authority key.
    Machine& first() { return world.machines.front(); }
    Network* new_home();

    void start(Machine& machine);
    void upgrade(Machine& machine);
    void follow_moves();
    [[nodiscard]] static bool wired(const Machine& a, const Machine& b);

    /// Adds to the story that a failing seed tells.
    void tell(const std::string& event);
    void note(Seen what) { seen.insert(what); }
    /// Notes the one for the machine's release, if it runs one.
    void note_release(const Machine& machine, const std::array<Seen, release_names.size()>& what) {
        if (machine.released) note(what.at(std::to_underlying(*machine.released)));
    }

    World world;
    /// Apart from the nodes' own, so that a change to them leaves a seed's mesh and mix as they are.
    SeededRandom random;
    Mix mix;
    std::set<Seen> seen;
    std::string story;

private:
    void add_machine(std::size_t groups);
    void add_wires(Machine& machine);
    void wire(Machine& from, const Machine& to);
};

/// That release knows nothing of policies, admins, holding back, or checks that data arrives.
inline bool runs_0_1(const Machine& machine) {
    return machine.released == Release::v0_1;
}

inline const trust::Member* member_of(const Machine& machine, const trust::Roster& roster) {
    return roster.find(machine.identity.signing.public_key());
}

}  // namespace shoal::test
