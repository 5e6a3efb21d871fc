// Takes the connections that may be WebSockets. To anything else that speaks HTTP it is a web server with no pages.
#pragma once

#include "shoal/link/fair_limit.hpp"
#include "transport/stream.hpp"

namespace shoal::transport {

/// The client that the nearest reverse proxy has named, given the last X-Forwarded-For header.
std::optional<Ip> forwarded_client(std::string_view header);

class WebServer {
public:
    explicit WebServer(os::Loop& loop) : loop_(loop) {}

    /// The stream gives its place to another once the caller has shown what it speaks.
    std::shared_ptr<Stream> accept(Streams& table, Listener::Kind kind, Path path, TcpSocket socket);

private:
    class Caller;

    os::Loop& loop_;
    /// A TLS handshake takes about half a millisecond of the packet thread.
    link::FairLimit each_site_{crypto::system_random(), {50ms, 64}};
    RateLimit all_sites_{5ms, 256};
};

}  // namespace shoal::transport
