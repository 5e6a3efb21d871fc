#pragma once

#include <set>

#include "shoal/transport/streams.hpp"
#include "support/namespace.hpp"
#include "support/packets.hpp"
#include "support/run_until.hpp"

namespace shoal::transport {

struct TcpEnd : Receiver {
    TcpEnd(os::Loop& loop, std::uint16_t port, Duration patience = 1h, Listener::Kind kind = Listener::Kind::tcp)
        : links(loop, *this, os::Dialler::open(0).value(), listeners(port, kind), patience) {}

    static std::vector<Listener> listeners(std::uint16_t port, Listener::Kind kind) {
        std::vector<Listener> one;
        one.push_back({os::listen_tcp({{}, port}, 0).value(), kind});
        return one;
    }

    void handle_datagrams(std::span<const Datagram> datagrams) override {
        for (const Datagram& datagram : datagrams) received.emplace_back(datagram.path, to_bytes(datagram.bytes));
    }
    [[nodiscard]] bool uses(const Path& path) const override { return used.contains(path); }

    void send(const Path& path, Bytes bytes) {
        const Datagram datagram{path, bytes};
        links.send(os::now(), {}, std::span(&datagram, 1));
    }

    Streams links;
    std::vector<std::pair<Path, Bytes>> received;
    std::set<Path> used;
};

class Tcp : public test::InNamespace {
protected:
    static Path dialling(std::string_view address) {
        return {.remote = {test::ip(address), 7002}, .transport = Transport::tcp};
    }

    /// Gives the path as the listening end sees it.
    Path connect(TcpEnd& from, TcpEnd& to, const Path& path) {
        to.received.clear();
        from.send(path, {1});
        EXPECT_TRUE(test::run_until(loop_, [&] { return !to.received.empty(); }));
        return to.received.at(0).first;
    }

    os::Loop loop_;
};

}  // namespace shoal::transport
