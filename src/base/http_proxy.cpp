#include "shoal/base/http_proxy.hpp"

#include <algorithm>
#include <cctype>

#include "shoal/base/ip.hpp"
#include "shoal/base/text.hpp"

namespace shoal {
namespace {

constexpr std::size_t max_proxy_url = 1024;

/// A percent sign that begins no escape stands for itself, as people paste passwords as they are.
std::string percent_decoded(std::string_view text) {
    std::string plain;
    for (std::size_t at = 0; at < text.size(); ++at) {
        const auto escaped = text[at] == '%' ? from_hex(to_lower(text.substr(at + 1, 2))) : std::nullopt;
        const bool whole = escaped && escaped->size() == 1;
        plain += whole ? static_cast<char>(escaped->front()) : text[at];
        if (whole) at += 2;
    }
    return plain;
}

/// An entry of `no_proxy` is "*", an address, a network, or a domain with all that is under it.
bool exception_covers(std::string_view entry, std::string_view host) {
    if (entry == "*") return true;
    if (const auto ip = Ip::parse(host)) {
        const auto network = Prefix::parse(entry);
        return network ? network->contains(*ip) : Ip::parse(entry) == ip;
    }
    entry.remove_prefix(std::min(entry.find_first_not_of("*."), entry.size()));
    if (entry.ends_with('.')) entry.remove_suffix(1);
    if (host.ends_with('.')) host.remove_suffix(1);
    return fmt::format(".{}", host).ends_with("." + to_lower(entry));
}

}  // namespace

Result<HttpProxy> HttpProxy::parse(std::string_view url) {
    if (url.size() > max_proxy_url) return fail("it is longer than {} characters", max_proxy_url);
    if (const std::size_t end = url.find("://"); end != std::string_view::npos) {
        if (to_lower(url.substr(0, end)) != "http")
            return fail("only a proxy whose URL begins with http:// can be used");
        url.remove_prefix(end + 3);
    }
    HttpProxy proxy;
    if (const std::size_t at = url.rfind('@'); at != std::string_view::npos) {
        proxy.credentials = percent_decoded(url.substr(0, at));
        if (!proxy.credentials.contains(':')) proxy.credentials += ':';
        url.remove_prefix(at + 1);
    }
    if (url.ends_with('/')) url.remove_suffix(1);
    auto place = HostPort::parse(url, 80);
    if (!place) return fail(place);
    proxy.place = std::move(*place);
    return proxy;
}

bool HttpProxy::serves(std::string_view host) const {
    for (std::size_t at = 0; (at = exceptions.find_first_not_of(", ", at)) != std::string::npos;) {
        const std::size_t stop = exceptions.find_first_of(", ", at);
        if (exception_covers(std::string_view(exceptions).substr(at, stop - at), host)) return false;
        at = stop;
    }
    return true;
}

std::string HttpProxy::secret_url() const {
    std::string escaped;
    for (const char letter : credentials) {
        const auto code = static_cast<std::uint8_t>(letter);
        const bool plain = std::isalnum(code) != 0 || std::string_view(":-._~").contains(letter);
        escaped += plain ? std::string(1, letter) : fmt::format("%{:02X}", code);
    }
    return fmt::format("http://{}{}{}", escaped, escaped.empty() ? "" : "@", to_string(place));
}

}  // namespace shoal
