#include "host/port_mapping/http.hpp"

#include <algorithm>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/write.hpp>
#include <sstream>

#include "shoal/base/host_port.hpp"
#include "shoal/base/text.hpp"

namespace shoal::host {
namespace {

namespace http = boost::beast::http;

/// Routers describe themselves in 2 to 20 KiB.
constexpr std::size_t max_http_response = 65536;
constexpr std::size_t max_url = 256;

std::string encode_request(const Ip& gateway, const HttpUrl& url, const std::string& soap_action, std::string body) {
    http::request<http::string_body> request(soap_action.empty() ? http::verb::get : http::verb::post, url.path, 11);
    request.set(http::field::host, to_string(Endpoint{gateway, url.port}));
    request.keep_alive(false);
    if (!soap_action.empty()) {
        request.set(http::field::content_type, R"(text/xml; charset="utf-8")");
        request.set("SOAPAction", fmt::format(R"("{}")", soap_action));
        request.body() = std::move(body);
        request.prepare_payload();
    }
    std::ostringstream text;
    text << request;
    return text.str();
}

}  // namespace

std::optional<HttpUrl> url_on_gateway(std::string_view url, const std::optional<HttpUrl>& base) {
    constexpr std::string_view scheme = "http://";
    const bool visible = std::ranges::all_of(url, [](char letter) { return letter > ' ' && letter <= '~'; });
    if (url.empty() || url.size() > max_url || !visible) return std::nullopt;
    if (!to_lower(url).starts_with(scheme)) {
        if (!base || url.contains("://") || url.starts_with("//")) return std::nullopt;
        return HttpUrl{base->port, fmt::format("{}{}", url.starts_with('/') ? "" : "/", url)};
    }
    url.remove_prefix(scheme.size());
    const std::string_view host = url.substr(0, url.find('/'));
    HttpUrl found{.path = std::string(host == url ? "/" : url.substr(host.size()))};
    if (!host.contains(':') || host.ends_with(']')) return found;
    const auto port = parse_port(host.substr(host.rfind(':') + 1));
    if (!port) return std::nullopt;
    found.port = *port;
    return found;
}

std::string ssdp_location(std::string_view datagram) {
    // Devices leave out carriage returns, and the empty line at the end.
    std::string head;
    for (const char letter : datagram) {
        if (letter == '\n') head += '\r';
        if (letter != '\r') head += letter;
    }
    head += "\r\n\r\n";
    http::response_parser<http::empty_body> parser;
    ErrorCode error;
    parser.put(asio::buffer(head), error);
    if (error) return {};
    // A router's media server may answer every search.
    const std::string target(parser.get()["ST"]);
    if (!target.empty() && !to_lower(target).contains("internetgatewaydevice")) return {};
    return std::string(parser.get()[http::field::location]);
}

std::optional<GatewayAnswer<HttpResponse>> HttpReader::read(std::string_view piece) {
    if (total_ == 0) parser_.body_limit(max_http_response);
    total_ += piece.size();
    // Before it is parsed, as Beast throws on a trailer of this size.
    if (total_ > max_http_response) return mapping_refusal("the router's answer is too long");
    unparsed_ += piece;
    ErrorCode error;
    // The head is parsed apart, as Boost 1.74 otherwise overlooks a length that exceeds the limit.
    while (!error && !unparsed_.empty() && !parser_.is_done())
        unparsed_.erase(0, parser_.put(asio::buffer(unparsed_), error));
    if (piece.empty() && !error && parser_.is_header_done()) parser_.put_eof(error);

    if (error == http::error::body_limit || error == http::error::header_limit)
        return mapping_refusal("the router's answer is too long");
    if (!error && parser_.is_done()) return HttpResponse{parser_.get().result_int(), std::move(parser_.get().body())};
    if (piece.empty()) return no_answer("the router's answer is incomplete");
    if (error && error != http::error::need_more) return no_answer("the router's answer is not HTTP");
    return std::nullopt;
}

asio::awaitable<GatewayAnswer<HttpResponse>> ask_http(GatewayClient& client, HttpUrl url, std::string soap_action,
                                                      std::string body) {
    HttpReader reader;
    std::optional<GatewayAnswer<HttpResponse>> response;
    const GatewayClient::Take take = [&](ByteView piece) {
        response = reader.read(as_text(piece));
        return response.has_value();
    };
    const std::string request = encode_request(client.gateway().ip, url, soap_action, std::move(body));
    const auto asked = co_await client.ask_tcp(url.port, request, take);
    if (!asked) co_return std::unexpected(asked.error());
    co_return std::move(response).value_or(no_answer());
}

}  // namespace shoal::host
