// Decides which initiations are worth a Diffie-Hellman. Under load a sender must first show that it can hear us.
#pragma once

#include "shoal/link/fair_limit.hpp"
#include "shoal/link/handshake_wire.hpp"

namespace shoal::link {

class Cookies {
public:
    enum class Verdict : std::uint8_t { answer, send_cookie, ignore };

    explicit Cookies(Random& random);

    Verdict judge(Time now, const Way& from, const crypto::Mac& cookie);
    /// Good from `from` for one to two minutes.
    [[nodiscard]] crypto::Mac issue(Time now, const Way& from) const;

private:
    crypto::Key secret_;
    /// An answer costs about 0.2 ms, so unproven senders get under 1% of a core.
    RateLimit unproven_{50ms, 64};
    FairLimit proven_;
};

}  // namespace shoal::link
