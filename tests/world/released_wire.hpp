// What passes between a world and a release's node, which lies in a shared object. Each side compiles this
// against its own version of Shoal, so only bytes may cross.
#pragma once

#include "shoal/base/datagram.hpp"
#include "shoal/base/time.hpp"
#include "shoal/base/wire.hpp"

/// Makes a call into `*node`, which `start` sets and `stop` clears. The reply lasts until the next call.
extern "C" const std::uint8_t* shoal_released_call(void** node, const std::uint8_t* request, std::size_t request_size,
                                                   std::size_t* reply_size);

namespace shoal::test::released {

/// A request is one of these, the time, and the arguments.
enum class Call : std::uint8_t {
    start,  ///< A seed for randomness, the member's key, the roster and the settings.
    stop,
    datagram,
    packet,
    timeout,
    contacts,
    interfaces,
    peers,
    roster,
};

/// A reply is the next deadline, and any number of these.
enum class Event : std::uint8_t { datagram, packet, line, records, contacts };

inline void write_time(Writer& writer, Time time) {
    writer.u64(static_cast<std::uint64_t>(time.time_since_epoch().count()));
}

inline Time read_time(Reader& reader) {
    return Time(Duration(static_cast<Duration::rep>(reader.u64())));
}

/// The releases number their transports: 0 is UDP, 1 TCP that this end dialled, and 2 TCP that it accepted.
inline void write_path(Writer& writer, const Path& path) {
    auto transport = static_cast<std::uint8_t>(path.transport);
#ifndef SHOAL_RELEASED
    if (!path.can_be_dialled()) transport = 2;
#endif
    writer.endpoint(path.remote).ip(path.local).u32(path.interface).u8(transport);
}

inline Path read_path(Reader& reader) {
    Path path{reader.endpoint(), reader.ip(), reader.u32(), static_cast<Transport>(reader.u8())};
#ifndef SHOAL_RELEASED
    if (path.transport == Transport{2})
        path = {path.remote, path.local, path.interface, Transport::tcp, Origin::accepted};
#endif
    return path;
}

}  // namespace shoal::test::released
