// As much HTTP as UPnP needs, through Beast. libminiupnpc's own client blocks, bounds neither the size of an answer nor
// the time that it takes, and its sockets cannot be marked.
#pragma once

#include "host/port_mapping/gateway_client.hpp"
//
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/string_body.hpp>

namespace shoal::host {

/// On the gateway.
struct HttpUrl {
    std::uint16_t port = 80;
    std::string path;
};

/// The host is left out, as a router may call itself by a name or by another of its addresses, and no other host is to
/// be asked. A relative URL is taken from `base`.
std::optional<HttpUrl> url_on_gateway(std::string_view url, const std::optional<HttpUrl>& base = {});

/// Where an answer to an SSDP search says that a gateway is described. Empty if it is no such answer.
std::string ssdp_location(std::string_view datagram);

struct HttpResponse {
    unsigned status = 0;
    std::string body;
};

class HttpReader {
public:
    /// Nothing while more is needed. An empty piece is the end of the stream.
    std::optional<GatewayAnswer<HttpResponse>> read(std::string_view piece);

private:
    boost::beast::http::response_parser<boost::beast::http::string_body> parser_;
    std::string unparsed_;
    std::size_t total_ = 0;
};

/// A GET, or a POST of the `body` if there is a `soap_action`. Redirections are not followed.
asio::awaitable<GatewayAnswer<HttpResponse>> ask_http(GatewayClient& client, HttpUrl url, std::string soap_action,
                                                      std::string body);

}  // namespace shoal::host
