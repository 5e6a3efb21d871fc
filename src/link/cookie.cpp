#include "shoal/link/cookie.hpp"

namespace shoal::link {
namespace {

constexpr Duration cookie_period = 1min;
constexpr std::size_t proven_buckets = 64;
/// Enough for an office that starts up behind one NAT.
constexpr RateLimit proven_rate(50ms, 64);

}  // namespace

Cookies::Cookies(Random& random) : secret_(crypto::Key::generate(random)), proven_(proven_buckets, proven_rate) {}

Cookies::Verdict Cookies::judge(Time now, const Way& from, const crypto::Mac& cookie) {
    const bool proven = cookie != crypto::Mac{} && (crypto::equal(cookie, issue(now, from)) ||
                                                    crypto::equal(cookie, issue(now - cookie_period, from)));
    if (proven) return limit_of(from).allow(now) ? Verdict::answer : Verdict::ignore;
    return unproven_.allow(now) ? Verdict::answer : Verdict::send_cookie;
}

crypto::Mac Cookies::issue(Time now, const Way& from) const {
    const auto period = static_cast<std::uint64_t>(now.time_since_epoch() / cookie_period);
    return crypto::mac(secret_.bytes, {Writer().u64(period).endpoint(from.path.remote).address(from.member).view()});
}

RateLimit& Cookies::limit_of(const Way& from) {
    // Whoever has one IPv6 address has its whole /64.
    const Ip& ip = from.path.remote.ip;
    const bool whole = ip.is_v4() || ip.is_link_local();
    const Ip source = whole ? ip : Prefix{ip, 64}.network().ip;
    return proven_[crypto::mac(secret_.bytes, {Writer().ip(source).address(from.member).view()})[0] % proven_buckets];
}

}  // namespace shoal::link
