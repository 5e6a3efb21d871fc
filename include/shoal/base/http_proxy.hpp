#pragma once

#include <string>

#include "shoal/base/host_port.hpp"

namespace shoal {

/// An HTTP proxy that takes CONNECT.
struct HttpProxy {
    HostPort place;
    std::string credentials;  ///< "USER:PASSWORD", or empty. No output may hold it.
    std::string exceptions;   ///< Hosts that it is not used for, as in `no_proxy`.

    /// "http://[USER[:PASSWORD]@]HOST[:PORT]". The error gives only the cause, and nothing of the text.
    static Result<HttpProxy> parse(std::string_view url);

    /// By its name, or its address as text.
    [[nodiscard]] bool serves(std::string_view host) const;
    /// With the password, for storing.
    [[nodiscard]] std::string secret_url() const;

    friend bool operator==(const HttpProxy&, const HttpProxy&) = default;
};

}  // namespace shoal
