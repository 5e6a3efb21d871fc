// A mesh's authority in memory, from a seed.
#pragma once

#include <stdexcept>

#include "shoal/trust/authority.hpp"

namespace shoal::test {

/// The value of a result that a test relies on. A failure ends the test with its message.
template <typename T>
T must(Result<T> result) {
    if (!result) throw std::runtime_error(result.error().message);
    if constexpr (!std::is_void_v<T>) return std::move(*result);
}

/// Revoke, move and assign through `authority`. To tell a member, `absorb` or `merge` from `roster()`.
struct Founder {
    explicit Founder(std::uint64_t seed = 1, std::string_view network = "10.77.0.0/16", std::uint8_t horizon = 3)
        : random(seed),
          key(crypto::Key::generate(random)),
          authority(must(trust::Authority::found(key, {*Prefix::parse(network), horizon}, random))) {}
    Founder(const Founder&) = delete;
    Founder& operator=(const Founder&) = delete;

    trust::Identity admit(std::string_view name, std::string_view group = "main") {
        const trust::Identity identity(crypto::Key::generate(random));
        must(authority.admit(name, group, identity.public_keys()));
        return identity;
    }

    /// Every record so far.
    [[nodiscard]] const trust::Roster& roster() const { return authority.roster(); }
    [[nodiscard]] const trust::Member& member(std::string_view name) const { return *must(roster().named(name)); }

    /// What a member knows when it has just joined: the settings, the gate key and itself.
    [[nodiscard]] trust::Roster roster_of(std::string_view name) const {
        return must(trust::Roster::restore(roster().authority(), roster().welcome(member(name))));
    }

    SeededRandom random;
    crypto::Key key;
    trust::Authority authority;
};

}  // namespace shoal::test
