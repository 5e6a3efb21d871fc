// The set of all signed records of one mesh, and the look-ups that they answer.
#pragma once

#include <expected>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "shoal/base/address.hpp"
#include "shoal/base/error.hpp"
#include "shoal/base/ip.hpp"
#include "shoal/crypto/keys.hpp"

namespace shoal::trust {

/// The most that a credential holds, whatever the names in it: a handshake must cross the narrowest path.
inline constexpr std::size_t max_credential = 640;

/// A member's private keys.
struct Identity {
    explicit Identity(const crypto::Key& seed);

    crypto::SigningKey signing;
    crypto::DhKey dh;
};

/// Shared by all members. It guards resources, never secrecy or membership.
struct GateKey {
    std::uint8_t number = 0;
    crypto::Secret<16> key;
};

/// How <group, host> maps to IP addresses. Group 0 is never given out.
struct AddressPlan {
    Prefix network;
    Prefix network6;

    [[nodiscard]] Ip ip(Address address) const;
    [[nodiscard]] Ip ip6(Address address) const;
    /// Nothing outside the two networks. Fast: it runs for each packet.
    [[nodiscard]] std::optional<Address> address(const Ip& ip) const;
};

/// Where each member answers its own name look-ups.
inline constexpr Address resolver_address{Group{0}, 1};

struct Member {
    std::string name;
    std::string group;
    Address address;
    crypto::VerifyKey signing_key;
    crypto::DhPublic dh_key;
    bool revoked = false;
};

struct Subnet {
    Prefix prefix;
    Address owner;
};

struct Refusal {
    std::string reason;
    /// If the bearer was revoked or moved: the records that prove it, for `Roster::merge`; at most 960 bytes.
    Bytes proof;
};

class Roster {
public:
    /// The founding authority's key, which is also the mesh's identity.
    [[nodiscard]] const crypto::VerifyKey& authority() const;
    [[nodiscard]] const AddressPlan& plan() const;
    [[nodiscard]] std::uint8_t horizon() const;
    /// The newest, then the one before it if there is one.
    [[nodiscard]] std::span<const GateKey> gate_keys() const;

    /// Members in good standing only. A pointer lasts until the roster changes.
    [[nodiscard]] const Member* find(Address address) const;
    [[nodiscard]] const Member* find(std::string_view name) const;
    [[nodiscard]] const Member* find(const crypto::VerifyKey& key) const;
    /// Everyone, the revoked included.
    [[nodiscard]] std::vector<Member> members() const;
    /// The grants in force.
    [[nodiscard]] std::vector<Subnet> subnets() const;
    /// Clashing records, in words.
    [[nodiscard]] std::vector<std::string> warnings() const;

    /// The records that prove this member's membership to anyone who knows the authority.
    [[nodiscard]] Bytes credential(const Member& member) const;
    /// Adds a credential's records, and gives the member that they prove.
    std::expected<const Member*, Refusal> admit(ByteView credential);
    /// Adds a run of records, and gives the number that were new.
    Result<std::size_t> merge(ByteView records);
    /// Grows with each change.
    [[nodiscard]] std::uint64_t generation() const;
};

}  // namespace shoal::trust
