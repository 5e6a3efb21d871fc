// Frames inside a WebSocket's binary messages, which are joined into one run of bytes.
#pragma once

#include <boost/beast/websocket/stream.hpp>

#include "transport/channel.hpp"

namespace shoal::transport {

namespace http = boost::beast::http;
/// Without compression.
using WebSocket = boost::beast::websocket::stream<Channel, false>;

/// With the limits that both ends keep to, and headers that name no software.
std::shared_ptr<WebSocket> make_websocket(TcpSocket socket);

class WebSocketStream : public Stream {
public:
    /// Without a socket, frames wait until a subclass calls `opened`.
    WebSocketStream(Streams& table, const Path& path, std::shared_ptr<WebSocket> socket = {})
        : Stream(table, path), socket_(std::move(socket)) {}

    void start() override { opened(socket_, path().remote.ip); }
    void flush() override;
    [[nodiscard]] bool is_open() const override { return socket_ != nullptr; }

protected:
    void opened(std::shared_ptr<WebSocket> socket, const Ip& remote);
    void close_socket() override;

private:
    void read();

    std::shared_ptr<WebSocket> socket_;
    Bytes incoming_;
};

}  // namespace shoal::transport
