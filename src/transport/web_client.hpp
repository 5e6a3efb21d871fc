// Dials WebSockets over TLS, directly and through an HTTP proxy.
#pragma once

#include "transport/stream.hpp"

namespace shoal::transport {

class WebClient {
public:
    WebClient(os::Loop& loop, os::Dialler dialler) : loop_(loop), dialler_(std::move(dialler)) {}

    std::shared_ptr<Stream> dial(Streams& table, const Path& path);
    /// Says whether that is a change.
    bool set_proxy(const std::optional<Proxy>& proxy);

    [[nodiscard]] const std::string& proxy_problem() const { return proxy_problem_; }

private:
    class Dialled;

    os::Loop& loop_;
    os::Dialler dialler_;
    std::optional<Proxy> proxy_;
    std::string proxy_problem_;
};

}  // namespace shoal::transport
