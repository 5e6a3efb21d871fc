// One router, and a neighbour of it whose every byte the test writes.
#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <map>

#include "shoal/routing/messages.hpp"

namespace shoal::routing::test {

inline constexpr Address us{Group{1}, 1};
inline constexpr Address peer{Group{1}, 2};
inline constexpr Address third{Group{1}, 3};
inline constexpr Address foreigner{Group{2}, 1};

/// FNV-1a and the signer: the same on every machine, as frozen samples need.
inline Signature signature_of(Address signer, ByteView text) {
    std::uint64_t hash = 0xcbf29ce484222325U;
    for (const std::uint8_t byte : text) hash = (hash ^ byte) * 0x100000001b3U;
    Signature signature{};
    store_be(signature.data(), hash);
    store_be(&signature[8], signer.packed());
    return signature;
}

inline Bytes signed_by(Address signer, Statement kind, const Bytes& body) {
    return Writer().bytes(body).bytes(signature_of(signer, signed_text(kind, body))).take();
}

inline Bytes record_by(Address signer, Address origin, std::uint64_t sequence, const std::vector<Address>& neighbours) {
    std::vector<ListedLink> links(neighbours.size());
    std::ranges::transform(neighbours, links.begin(), [](Address to) { return ListedLink{to, Cost{1}}; });
    return signed_by(signer, Statement::record, record_body(origin, 0, 1, Sequence{sequence}, link_fields(links)));
}

/// Members are the hosts below 100 of the groups below 100.
class Bench : public Host {
public:
    Bench() {
        router.link_up(now, peer, {});
        say({});
    }

    Signature sign(ByteView message) override {
        ++signed_count;
        return signature_of(us, message);
    }
    Verdict verify(Address signer, ByteView message, const Signature& signature) override {
        if (signer.host >= 100 || signer.group >= Group{100}) return Verdict::unknown_signer;
        ++verified;
        return signature == signature_of(signer, message) ? Verdict::valid : Verdict::invalid;
    }
    void send(Address neighbour, ByteView message) override {
        EXPECT_LE(message.size(), max_message);
        sent.push_back(to_bytes(message));
        const Message parsed = parse_message(message).value();
        EXPECT_EQ(parsed.unreadable, 0);
        const Header told = parsed.header.value();
        incarnations[neighbour] = told.sender;
        if (neighbour != peer) return;
        if (told.sender != header.receiver) header = {.sender = header.sender, .receiver = told.sender};
        if (acknowledges && told.receiver == header.sender && told.number == header.received + 1) ++header.received;
    }
    void suspect(Address /*neighbour*/) override {}

    void run_for(Duration duration) {
        const Time end = now + duration;
        while (router.deadline() <= end) router.handle_timeout(now = std::max(now, router.deadline()));
        now = end;
    }

    /// The peer's next message.
    Bytes compose(const std::vector<Item>& items) {
        if (header.receiver != 0) ++header.number;
        Writer out;
        write(out, header);
        for (const Item& item : items) write(out, item);
        return out.take();
    }

    void say(const std::vector<Item>& items) {
        EXPECT_TRUE(router.handle_message(now, peer, compose(items)));
        run_for(10ms);
    }
    /// A second neighbour, `third`, which never acknowledges anything.
    void link_to_third() {
        router.link_up(now, third, {});
        run_for(10ms);
    }
    void say_as_third(const std::vector<Item>& items) {
        Writer out;
        write(out, Header{.sender = 5, .receiver = incarnations[third], .number = ++said_by_third});
        for (const Item& item : items) write(out, item);
        router.handle_message(now, third, out.view());
        run_for(5ms);
    }

    void say_record(const Bytes& record) { say({parse_record(record).value()}); }
    void say_claim(Address signer, const Claim& claim, std::uint32_t cost = 0) {
        say({LandmarkUpdate{{Cost{cost}, 0}, claim, signed_by(signer, Statement::claim, claim_body(claim))}});
    }
    void say_registration(Address signer, const Registration& registration) {
        say({DrifterUpdate{
            {Cost{5}, 5}, registration, signed_by(signer, Statement::registration, registration_body(registration))}});
    }

    /// The last item of this kind that the router has sent.
    template <typename T>
    [[nodiscard]] std::optional<T> last() const {
        std::optional<T> found;
        for (const Bytes& message : sent) {
            const Message parsed = parse_message(message).value();
            for (const Item& item : parsed.items) {
                if (const T* match = std::get_if<T>(&item)) found = *match;
            }
        }
        return found;
    }

    Time now{};
    SeededRandom random{1};
    Header header{.sender = 7};
    std::map<Address, std::uint32_t> incarnations;  ///< The router's, on each link.
    bool acknowledges = true;
    std::uint64_t said_by_third = 0;
    std::vector<Bytes> sent;
    int signed_count = 0;
    int verified = 0;
    Router router{us, {}, *this, random, now};
};

}  // namespace shoal::routing::test
