// The bytes under HTTP and WebSocket: a TCP connection, on which TLS may be started.
#pragma once

#include <boost/asio/ssl/stream.hpp>
#include <boost/beast/core/role.hpp>

#include "shoal/base/rate_limit.hpp"
#include "transport/stream.hpp"

namespace shoal::transport {

/// It is one of Asio's streams. Handlers lose their types here, so that Beast is compiled once, and not for each
/// layer below it.
class Channel {
public:
    using executor_type = TcpSocket::executor_type;

    explicit Channel(TcpSocket socket) : socket_(std::move(socket)) {}
    Channel(Channel&&) = delete;

    /// TLS is only a wrapper that networks let through. Noise inside it authenticates, so any certificate will do.
    /// `host` is a name, or empty.
    asio::awaitable<ErrorCode> start_tls_client(std::string host);
    /// With a certificate that this process has signed itself. `first` has been read from the socket already.
    asio::awaitable<ErrorCode> start_tls_server(Bytes first);
    /// Ends this direction, and waits for the other end to do the same. Closing would reset the connection, and might
    /// lose what has been written.
    asio::awaitable<void> shut_down();
    /// Until this is called, reading fails once more has come than any handshake needs.
    void lift_limit() { may_read_.reset(); }
    /// Reading fails unless the next bytes begin an answer with the status 101, which has no body. Beast would read
    /// any other to its end, and Boost 1.74 asks for as much memory as the answer claims to need.
    void require_upgrade() { status_line_.emplace(); }
    /// The status of that answer; 0 if none has come.
    [[nodiscard]] unsigned status() const { return status_; }
    /// For each message that costs work and carries no data, such as a ping. A run of them closes the socket.
    void count_control_message();
    [[nodiscard]] bool flooded() const { return flooded_; }

    executor_type get_executor() { return socket_.get_executor(); }
    TcpSocket& next_layer() { return socket_; }

    template <typename Buffers, typename Handler>
    void async_read_some(const Buffers& buffers, Handler&& handler) {
        asio::mutable_buffer first;
        for (auto at = asio::buffer_sequence_begin(buffers); at != asio::buffer_sequence_end(buffers); ++at) {
            if (first.size() == 0) first = *at;
        }
        read(first, erased(std::forward<Handler>(handler)));
    }

    /// A header and its payload are gathered, or each would be a TLS record and a segment of its own.
    template <typename Buffers, typename Handler>
    void async_write_some(const Buffers& buffers, Handler&& handler) {
        gathered_.resize(std::min(asio::buffer_size(buffers), largest_record));
        asio::buffer_copy(asio::buffer(gathered_), buffers);
        write_gathered(erased(std::forward<Handler>(handler)));
    }

    /// Beast calls this after a WebSocket's last frame. The stream's owner closes the socket.
    template <typename Handler>
    friend void async_teardown(boost::beast::role_type /*role*/, Channel& channel, Handler&& handler) {
        asio::post(channel.get_executor(),
                   [ended = std::forward<Handler>(handler)]() mutable { std::move(ended)(ErrorCode()); });
    }

    static constexpr std::size_t largest_record = 16384;

private:
    using Done = std::move_only_function<void(ErrorCode, std::size_t)>;

    template <typename Handler>
    static Done erased(Handler handler) {
        auto held = std::allocate_shared<Handler>(os::HandlerAllocator<Handler>(), std::move(handler));
        return [held = std::move(held)](ErrorCode error, std::size_t count) { std::move (*held)(error, count); };
    }

    void start_tls(asio::ssl::context& context);
    /// False if what has come is not to be passed on.
    bool admit(std::string_view bytes);
    void read(asio::mutable_buffer into, Done done);
    void write_gathered(Done done);

    TcpSocket socket_;
    std::optional<asio::ssl::stream<TcpSocket&>> tls_;
    Bytes gathered_;
    std::optional<std::size_t> may_read_ = 32768;
    std::optional<std::string> status_line_;  ///< Its start, until that has the status.
    unsigned status_ = 0;
    RateLimit control_messages_{100ms, 32};
    bool flooded_ = false;
};

}  // namespace shoal::transport
