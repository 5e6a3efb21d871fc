#include "transport/web_client.hpp"

#include <openssl/evp.h>

#include <boost/asio/write.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/read.hpp>
#include <ranges>

#include "shoal/base/way_in.hpp"
#include "transport/websocket_stream.hpp"

namespace shoal::transport {
namespace {

/// Of a proxy's addresses, so many are tried at once.
constexpr std::size_t max_proxy_addresses = 3;

std::string base64(std::string_view text) {
    Bytes encoded(4 * (text.size() / 3 + 1) + 1);
    const int size = EVP_EncodeBlock(encoded.data(), as_bytes(text).data(), static_cast<int>(text.size()));
    return std::string(as_text(ByteView(encoded).first(static_cast<std::size_t>(size))));
}

HostPort server_of(const Path& path) {
    return {path.name.host().empty() ? to_string(path.remote.ip) : std::string(path.name.host()), path.remote.port};
}

// Each of these steps gives why it failed, or nothing.

asio::awaitable<std::string> await_connection(TcpSocket& socket) {
    // Writing nothing waits for the connection, and fails as that does.
    ErrorCode error;
    co_await socket.async_wait(TcpSocket::wait_write, os::into(error));
    if (!error && send(socket.native_handle(), "", 0, MSG_NOSIGNAL) < 0)
        error.assign(errno, boost::system::system_category());
    co_return error ? fmt::format("takes no connection ({})", error.message()) : std::string();
}

/// RFC 9110, section 9.3.6.
asio::awaitable<std::string> ask_proxy(Channel& channel, std::string server, std::string credentials) {
    std::string request = fmt::format("CONNECT {0} HTTP/1.1\r\nHost: {0}\r\n", server);
    if (!credentials.empty()) request += fmt::format("Proxy-Authorization: Basic {}\r\n", base64(credentials));
    request += "\r\n";
    ErrorCode error;
    co_await asio::async_write(channel, asio::buffer(request), os::into(error));
    boost::beast::flat_buffer buffer;
    unsigned status = 100;
    // Interim answers are passed over.
    while (!error && status / 100 == 1) {
        http::response_parser<http::empty_body> answer;
        answer.skip(true);
        co_await http::async_read_header(channel, buffer, answer, os::into(error));
        status = answer.get().result_int();
    }
    if (error) co_return fmt::format("does not answer as an HTTP proxy ({})", error.message());
    if (status / 100 == 2) co_return std::string();
    if (status != 407) co_return fmt::format("will not connect to {} (status {})", server, status);
    co_return std::string(credentials.empty() ? "wants a user name and a password"
                                              : "refuses the user name and the password");
}

asio::awaitable<std::string> upgrade(WebSocket& socket, Path path) {
    const std::string name(path.name.host());
    ErrorCode error = co_await socket.next_layer().start_tls_client(name);
    if (error) co_return fmt::format("does not speak TLS ({})", error.message());
    const std::string host = https_authority(server_of(path));
    const std::string target(path.name.target());
    socket.next_layer().require_upgrade();
    co_await socket.async_handshake(host, target, os::into(error));
    if (!error) co_return std::string();
    const unsigned status = socket.next_layer().status();
    co_return fmt::format("opens no WebSocket at {} ({})", target,
                          status == 0 || status == 101 ? error.message() : fmt::format("status {}", status));
}

}  // namespace

/// The direct way and the proxy are tried at once, so that a laptop need not be told when it has left the office.
class WebClient::Dialled final : public WebSocketStream {
public:
    Dialled(WebClient& client, Streams& table, const Path& path) : WebSocketStream(table, path), client_(client) {}

    void start() override {
        if (!path().remote.ip.is_unspecified()) attempt(path(), nullptr);
        if (const auto& proxy = client_.proxy_; proxy && proxy->settings.serves(server_of(path()).host)) {
            for (const Endpoint& endpoint : proxy->endpoints | std::views::take(max_proxy_addresses))
                attempt({endpoint}, &proxy->settings);
        }
        if (attempts_.empty()) end();
    }

    [[nodiscard]] bool is_proxied() const override { return proxied_; }

private:
    struct Attempt {
        std::shared_ptr<WebSocket> socket;
        Ip first_hop;
        std::optional<HttpProxy> proxy;
    };

    void attempt(const Path& first_hop, const HttpProxy* proxy) {
        os::Descriptor dialled = client_.dialler_.dial(first_hop);
        if (!dialled && errno == EADDRNOTAVAIL) dialled = client_.dialler_.dial_from_any_port(first_hop);
        Attempt attempt{.first_hop = first_hop.remote.ip, .proxy = proxy ? std::optional(*proxy) : std::nullopt};
        if (!dialled) return first_hop_failed(attempt, fmt::format("cannot be reached ({})", std::strerror(errno)));
        TcpSocket socket(client_.loop_);
        if (!os::adopt(socket, std::move(dialled), asio::ip::tcp::v6())) return;
        set_route(socket, attempt.first_hop);
        attempt.socket = attempts_.emplace_back(make_websocket(std::move(socket)));
        os::spawn(client_.loop_, open(share(this), std::move(attempt)));
    }

    static asio::awaitable<void> open(std::shared_ptr<Dialled> self, Attempt attempt) {
        Channel& channel = attempt.socket->next_layer();
        std::string why = co_await await_connection(channel.next_layer());
        const std::string server = to_string(server_of(self->path()));
        if (why.empty() && attempt.proxy) why = co_await ask_proxy(channel, server, attempt.proxy->credentials);
        if (self->closed() || self->is_open()) co_return;
        if (!why.empty()) {
            self->first_hop_failed(attempt, why);
        } else {
            if (attempt.proxy) self->client_.proxy_problem_.clear();
            why = co_await upgrade(*attempt.socket, self->path());
            if (self->closed() || self->is_open()) co_return;
            if (!why.empty()) self->failed(fmt::format("{} {}", server, why), true);
        }
        std::erase(self->attempts_, attempt.socket);
        if (why.empty()) co_return self->succeeded(attempt);
        if (self->attempts_.empty()) self->end();
    }

    void succeeded(const Attempt& attempt) {
        close_attempts();
        proxied_ = attempt.proxy.has_value();
        opened(attempt.socket, attempt.first_hop);
    }

    void first_hop_failed(const Attempt& attempt, const std::string& why) {
        if (!attempt.proxy) return failed(fmt::format("{} {}", to_string(server_of(path())), why), false);
        client_.proxy_problem_ = fmt::format("the proxy {} {}", to_string(attempt.proxy->place), why);
        failed(client_.proxy_problem_, true);
    }

    /// That the server cannot be reached directly is to be expected beside a proxy, and so hides no `telling` cause.
    void failed(const std::string& why, bool telling) {
        if (telling || !told_) note_failure(why);
        told_ = told_ || telling;
    }

    void close_attempts() {
        for (const auto& socket : std::exchange(attempts_, {})) os::close_quietly(socket->next_layer().next_layer());
    }

    void close_socket() override {
        close_attempts();
        WebSocketStream::close_socket();
    }

    WebClient& client_;
    std::vector<std::shared_ptr<WebSocket>> attempts_;
    bool proxied_ = false;
    bool told_ = false;
};

std::shared_ptr<Stream> WebClient::dial(Streams& table, const Path& path) {
    return std::make_shared<Dialled>(*this, table, path);
}

bool WebClient::set_proxy(const std::optional<Proxy>& proxy) {
    if (std::exchange(proxy_, proxy) == proxy) return false;
    proxy_problem_.clear();
    return true;
}

}  // namespace shoal::transport
