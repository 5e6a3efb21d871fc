#include "shoal/host/helper_connection.hpp"

#include <poll.h>

#include <boost/asio/generic/datagram_protocol.hpp>
#include <deque>
#include <thread>

#include "shoal/helper/protocol.hpp"
#include "shoal/os/asio.hpp"
#include "shoal/os/process.hpp"
#include "shoal/os/stream.hpp"

namespace shoal::host {

struct HelperConnection::State : std::enable_shared_from_this<State> {
    State(os::Loop& loop, std::function<void(ByteView)> callback) : socket(loop), received(std::move(callback)) {}

    void receive() {
        socket.async_receive(asio::buffer(incoming), [this, self = shared_from_this()](ErrorCode, std::size_t size) {
            if (!abandoned) received(ByteView(incoming).first(size));
            if (!abandoned && size != 0) receive();
        });
    }

    /// A helper that has gone is noticed by reading.
    void send_next() {
        sending = !unsent.empty();
        if (!sending) return;
        outgoing = std::move(unsent.front());
        unsent.pop_front();
        socket.async_send(asio::buffer(outgoing),
                          [this, self = shared_from_this()](ErrorCode, std::size_t) { send_next(); });
    }

    asio::generic::datagram_protocol::socket socket;
    std::function<void(ByteView)> received;
    std::array<std::uint8_t, helper::max_message> incoming{};
    Bytes outgoing;
    std::deque<Bytes> unsent;
    bool sending = false;
    bool abandoned = false;
};

HelperConnection::HelperConnection(os::Loop& loop, std::function<void(ByteView)> received)
    : state_(std::make_shared<State>(loop, std::move(received))) {
    os::Descriptor socket = geteuid() != 0 ? os::connect_for_messages(helper::socket_path) : os::Descriptor();
    if (!socket) {
        auto [near, far] = os::message_pair();
        const os::BlockedSignals inherited;
        if (near) std::thread([served = std::move(far)] { helper::serve(served, geteuid()); }).detach();
        socket = std::move(near);
        is_thread_ = true;
    }
    os::adopt(state_->socket, std::move(socket), {AF_UNIX, 0});
    state_->receive();
}

HelperConnection::~HelperConnection() {
    state_->abandoned = true;
    os::close_quietly(state_->socket);
}

void HelperConnection::send(std::vector<Bytes> messages) {
    state_->unsent.assign(std::move_iterator(messages.begin()), std::move_iterator(messages.end()));
    if (!state_->sending) state_->send_next();
}

void HelperConnection::finish(std::chrono::milliseconds patience) {
    pollfd closed{.fd = state_->socket.native_handle(), .events = POLLRDHUP};
    if (shutdown(closed.fd, SHUT_WR) == 0) poll(&closed, 1, static_cast<int>(patience.count()));
}

}  // namespace shoal::host
