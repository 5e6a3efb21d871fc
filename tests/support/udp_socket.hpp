// A program's own UDP socket, as the far end of a TUN meets it.
#pragma once

#include <netinet/in.h>
#include <netinet/udp.h>

#include "support/namespace.hpp"

namespace shoal::test {

class UdpSocket {
public:
    explicit UdpSocket(std::uint16_t port) : socket_(socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0)) {
        const sockaddr_in6 address = address_of({Ip{}, port});
        EXPECT_EQ(bind(socket_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address), 0);
    }

    /// A segment size other than 0 has the kernel take it as many datagrams in one.
    void send(const Endpoint& to, ByteView bytes, int segment_size = 0) const {
        const sockaddr_in6 address = address_of(to);
        setsockopt(socket_.get(), SOL_UDP, UDP_SEGMENT, &segment_size, sizeof segment_size);
        EXPECT_GE(sendto(socket_.get(), bytes.data(), bytes.size(), 0, reinterpret_cast<const sockaddr*>(&address),
                         sizeof address),
                  0);
    }

    /// Empty if nothing comes.
    [[nodiscard]] ByteView receive() {
        const ssize_t size = becomes_readable(descriptor()) ? recv(descriptor(), buffer_.data(), buffer_.size(), 0) : 0;
        return ByteView(buffer_).first(static_cast<std::size_t>(std::max<ssize_t>(size, 0)));
    }

    [[nodiscard]] int descriptor() const { return socket_.get(); }

private:
    static sockaddr_in6 address_of(const Endpoint& endpoint) {
        sockaddr_in6 address{.sin6_family = AF_INET6, .sin6_port = htons(endpoint.port)};
        std::memcpy(&address.sin6_addr, endpoint.ip.bytes.data(), sizeof address.sin6_addr);
        return address;
    }

    os::Descriptor socket_;
    Bytes buffer_ = Bytes(65536);
};

}  // namespace shoal::test
