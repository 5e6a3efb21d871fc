#include "shoal/host/peer_resolver.hpp"

#include <future>

#include "support/namespace.hpp"
#include "support/run_until.hpp"

namespace shoal::host {
namespace {

/// A name server that tests can change while other threads ask it.
struct FakeDns {
    std::atomic<std::uint32_t> answer = 0;  ///< 0 is a failure.
    std::atomic<int> questions = 0;
    std::promise<void> release;
    std::shared_future<void> released = release.get_future();
};

class Resolving : public testing::Test, protected PeerResolver::Owner {
protected:
    ~Resolving() override { dns_->release.set_value(); }

    void start(std::vector<WayIn> peers, Duration first_retry) {
        resolve_ = [dns = dns_](const std::string& host) -> Result<std::vector<Ip>> {
            if (host == "silent") dns->released.wait();
            const std::uint32_t answer = dns->answer;
            ++dns->questions;
            if (answer == 0) return fail("cannot resolve {}", host);
            return std::vector{Ip::v4(answer), test::ip("2001:db8::1")};
        };
        PeerResolver::Owner& owner = *this;
        names_.emplace(loop_, owner, first_retry);
        names_->configure(std::move(peers), resolve_);
    }

    void peers_resolved(std::vector<mesh::ConfiguredPeer> peers) override {
        known_.clear();
        for (const mesh::ConfiguredPeer& peer : peers) {
            for (const Endpoint& endpoint : peer.endpoints) known_ += to_string(endpoint) + " ";
        }
    }

    std::vector<mesh::UnreachedPeer> unreached() override {
        ++checks_;
        return unreached_;
    }

    bool comes_to_know(std::string_view endpoints) {
        return test::run_until(loop_, [&] { return known_ == endpoints; });
    }

    bool asks_again(int times) {
        return test::run_until(loop_,
                               [&, before = dns_->questions.load()] { return dns_->questions >= before + times; });
    }

    os::Loop loop_;
    std::shared_ptr<FakeDns> dns_ = std::make_shared<FakeDns>();
    PeerResolver::Resolve resolve_;
    std::optional<PeerResolver> names_;
    std::string known_;
    std::vector<mesh::UnreachedPeer> unreached_;
    int checks_ = 0;
};

TEST_F(Resolving, ASilentServerHoldsUpNeitherAddressesNorOtherNames) {
    dns_->answer = 1;
    start({{{"silent", 1}}, {{"192.0.2.1", 2}}, {{"vps", 3}}}, 1h);
    EXPECT_EQ(known_, "192.0.2.1:2 ");
    EXPECT_TRUE(comes_to_know("192.0.2.1:2 0.0.0.1:3 [2001:db8::1]:3 "));
}

TEST_F(Resolving, AFailureIsReportedAndTriedAgain) {
    start({{{"vps", 3}}}, 1ms);
    ASSERT_TRUE(asks_again(3));
    EXPECT_EQ(names_->problems(), std::vector<std::string>{"cannot resolve vps"});
    dns_->answer = 1;
    EXPECT_TRUE(comes_to_know("0.0.0.1:3 [2001:db8::1]:3 "));
    EXPECT_TRUE(names_->problems().empty());
}

TEST_F(Resolving, ANewNetworkBringsANewLookUp) {
    dns_->answer = 1;
    start({{{"vps", 3}}}, 1h);
    ASSERT_TRUE(comes_to_know("0.0.0.1:3 [2001:db8::1]:3 "));
    dns_->answer = 2;
    names_->network_changed();
    EXPECT_TRUE(comes_to_know("0.0.0.2:3 [2001:db8::1]:3 "));
}

TEST_F(Resolving, OnlyAnUnreachedPeerIsLookedUpAgainAndItsLastGoodAnswerIsKept) {
    dns_->answer = 1;
    start({{{"vps", 3}}}, 1ms);
    ASSERT_TRUE(test::run_until(loop_, [&] { return checks_ > 5; }));
    EXPECT_EQ(dns_->questions, 1);

    dns_->answer = 0;
    unreached_ = {{.name = "vps:3"}};
    ASSERT_TRUE(asks_again(3));
    names_->configure({{{"vps", 4}}}, resolve_);
    EXPECT_EQ(known_, "0.0.0.1:4 [2001:db8::1]:4 ");
    dns_->answer = 2;
    EXPECT_TRUE(comes_to_know("0.0.0.2:4 [2001:db8::1]:4 "));
}

}  // namespace
}  // namespace shoal::host
