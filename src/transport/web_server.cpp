#include "transport/web_server.hpp"

#include <boost/asio/read.hpp>
#include <boost/asio/write.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/read.hpp>

#include "transport/tcp_stream.hpp"
#include "transport/websocket_stream.hpp"

namespace shoal::transport {
namespace {

using Request = http::request<http::empty_body>;

/// A TLS handshake record begins 22, 3 and at most 4. As a frame, that would be a gated datagram of 5,635 bytes.
constexpr std::size_t telling_bytes = 3;

bool begins_tls(ByteView first) {
    return first[0] == 22 && first[1] == 3 && first[2] <= 4;
}

/// Beast would explain any other request in words of its own, which name it.
bool asks_for_websocket(const Request& request) {
    constexpr std::size_t key_size = 24;
    return boost::beast::websocket::is_upgrade(request) && request.version() == 11 &&
           request.count(http::field::host) != 0 && request[http::field::sec_websocket_version] == "13" &&
           request[http::field::sec_websocket_key].size() == key_size;
}

std::string error_page(std::string_view status, bool with_body) {
    const std::string body = fmt::format("<html><body><h1>{}</h1></body></html>\n", status);
    return fmt::format(
        "HTTP/1.1 {}\r\nServer: httpd\r\nContent-Type: text/html\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{}",
        status, body.size(), with_body ? body : "");
}

}  // namespace

std::optional<Ip> forwarded_client(std::string_view header) {
    // Whatever comes before the last entry is the client's own claim.
    header = header.substr(header.find_last_of(", \t") + 1);
    const auto with_port = Endpoint::parse(header);
    const auto ip = with_port ? std::optional(with_port->ip) : Ip::parse(header);
    return ip && !ip->is_unspecified() && !ip->is_multicast() ? ip : std::nullopt;
}

class WebServer::Caller final : public Stream {
public:
    Caller(WebServer& server, Streams& table, Listener::Kind kind, const Path& path, TcpSocket socket)
        : Stream(table, path), server_(server), kind_(kind), socket_(std::move(socket)) {}

    void start() override {
        set_route(socket_, path().remote.ip);
        os::spawn(server_.loop_, serve(share(this)));
    }
    /// Nothing is sent to a caller that has yet to say anything.
    void flush() override {}
    [[nodiscard]] bool is_open() const override { return false; }

private:
    static asio::awaitable<void> serve(std::shared_ptr<Caller> self) {
        if (self->closed()) co_return;
        const bool speaks_http = co_await self->start_http();
        if (speaks_http && !self->closed()) co_await self->answer_request();
        if (!self->closed() && self->web_ && self->web_->next_layer().flooded()) self->end_as_malformed();
        self->end();
    }

    asio::awaitable<bool> start_http() {
        if (kind_ == Listener::Kind::behind_proxy) {
            web_ = make_websocket(std::move(socket_));
            co_return true;
        }
        Bytes first(telling_bytes);
        ErrorCode error;
        co_await asio::async_read(socket_, asio::buffer(first), os::into(error));
        if (error || closed()) co_return false;
        if (!begins_tls(first)) {
            Path plain = path();
            plain.transport = Transport::tcp;
            give_way_to(std::make_shared<TcpStream>(table(), plain, std::move(socket_)), first);
            co_return false;
        }
        const Time now = os::now();
        if (!server_.each_site_.allow(now, Prefix::site(path().remote.ip).ip.bytes) || !server_.all_sites_.allow(now)) {
            ++counters().tls_refused;
            co_return false;
        }
        web_ = make_websocket(std::move(socket_));
        error = co_await web_->next_layer().start_tls_server(first);
        co_return !error;
    }

    asio::awaitable<void> answer_request() {
        Channel& channel = web_->next_layer();
        boost::beast::flat_buffer buffer;
        http::request_parser<http::empty_body> parser;
        ErrorCode error;
        co_await http::async_read_header(channel, buffer, parser, os::into(error));
        if (closed()) co_return;
        const Request& request = parser.get();
        if (error || !asks_for_websocket(request)) {
            ++counters().pages_refused;
            const std::string page =
                error_page(error ? "400 Bad Request" : "404 Not Found", request.method() != http::verb::head);
            co_await asio::async_write(channel, asio::buffer(page), os::into(error));
            co_await channel.shut_down();
            co_return;
        }
        co_await web_->async_accept(request, os::into(error));
        if (!error && !closed())
            give_way_to(std::make_shared<WebSocketStream>(table(), path_of(request), std::move(web_)));
    }

    [[nodiscard]] Path path_of(const Request& request) const {
        Path found = path();
        if (kind_ != Listener::Kind::behind_proxy) return found;
        for (auto [field, end] = request.equal_range("X-Forwarded-For"); field != end; ++field) {
            const std::string_view header(field->value().data(), field->value().size());
            found.remote.ip = forwarded_client(header).value_or(path().remote.ip);
        }
        return found;
    }

    void close_socket() override { os::close_quietly(web_ ? web_->next_layer().next_layer() : socket_); }

    WebServer& server_;
    Listener::Kind kind_;
    TcpSocket socket_;
    std::shared_ptr<WebSocket> web_;
};

std::shared_ptr<Stream> WebServer::accept(Streams& table, Listener::Kind kind, Path path, TcpSocket socket) {
    path.transport = Transport::wss;
    if (kind == Listener::Kind::behind_proxy) path.origin = Origin::forwarded;
    return std::make_shared<Caller>(*this, table, kind, path, std::move(socket));
}

}  // namespace shoal::transport
