#pragma once

#include <vector>

#include "shoal/base/rate_limit.hpp"
#include "shoal/crypto/keys.hpp"

namespace shoal::link {

/// A rate limit for each sender, in fixed memory. Senders share buckets by a keyed hash, so none can aim at another's.
class FairLimit {
public:
    FairLimit(Random& random, RateLimit each) : secret_(crypto::Secret<16>::generate(random)), buckets_(64, each) {}

    bool allow(Time now, ByteView sender) {
        return buckets_[crypto::mac(secret_.bytes, {sender})[0] % buckets_.size()].allow(now);
    }

private:
    crypto::Secret<16> secret_;
    std::vector<RateLimit> buckets_;
};

}  // namespace shoal::link
