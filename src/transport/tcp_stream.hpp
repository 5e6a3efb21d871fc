// Frames straight over TCP.
#pragma once

#include "transport/stream.hpp"

namespace shoal::transport {

/// It holds no buffer to read into, so that a hub can have thousands.
class TcpStream final : public Stream {
public:
    /// The socket may still be connecting.
    TcpStream(Streams& table, const Path& path, TcpSocket socket) : Stream(table, path), socket_(std::move(socket)) {}

    void start() override {
        set_route(socket_, path().remote.ip);
        ErrorCode ignored;
        std::ignore = socket_.non_blocking(true, ignored);
        await(TcpSocket::wait_read, &TcpStream::read);
    }

    void flush() override {
        for (ByteView bytes = unsent(); !bytes.empty(); bytes = unsent()) {
            ErrorCode error;
            const std::size_t count = socket_.write_some(asio::buffer(bytes.data(), bytes.size()), error);
            if (error && error != asio::error::would_block) return failed(error);
            sent(count);
            if (count < bytes.size()) return await(TcpSocket::wait_write, &TcpStream::flush);
        }
    }

private:
    void read() {
        const MutableBytes into = space();
        ErrorCode error;
        const std::size_t count = socket_.read_some(asio::buffer(into.data(), into.size()), error);
        if (error && error != asio::error::would_block) return failed(error);
        received(count);
        if (!closed()) await(TcpSocket::wait_read, &TcpStream::read);
    }

    void failed(const ErrorCode& error) {
        if (path().can_be_dialled()) note_failure(error.message());
        end();
    }

    void await(TcpSocket::wait_type what, void (TcpStream::*then)()) {
        socket_.async_wait(what, os::pooled([self = share(this), then](ErrorCode /*found by the next call*/) {
                               if (!self->closed()) std::invoke(then, self);
                           }));
    }

    void close_socket() override { os::close_quietly(socket_); }

    TcpSocket socket_;
};

}  // namespace shoal::transport
