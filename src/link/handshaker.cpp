#include "shoal/link/handshaker.hpp"

#include <algorithm>

#include "shoal/base/backoff.hpp"

namespace shoal::link {
namespace {

constexpr Backoff resend_backoff{200ms, 1s};
/// Each message that one handshake reads can cost a Diffie-Hellman or a reply, so their number is bounded.
constexpr int max_replies = 24;

/// A stream loses nothing. These cover both gate keys, and a connection that turns out to be broken.
constexpr int stream_sends = 3;

constexpr Duration slow_answer = 1s;

constexpr std::size_t ephemeral_size = 32;
constexpr std::size_t first_payload_size = initiation_size - gated_overhead - sizeof(crypto::Mac) - ephemeral_size;

/// Which of a dial's ways a reply has come by; one past the last if by none.
std::size_t position(const Dial& dial, const Way& from) {
    const auto found = std::ranges::find_if(dial.ways, [&from](const Way& way) {
        return way.member == from.member && way.path.remote == from.path.remote &&
               way.path.transport == from.path.transport && way.path.name == from.path.name;
    });
    return static_cast<std::size_t>(found - dial.ways.begin());
}

}  // namespace

Handshaker::Handshaker(Purpose purpose, const Self& self, Owner& owner, SessionIndex& index, Random& random,
                       Counters& counters)
    : purpose_(purpose),
      self_(self),
      owner_(owner),
      index_(index),
      random_(random),
      counters_(counters),
      cookies_(random) {}

void Handshaker::handle_message(Time now, const Way& from, const Gated& message) {
    switch (message.type) {
    case Type::initiation: handle_initiation(now, from, message); break;
    case Type::cookie: handle_cookie(now, from, message); break;
    case Type::response: handle_response(now, from, message); break;
    case Type::finish: handle_finish(now, message); break;
    default: counters_.add(Count::malformed);
    }
}

void Handshaker::handle_timeout(Time now) {
    if (now < deadline_) return;
    std::erase_if(attempts_, [now](const Attempt& attempt) { return attempt.expires <= now; });
    while (!half_open_.empty() && half_open_.front().expires <= now) half_open_.pop_front();
    std::erase_if(completed_, [now](const auto& item) { return now - item.second > longest_round_trip; });

    deadline_ = half_open_.empty() ? never : half_open_.front().expires;
    for (Attempt& attempt : attempts_) send_due(now, attempt);
}

// The initiator.

DialId Handshaker::dial(Time now, Dial dial) {
    if (dial.ways.empty()) return DialId::none;
    if (attempts_.size() == max_attempts && now - attempts_.front().started >= lifetime) attempts_.pop_front();
    if (attempts_.size() == max_attempts) {
        counters_.add(Count::handshake_limit);
        return DialId::none;
    }
    Attempt& attempt = attempts_.emplace_back();
    attempt.id = DialId{++dials_};
    attempt.index = attempt.lease.emplace(index_, random_).number();
    attempt.noise = start_noise(self_.address, dial.ways.front().member);
    attempt.message = attempt.noise->write_first(Hello{.index = attempt.index}.encode(first_payload_size));
    attempt.legs.resize(dial.ways.size() + 1);
    for (std::size_t way = 0; way < dial.ways.size(); ++way)
        attempt.legs[way].send_at = dial.stagger.empty() ? now : now + dial.stagger.at(way);
    attempt.dial = std::move(dial);
    attempt.started = now;
    attempt.expires = now + longest_round_trip;
    send_due(now, attempt);
    return attempt.id;
}

bool Handshaker::dialling(Time now, Address member) const {
    return std::ranges::any_of(attempts_, [&](const Attempt& attempt) {
        return attempt.dial.expected == member && now - attempt.started < lifetime;
    });
}

void Handshaker::confirm(std::uint32_t index) {
    std::erase_if(attempts_, [index](const Attempt& attempt) { return attempt.index == index; });
}

void Handshaker::send_due(Time now, Attempt& attempt) {
    deadline_ = std::min(deadline_, attempt.expires);
    for (std::size_t way = 0; way < attempt.dial.ways.size(); ++way) {
        if (attempt.legs[way].send_at <= now) send_next(now, attempt, way);
        deadline_ = std::min(deadline_, attempt.legs[way].send_at);
    }
}

void Handshaker::send_next(Time now, Attempt& attempt, std::size_t way) {
    Leg& leg = attempt.legs[way];
    // A peer that slept through a rotation knows only the older gate key, so the two take turns.
    const auto keys = self_.roster.gate_keys();
    const trust::GateKey& key = keys[static_cast<std::size_t>(leg.sent) % keys.size()];
    if (attempt.noise) {
        send_initiation(now, attempt, way, key);
    } else {
        owner_.transmit(now, attempt.dial.ways[way], stamp(key, Type::finish, attempt.message));
    }
    const bool stream = attempt.noise && attempt.dial.ways[way].path.is_stream();
    const Duration wait = resend_backoff.nth(static_cast<unsigned>(leg.sent));
    leg.send_at =
        ++leg.sent < (stream ? std::min(attempt.dial.sends, stream_sends) : attempt.dial.sends) ? now + wait : never;
}

/// Other attempts to reach the same member open no more connections.
void Handshaker::stop_stagger(Address peer, const Way& answered) {
    for (Attempt& attempt : attempts_) {
        if (attempt.dial.expected != peer && position(attempt.dial, answered) == attempt.dial.ways.size()) continue;
        for (Leg& leg : attempt.legs) {
            if (leg.sent == 0) leg.send_at = never;
        }
    }
}

void Handshaker::send_initiation(Time now, const Attempt& attempt, std::size_t way, const trust::GateKey& key) {
    const Bytes body = Writer().bytes(attempt.legs[way].cookie).bytes(attempt.message).take();
    owner_.transmit(now, attempt.dial.ways[way], stamp(key, Type::initiation, body));
}

Handshaker::Attempt* Handshaker::awaiting_response(std::uint32_t index, const Way& from) {
    const auto found = std::ranges::find(attempts_, index, &Attempt::index);
    if (found != attempts_.end() && found->noise && ++found->legs[position(found->dial, from)].replies <= max_replies) {
        return &*found;
    }
    counters_.add(Count::unknown_session);
    return nullptr;
}

void Handshaker::handle_cookie(Time now, const Way& from, const Gated& message) {
    Reader body(message.body);
    const std::uint32_t index = body.u32();
    const crypto::Mac cookie = body.array<sizeof(crypto::Mac)>();
    if (!body.ok()) return counters_.add(Count::malformed);
    Attempt* attempt = awaiting_response(index, from);
    if (attempt == nullptr) return;

    const std::size_t way = position(attempt->dial, from);
    if (way < attempt->dial.ways.size() && std::exchange(attempt->legs[way].cookie, cookie) != cookie) {
        send_initiation(now, *attempt, way, message.key);
    }
}

void Handshaker::handle_response(Time now, const Way& from, const Gated& message) {
    Reader body(message.body);
    Attempt* attempt = awaiting_response(body.u32(), from);
    if (attempt == nullptr) return;

    crypto::Noise noise = *attempt->noise;
    const auto payload = noise.read_second(body.rest());
    const auto hello = payload ? Hello::parse(*payload) : std::nullopt;
    if (!hello || !hello->index || !hello->instance) return counters_.add(Count::handshake_failed);
    auto peer = identify(noise, *hello, attempt->dial.expected);
    const DialId id = attempt->id;  // A further dial may push this attempt out of a full table.
    if (!peer && !finishes_to_tell(now, *attempt, from, peer.error())) {
        return owner_.refused(now, from, id, peer.error(), nullptr);
    }
    const Duration took = now - attempt->started;
    // On a slow path, later dials were started before the first was answered. One of them is enough.
    const auto completed = peer ? completed_.find(peer->address) : completed_.end();
    if (took >= slow_answer && completed != completed_.end() && completed->second > attempt->started)
        return confirm(attempt->index);
    const auto third = noise.write_third(own_hello(std::nullopt).encode());
    if (!third) return counters_.add(Count::handshake_failed);
    Bytes finish = Writer().u32(*hello->index).bytes(*third).take();
    auto keys = make_keys(noise, *hello, std::move(*attempt->lease), *hello->index);
    if (!peer) {
        owner_.transmit(now, from, stamp(message.key, Type::finish, finish));
        owner_.refused(now, from, attempt->id, peer.error(), std::move(keys));
        return confirm(attempt->index);
    }

    keys->local.bind(peer->address);
    keys->initiator = true;
    keys->wins_ties = self_.address < peer->address;

    // End to end, the source of a message is only a claim, so the finish goes to the member that proved itself.
    const Way way = purpose_ == Purpose::link ? from : Way{.member = peer->address};
    attempt->lease.reset();
    attempt->noise.reset();
    attempt->message = std::move(finish);
    attempt->dial = Dial{{way}, peer->address};
    stop_stagger(peer->address, from);
    attempt->legs = {{now}};
    if (took >= lifetime) attempt->started = now;
    attempt->expires = attempt->started + lifetime;
    completed_[peer->address] = now;
    send_due(now, *attempt);
    // The key that the peer is known to hold may not be the one whose turn it is.
    if (message.key.number != self_.roster.gate_keys().front().number) send_next(now, *attempt, 0);

    counters_.add(Count::handshakes_completed);
    owner_.established(now, {std::move(*peer), way, attempt->id, std::move(keys), took});
}

/// A member that only ever answers must also learn that it was moved or revoked, so its handshake is finished to carry
/// the proof. That uses up the attempt. Where it has other ways to try, this one gets an attempt of its own.
bool Handshaker::finishes_to_tell(Time now, const Attempt& attempt, const Way& from, const trust::Refusal& refusal) {
    const std::size_t way = position(attempt.dial, from);
    if (purpose_ != Purpose::link || refusal.proof.empty() || way == attempt.dial.ways.size()) return false;
    if (attempt.dial.ways.size() == 1) return true;
    dial(now, {.ways = {attempt.dial.ways[way]}, .sends = 1});
    return false;
}

// The responder.

void Handshaker::handle_initiation(Time now, const Way& from, const Gated& message) {
    Reader body(message.body);
    const crypto::Mac cookie = body.array<sizeof(crypto::Mac)>();
    const ByteView first = body.rest();
    const auto hello = first.size() > ephemeral_size ? Hello::parse(first.subspan(ephemeral_size)) : std::nullopt;
    if (!hello || !hello->index || message.body.size() + gated_overhead < initiation_size) {
        return counters_.add(Count::malformed);
    }

    switch (cookies_.judge(now, from, cookie)) {
    case Cookies::Verdict::answer: respond(now, from, message, first, *hello->index); break;
    case Cookies::Verdict::ignore: counters_.add(Count::handshake_limit); break;
    case Cookies::Verdict::send_cookie:
        counters_.add(Count::cookies_sent);
        owner_.transmit(
            now, from,
            stamp(message.key, Type::cookie, Writer().u32(*hello->index).bytes(cookies_.issue(now, from)).view()));
        break;
    }
}

void Handshaker::respond(Time now, const Way& from, const Gated& message, ByteView first, std::uint32_t remote_index) {
    const crypto::Digest digest = crypto::hash({first});
    const auto repeated = std::ranges::find_if(
        half_open_, [&](const HalfOpen& open) { return open.initiation == digest && open.way == from; });
    if (repeated != half_open_.end()) {
        if (repeated->noise) owner_.transmit(now, from, stamp(message.key, Type::response, repeated->response));
        return;
    }

    SessionIndex::Lease lease(index_, random_);
    crypto::Noise noise = start_noise(from.member, self_.address);
    const auto second = noise.read_first(first) ? noise.write_second(own_hello(lease.number()).encode()) : std::nullopt;
    if (!second) return counters_.add(Count::handshake_failed);

    if (half_open_.size() == max_half_open) {
        half_open_.pop_front();
        counters_.add(Count::handshake_limit);
    }
    const HalfOpen& open =
        half_open_.emplace_back(HalfOpen{.way = from,
                                         .initiation = digest,
                                         .index = lease.number(),
                                         .remote_index = remote_index,
                                         .lease = std::move(lease),
                                         .noise = noise,
                                         .response = Writer().u32(remote_index).bytes(*second).take(),
                                         .expires = now + longest_round_trip});
    deadline_ = std::min(deadline_, open.expires);
    owner_.transmit(now, from, stamp(message.key, Type::response, open.response));
}

void Handshaker::handle_finish(Time now, const Gated& message) {
    Reader body(message.body);
    const auto open = std::ranges::find(half_open_, body.u32(), &HalfOpen::index);
    if (open == half_open_.end() || ++open->replies > max_replies) return counters_.add(Count::unknown_session);
    if (!open->noise) {
        if (open->peer) owner_.finish_repeated(now, *open->peer);
        return;
    }

    crypto::Noise noise = *open->noise;
    const auto payload = noise.read_third(body.rest());
    const auto hello = payload ? Hello::parse(*payload) : std::nullopt;
    if (!hello || !hello->instance) return counters_.add(Count::handshake_failed);

    auto keys = make_keys(noise, *hello, std::move(*open->lease), open->remote_index);
    open->lease.reset();
    open->noise.reset();
    open->response = Bytes();
    auto peer = identify(noise, *hello, purpose_ == Purpose::link ? std::nullopt : std::optional(open->way.member));
    if (!peer) {
        if (peer.error().proof.empty()) keys.reset();
        return owner_.refused(now, open->way, DialId::none, peer.error(), std::move(keys));
    }
    open->peer = peer->address;
    keys->local.bind(peer->address);
    keys->wins_ties = peer->address < self_.address;
    counters_.add(Count::handshakes_completed);
    owner_.established(
        now, {std::move(*peer), open->way, DialId::none, std::move(keys), now - (open->expires - longest_round_trip)});
}

// Both.

std::expected<trust::Member, trust::Refusal> Handshaker::identify(const crypto::Noise& noise, const Hello& hello,
                                                                  std::optional<Address> expected) {
    const auto refuse = [this](trust::Refusal refusal) {
        counters_.add(Count::handshake_refused);
        return std::unexpected(std::move(refusal));
    };
    const auto admitted = self_.roster.admit(hello.credential);
    if (!admitted) return refuse(admitted.error());
    const trust::Member& member = **admitted;
    if (member.dh_key != noise.remote_static()) return refuse({"it showed the certificate of another key"});
    if (member.dh_key == self_.identity.dh.public_key()) {
        return refuse({std::string(hello.instance == self_.instance ? is_self : is_twin)});
    }
    if (member.address == self_.address) return refuse({fmt::format("{} holds this member's address", member.name)});
    if (expected && member.address != *expected) return refuse({fmt::format("{} answered in its place", member.name)});
    return member;
}

crypto::Noise Handshaker::start_noise(Address initiator, Address responder) {
    return {self_.identity.dh, crypto::Key::generate(random_),
            prologue(self_.roster.authority(), purpose_, initiator, responder)};
}

Hello Handshaker::own_hello(std::optional<std::uint32_t> index) const {
    return {index, self_.instance, self_.aes, self_.credential, self_.features};
}

std::unique_ptr<Keys> Handshaker::make_keys(const crypto::Noise& noise, const Hello& theirs, SessionIndex::Lease lease,
                                            std::uint32_t remote_index) const {
    const auto cipher = self_.aes && theirs.aes ? crypto::Cipher::aes256_gcm : crypto::Cipher::chacha20_poly1305;
    const crypto::Noise::Keys split = noise.split();
    return std::make_unique<Keys>(Keys{
        {cipher, split.sending, split.receiving}, std::move(lease), remote_index, *theirs.instance, theirs.features});
}

}  // namespace shoal::link
