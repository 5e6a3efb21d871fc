#include "shoal/base/way_in.hpp"

#include <algorithm>

#include "shoal/base/text.hpp"

namespace shoal {
namespace {

constexpr std::size_t max_target = 128;

/// What RFC 3986 allows in a path and a query. It goes into an HTTP request as it is.
bool is_target(std::string_view target) {
    return target.size() <= max_target && std::ranges::all_of(target, [](char letter) {
               return letter > ' ' && letter <= '~' && !std::string_view(R"("#<>[\]^`{|})").contains(letter);
           });
}

}  // namespace

Result<WayIn> WayIn::parse(std::string_view text, std::uint16_t default_port) {
    WayIn way;
    if (const std::size_t end = text.find("://"); end != std::string_view::npos) {
        for (const Transport transport : {Transport::udp, Transport::tcp, Transport::wss}) {
            if (to_lower(text.substr(0, end)) == to_string(transport)) way.transport = transport;
        }
        if (!way.transport)
            return fail(
                R"(give only a host and a port, as in "vps.example.org:7462", or begin with udp://, tcp:// or wss://)");
        text.remove_prefix(end + 3);
        if (const std::size_t slash = text.find('/'); slash != std::string_view::npos) {
            way.target = text.substr(slash);
            text = text.substr(0, slash);
        }
    }
    const bool web = way.transport == Transport::wss;
    if (!web && way.target != "/") return fail("only wss:// takes a path");
    if (!is_target(way.target))
        return fail("the path must be at most {} of the characters that a URL's path may hold", max_target);
    auto place = HostPort::parse(text, web ? https_port : default_port);
    if (!place) return fail(place);
    way.place = std::move(*place);
    return way;
}

std::string https_authority(const HostPort& place) {
    std::string text = to_string(place);
    if (place.port == https_port) text.resize(text.rfind(':'));
    return text;
}

std::string to_string(const WayIn& way) {
    if (!way.transport) return to_string(way.place);
    const std::string place = way.transport == Transport::wss ? https_authority(way.place) : to_string(way.place);
    return fmt::format("{}://{}{}", to_string(*way.transport), place, way.target == "/" ? "" : way.target);
}

}  // namespace shoal
