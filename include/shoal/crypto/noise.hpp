// Noise_XX_25519_ChaChaPoly_BLAKE2b, as in revision 34 of the Noise Protocol Framework:
//
//     -> e
//     <- e, ee, s, es
//     -> s, se
#pragma once

#include <optional>

#include "shoal/base/wire.hpp"
#include "shoal/crypto/keys.hpp"

namespace shoal::crypto {

/// Section 5.2 of the specification, with the CipherState of section 5.1 inside it.
class SymmetricState {
public:
    using Hash = std::array<std::uint8_t, 64>;

    explicit SymmetricState(std::string_view protocol_name);

    void mix_hash(ByteView data);
    void mix_key(const Key& input);
    Bytes encrypt_and_hash(ByteView plaintext);
    std::optional<Bytes> decrypt_and_hash(ByteView ciphertext);
    [[nodiscard]] std::pair<Key, Key> split() const;
    [[nodiscard]] const Hash& handshake_hash() const { return hash_; }

private:
    Secret<64> chaining_key_;
    Hash hash_{};
    std::optional<Key> key_;
    std::uint64_t nonce_ = 0;
};

/// One side of a handshake. A failed read spoils it, so a caller that wants to survive bad messages reads with a copy.
class Noise {
public:
    struct Keys {
        Key sending;
        Key receiving;
    };

    Noise(const DhKey& identity, const Key& ephemeral, ByteView prologue);

    /// The initiator's steps, in order.
    Bytes write_first(ByteView payload);
    std::optional<Bytes> read_second(ByteView message);
    std::optional<Bytes> write_third(ByteView payload);

    /// The responder's steps, in order.
    std::optional<Bytes> read_first(ByteView message);
    std::optional<Bytes> write_second(ByteView payload);
    std::optional<Bytes> read_third(ByteView message);

    /// Known once the peer's `s` has been read.
    [[nodiscard]] const DhPublic& remote_static() const { return remote_static_; }
    /// These two are for after the third message.
    [[nodiscard]] Keys split() const;
    [[nodiscard]] const SymmetricState::Hash& handshake_hash() const { return state_.handshake_hash(); }

private:
    void write_ephemeral(Writer& message);
    bool read_ephemeral(Reader& message);
    bool read_static(Reader& message);
    bool mix_agreement(const DhKey& ours, const DhPublic& theirs);

    SymmetricState state_;
    DhKey static_;
    DhKey ephemeral_;
    DhPublic remote_static_;
    DhPublic remote_ephemeral_;
    bool initiator_ = false;
};

}  // namespace shoal::crypto
