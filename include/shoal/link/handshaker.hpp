// Runs all of a member's handshakes of one purpose, in both roles, and hands over the keys that they produce.
#pragma once

#include <list>
#include <map>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "shoal/crypto/noise.hpp"
#include "shoal/link/cookie.hpp"
#include "shoal/link/gate.hpp"
#include "shoal/link/handshake_wire.hpp"
#include "shoal/link/keyring.hpp"

namespace shoal::link {

/// Who this member is, in a handshake.
struct Self {
    const trust::Identity& identity;
    trust::Roster& roster;
    Address address;
    Bytes credential;
    std::uint64_t instance = 0;  ///< Random for each run.
    bool aes = crypto::aes_available();
    Features features = own_features;
};

enum class DialId : std::uint64_t { none };

struct Dial {
    std::vector<Way> ways;            ///< The first good answer wins.
    std::optional<Address> expected;  ///< Nothing accepts any member.
    int sends = 7;                    ///< Seven fill the handshake's lifetime.
    std::vector<Duration> stagger;    ///< How long each way waits for its turn. Empty if none does.
};

struct Established {
    trust::Member peer;
    Way way;
    DialId dial = DialId::none;
    std::unique_ptr<Keys> keys;
    Duration took{};  ///< From this end's first message to its answer: a round trip, and any resending.
};

class Handshaker {
public:
    /// After this another may be started, though an answer still counts until the longest round trip has passed.
    static constexpr Duration lifetime = 5s;
    static constexpr std::size_t max_attempts = 1024;
    static constexpr std::size_t max_half_open = 1024;
    /// The reasons of the two refusals that are about this member itself.
    static constexpr std::string_view is_self = "it is this member itself";
    static constexpr std::string_view is_twin = "it runs a copy of this member's key";

    /// None of these calls back into the handshaker.
    class Owner {
    public:
        virtual ~Owner() = default;
        virtual void transmit(Time now, const Way& way, ByteView message) = 0;
        /// A responder must now send a frame under the new keys.
        virtual void established(Time now, Established result) = 0;
        /// That frame was lost.
        virtual void finish_repeated(Time now, Address peer) = 0;
        /// Whoever is there is not welcome. `keys` is set if there is a proof to send them.
        virtual void refused(Time now, const Way& way, DialId dial, const trust::Refusal& refusal,
                             std::unique_ptr<Keys> keys) = 0;
    };

    Handshaker(Purpose purpose, const Self& self, Owner& owner, SessionIndex& index, Random& random,
               Counters& counters);

    DialId dial(Time now, Dial dial);
    [[nodiscard]] bool dialling(Time now, Address member) const;
    /// A frame has come under the keys with this local index.
    void confirm(std::uint32_t index);

    void handle_message(Time now, const Way& from, const Gated& message);
    void handle_timeout(Time now);
    [[nodiscard]] Time deadline() const { return deadline_; }

private:
    /// An attempt's use of one way.
    struct Leg {
        Time send_at = never;
        int sent = 0;
        int replies = 0;
        crypto::Mac cookie{};
    };

    /// A handshake that this end started.
    struct Attempt {
        DialId id{};
        Dial dial;
        std::uint32_t index = 0;
        std::optional<SessionIndex::Lease> lease;  ///< Gone, like `noise`, once the finish is written.
        std::optional<crypto::Noise> noise;
        Bytes message;  ///< The first Noise message, then the body of the finish.
        Time started;
        Time expires;
        /// One for each way, and a last for all other sources, so that junk from one place spoils no other.
        std::vector<Leg> legs;
    };

    /// A handshake that this end has answered.
    struct HalfOpen {
        Way way;
        crypto::Digest initiation{};
        std::uint32_t index = 0;
        std::uint32_t remote_index = 0;
        std::optional<SessionIndex::Lease> lease;  ///< Gone, like `noise`, once the finish is read.
        std::optional<crypto::Noise> noise;
        Bytes response;
        std::optional<Address> peer;
        Time expires;
        int replies = 0;
    };

    void handle_initiation(Time now, const Way& from, const Gated& message);
    void handle_cookie(Time now, const Way& from, const Gated& message);
    void handle_response(Time now, const Way& from, const Gated& message);
    void handle_finish(Time now, const Gated& message);

    bool finishes_to_tell(Time now, const Attempt& attempt, const Way& from, const trust::Refusal& refusal);
    void respond(Time now, const Way& from, const Gated& message, ByteView first, std::uint32_t remote_index);
    void send_due(Time now, Attempt& attempt);
    void send_next(Time now, Attempt& attempt, std::size_t way);
    void stop_stagger(Address peer, const Way& answered);
    void send_initiation(Time now, const Attempt& attempt, std::size_t way, const trust::GateKey& key);
    Attempt* awaiting_response(std::uint32_t index, const Way& from);
    std::expected<trust::Member, trust::Refusal> identify(const crypto::Noise& noise, const Hello& hello,
                                                          std::optional<Address> expected);
    [[nodiscard]] crypto::Noise start_noise(Address initiator, Address responder);
    [[nodiscard]] Hello own_hello(std::optional<std::uint32_t> index) const;
    [[nodiscard]] std::unique_ptr<Keys> make_keys(const crypto::Noise& noise, const Hello& theirs,
                                                  SessionIndex::Lease lease, std::uint32_t remote_index) const;

    Purpose purpose_;
    const Self& self_;
    Owner& owner_;
    SessionIndex& index_;
    Random& random_;
    Counters& counters_;
    Cookies cookies_;
    std::list<Attempt> attempts_;
    std::list<HalfOpen> half_open_;      ///< Oldest first.
    std::map<Address, Time> completed_;  ///< Lately, with each member.
    std::uint64_t dials_ = 0;
    Time deadline_ = never;
};

}  // namespace shoal::link
