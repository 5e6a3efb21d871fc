#include "transport/websocket_stream.hpp"

namespace shoal::transport {
namespace {

namespace websocket = boost::beast::websocket;

/// Above what `FrameQueue::front` gives at a time. No message is held whole.
constexpr std::size_t max_websocket_message = std::size_t{256} * 1024;

/// Beast would put its own name and version there.
struct NamelessHeaders {
    void operator()(websocket::request_type& request) const { request.set(http::field::user_agent, "Mozilla/5.0"); }
    void operator()(websocket::response_type& response) const { response.set(http::field::server, "httpd"); }
};

}  // namespace

std::shared_ptr<WebSocket> make_websocket(TcpSocket socket) {
    auto made = std::make_shared<WebSocket>(std::move(socket));
    made->set_option(websocket::stream_base::decorator(NamelessHeaders()));
    made->control_callback([channel = &made->next_layer()](websocket::frame_type, boost::beast::string_view) {
        channel->count_control_message();
    });
    made->binary(true);
    made->auto_fragment(false);
    made->read_message_max(max_websocket_message);
    // A client masks this much at a time, which with a frame's header fills a TLS record.
    made->write_buffer_bytes(Channel::largest_record - 16);
    return made;
}

void WebSocketStream::opened(std::shared_ptr<WebSocket> socket, const Ip& remote) {
    socket_ = std::move(socket);
    socket_->next_layer().lift_limit();
    set_route(socket_->next_layer().next_layer(), remote);
    incoming_.resize(Channel::largest_record);
    read();
    flush();
}

void WebSocketStream::read() {
    socket_->async_read_some(
        asio::buffer(incoming_), os::pooled([this, self = shared_from_this()](ErrorCode error, std::size_t count) {
            if (closed()) return;
            const bool broke_rules = error == websocket::condition::protocol_violation ||
                                     error == websocket::error::message_too_big || socket_->next_layer().flooded();
            if (broke_rules || (!error && socket_->got_text())) return end_as_malformed();
            if (error) return end();
            std::memcpy(space().data(), incoming_.data(), count);
            received(count);
            if (!closed()) read();
        }));
}

void WebSocketStream::flush() {
    const ByteView bytes = socket_ ? unsent() : ByteView();
    if (bytes.empty()) return;
    socket_->async_write(asio::buffer(bytes.data(), bytes.size()),
                         os::pooled([this, self = shared_from_this()](ErrorCode error, std::size_t count) {
                             if (closed() || error) return end();
                             sent(count);
                             flush();
                         }));
}

void WebSocketStream::close_socket() {
    if (socket_) os::close_quietly(socket_->next_layer().next_layer());
}

}  // namespace shoal::transport
