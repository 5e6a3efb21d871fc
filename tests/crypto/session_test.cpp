#include "shoal/crypto/session.hpp"

#include <gtest/gtest.h>

#include <set>

namespace shoal::crypto {
namespace {

TEST(Sessions, OpenOnlyWhatThePeerSealedAndOnlyOnce) {
    for (const Cipher cipher : {Cipher::chacha20_poly1305, Cipher::aes256_gcm}) {
        if (cipher == Cipher::aes256_gcm && !aes_available()) continue;
        SeededRandom random(1);
        const Key out = Key::generate(random);
        const Key back = Key::generate(random);
        Session ours(cipher, out, back);
        Session theirs(cipher, back, out);
        for (const std::size_t size : {0U, 1U, 15U, 16U, 17U, 127U, 128U, 1360U}) {
            Bytes plain(size + tag_size);
            random.fill(plain);
            Bytes sealed = plain;
            const std::uint32_t counter = ours.counter();
            ours.seal(as_bytes("header"), sealed);
            const auto open = [&sealed](Session& session, std::uint32_t as, std::string_view header) {
                Bytes copy = sealed;
                return session.open(as, as_bytes(header), copy);
            };
            EXPECT_EQ(open(ours, counter, "header"), Session::Opened::forged);
            EXPECT_EQ(open(theirs, counter, "HEADER"), Session::Opened::forged);
            EXPECT_EQ(open(theirs, counter + 50000, "header"), Session::Opened::forged);

            Bytes opened = sealed;
            ASSERT_EQ(theirs.open(counter, as_bytes("header"), opened), Session::Opened::yes);
            EXPECT_TRUE(std::ranges::equal(ByteView(opened).first(size), ByteView(plain).first(size)));
            EXPECT_EQ(open(theirs, counter, "header"), Session::Opened::replayed);
        }
    }
}

TEST(ReplayWindows, AgreeWithASetOfAllCountersEverSeen) {
    static_assert(ReplayWindow::reach >= 8000);
    for (std::uint64_t seed = 1; seed <= 10; ++seed) {
        SeededRandom random(seed);
        ReplayWindow window;
        std::set<std::uint32_t> seen;
        std::uint32_t newest = 0;
        for (int i = 0; i < 20000; ++i) {
            const auto spread = static_cast<std::uint32_t>(random.below(random.below(50) == 0 ? 20000 : 100));
            const std::uint32_t behind = random.below(2) == 0 ? spread : ReplayWindow::reach + 50 - spread % 100;
            const std::uint32_t counter = random.below(3) == 0 ? newest + spread : newest - std::min(newest, behind);
            const bool fresh = !seen.contains(counter) && counter + ReplayWindow::reach >= newest;
            ASSERT_EQ(window.fresh(counter), fresh) << "seed " << seed << ", counter " << counter;
            if (!fresh) continue;
            window.mark(counter);
            seen.insert(counter);
            newest = std::max(newest, counter);
        }
    }
}

TEST(Keys, SignaturesAndBoxesHoldOnlyForTheirOwnKey) {
    SeededRandom random(1);
    const Key one = Key::generate(random);
    const Key other = Key::generate(random);
    const Signature signature = SigningKey(one).sign(as_bytes("text"));
    EXPECT_TRUE(SigningKey(one).public_key().verify(as_bytes("text"), signature));
    EXPECT_FALSE(SigningKey(one).public_key().verify(as_bytes("test"), signature));
    EXPECT_FALSE(SigningKey(other).public_key().verify(as_bytes("text"), signature));

    const Bytes box = seal_box(DhKey(one).public_key(), as_bytes("text")).value();
    EXPECT_EQ(DhKey(one).open_box(box), to_bytes(as_bytes("text")));
    EXPECT_FALSE(DhKey(other).open_box(box));
    EXPECT_FALSE(seal_box(DhPublic{}, as_bytes("text")));
}

}  // namespace
}  // namespace shoal::crypto
