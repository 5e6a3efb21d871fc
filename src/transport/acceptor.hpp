// A listening TCP socket.
#pragma once

#include "transport/stream.hpp"

namespace shoal::transport {

class Acceptor : public std::enable_shared_from_this<Acceptor> {
public:
    using Accepted = std::function<void(TcpSocket socket, const Path& path)>;

    Acceptor(os::Loop& loop, os::Descriptor socket, Accepted accepted);

    void accept_next();
    void close() { os::close_quietly(acceptor_); }

private:
    asio::basic_socket_acceptor<asio::ip::tcp, os::Loop::executor_type> acceptor_;
    asio::ip::tcp::endpoint caller_;
    Accepted accepted_;
    os::Timer pause_;
};

}  // namespace shoal::transport
