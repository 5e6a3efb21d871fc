#include "shoal/link/cookie.hpp"

namespace shoal::link {
namespace {

constexpr Duration cookie_period = 1min;
/// Enough for an office that starts up behind one NAT.
constexpr RateLimit proven_rate(50ms, 64);

Bytes sender_of(const Way& from) {
    return Writer().prefix(Prefix::site(from.path.remote.ip)).address(from.member).take();
}

}  // namespace

Cookies::Cookies(Random& random) : secret_(crypto::Key::generate(random)), proven_(random, proven_rate) {}

Cookies::Verdict Cookies::judge(Time now, const Way& from, const crypto::Mac& cookie) {
    const bool proven = cookie != crypto::Mac{} && (crypto::equal(cookie, issue(now, from)) ||
                                                    crypto::equal(cookie, issue(now - cookie_period, from)));
    if (proven) return proven_.allow(now, sender_of(from)) ? Verdict::answer : Verdict::ignore;
    return unproven_.allow(now) ? Verdict::answer : Verdict::send_cookie;
}

crypto::Mac Cookies::issue(Time now, const Way& from) const {
    const auto period = static_cast<std::uint64_t>(now.time_since_epoch() / cookie_period);
    return crypto::mac(secret_.bytes, {Writer().u64(period).endpoint(from.path.remote).address(from.member).view()});
}

}  // namespace shoal::link
