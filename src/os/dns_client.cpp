// Passes one query to name servers, by UDP and then by TCP.
#include <arpa/nameser.h>

#include <algorithm>
#include <boost/asio/read.hpp>
#include <boost/asio/write.hpp>

#include "os/socket.hpp"
#include "shoal/base/wire.hpp"
#include "shoal/os/asio.hpp"
#include "shoal/os/resolver.hpp"

namespace shoal::os {
namespace {

/// The C library gives each server 5 s, in which there must be time to try a second.
constexpr Duration udp_patience = 2s;
constexpr Duration tcp_patience = 3s;
/// While each of the dialler's ports has a connection to the server.
constexpr Duration port_wait = 10ms;

Descriptor connect_to_name_server(int type, const Ip& server, std::uint32_t interface, std::uint32_t mark) {
    if (widest_family() == AF_INET && !server.is_v4()) return {};
    Descriptor socket = open_socket(type, mark);
    const auto address = SocketAddress::of(widest_family(), {server, NS_DEFAULTPORT}, interface);
    if (!socket || (connect(socket.get(), &address.any, address.size()) != 0 && errno != EINPROGRESS)) return {};
    return socket;
}

struct DnsQuestion {
    [[nodiscard]] bool is_answered_by(ByteView answer) const {
        constexpr std::uint8_t response_flag = 0x80;
        return answer.size() >= NS_HFIXEDSZ && (answer[2] & response_flag) != 0 &&
               std::ranges::equal(answer.first(2), ByteView(query).first(2));
    }

    asio::awaitable<Bytes> ask_over_udp(Ip server) {
        asio::ip::udp::socket socket(loop);
        ErrorCode error;
        if (!adopt(socket, connect_to_name_server(SOCK_DGRAM, server, interface, dialler ? dialler->mark() : 0),
                   asio::ip::udp::v6()))
            co_return Bytes();
        Timer limit(loop, [&socket] { socket.close(); });
        limit.fire_within(udp_patience);
        co_await socket.async_send(asio::buffer(query), into(error));
        for (Bytes answer(8192); !error;) {
            const std::size_t size = co_await socket.async_receive(asio::buffer(answer), into(error));
            if (is_answered_by(ByteView(answer).first(size))) co_return to_bytes(ByteView(answer).first(size));
        }
        co_return Bytes();
    }

    /// A strict reverse-path filter lets only the dialler's ports hear from beyond the LAN.
    asio::awaitable<Descriptor> dial(Ip server, Time deadline) {
        if (!dialler) co_return connect_to_name_server(SOCK_STREAM, server, interface, 0);
        const Path path{.remote = {server, NS_DEFAULTPORT}, .interface = interface};
        for (BootTimer pause(loop);;) {
            Descriptor socket = dialler->dial(path);
            if (socket || errno != EADDRNOTAVAIL || now() >= deadline) co_return socket;
            pause.expires_after(port_wait);
            co_await pause.async_wait(asio::use_awaitable);
        }
    }

    /// Each message follows its length (RFC 1035, section 4.2.2).
    asio::awaitable<Bytes> ask_over_tcp(Ip server) {
        Descriptor dialled = co_await dial(server, now() + tcp_patience);
        asio::ip::tcp::socket socket(loop);
        if (!adopt(socket, std::move(dialled), asio::ip::tcp::v6())) co_return Bytes();
        Timer limit(loop, [&socket] { socket.close(); });
        limit.fire_within(tcp_patience);
        ErrorCode error;
        const Bytes framed = Writer().u16(static_cast<std::uint16_t>(query.size())).bytes(query).take();
        co_await asio::async_write(socket, asio::buffer(framed), into(error));
        Bytes answer(2);
        if (!error) co_await asio::async_read(socket, asio::buffer(answer), into(error));
        answer.resize(load_be<std::uint16_t>(answer.data()));
        if (!error) co_await asio::async_read(socket, asio::buffer(answer), into(error));
        if (error || !is_answered_by(answer)) answer.clear();
        co_return answer;
    }

    Loop& loop;
    Bytes query;
    std::vector<Ip> servers;
    std::optional<Dialler> dialler;
    std::function<void(const Bytes&)> done;
    std::uint32_t interface;
};

asio::awaitable<void> ask_each_server(DnsQuestion question) {
    constexpr std::uint8_t truncated_flag = 0x02;
    Bytes last;
    for (const Ip& server : question.servers) {
        Bytes answer = co_await question.ask_over_udp(server);
        const bool by_tcp = answer.empty() ? question.dialler.has_value() : (answer[2] & truncated_flag) != 0;
        if (by_tcp) answer = co_await question.ask_over_tcp(server);
        if (answer.empty()) continue;
        last = std::move(answer);
        if (const unsigned code = last[3] & 0xfU; code != ns_r_servfail && code != ns_r_refused) break;
    }
    question.done(last);
}

}  // namespace

void ask_name_servers(Loop& loop, Bytes query, std::vector<Ip> servers, std::optional<Dialler> outside_exit,
                      std::function<void(const Bytes& answer)> done, std::uint32_t interface) {
    if (query.size() < NS_HFIXEDSZ) servers.clear();
    spawn(loop, ask_each_server(
                    {loop, std::move(query), std::move(servers), std::move(outside_exit), std::move(done), interface}));
}

}  // namespace shoal::os
