#include "host/port_mapping/gateway_client.hpp"

#include <boost/asio/ip/multicast.hpp>
#include <boost/asio/write.hpp>

namespace shoal::host {
namespace {

/// The wait after each send of a datagram: the start of the series in RFC 6886, section 3.1.
constexpr std::array<Duration, 3> gateway_waits{250ms, 500ms, 1s};

std::unexpected<MappingFailure> cannot_reach(const Gateway& gateway, std::uint16_t port, const ErrorCode& error) {
    if (error == asio::error::operation_aborted) return no_answer();
    return no_answer(fmt::format("cannot reach {}: {}", to_string(Endpoint{gateway.ip, port}), error.message()));
}

}  // namespace

GatewayClient::GatewayClient(os::Loop& loop, const Gateway& gateway, std::uint32_t mark)
    : loop_(loop), gateway_(gateway), mark_(mark), udp_(loop), tcp_(loop), deadline_(loop, [this] { cancel(); }) {}

void GatewayClient::cancel() {
    cancelled_ = true;
    os::close_quietly(udp_);
    os::close_quietly(tcp_);
}

template <typename Socket>
ErrorCode GatewayClient::open(Socket& socket) {
    if (cancelled_) return asio::error::operation_aborted;
    constexpr bool stream = std::same_as<Socket, asio::ip::tcp::socket>;
    os::close_quietly(socket);
    if (!os::adopt(socket, os::open_ipv4_socket(stream ? SOCK_STREAM : SOCK_DGRAM, gateway_.interface, mark_),
                   Socket::protocol_type::v4()))
        return {errno, boost::system::system_category()};
    ErrorCode error;
    std::ignore = socket.non_blocking(true, error);
    // A gateway maps ports only to the address that asks.
    if (!error) std::ignore = socket.bind({os::to_asio(gateway_.local), 0}, error);
    return error;
}

asio::awaitable<GatewayAnswer<>> GatewayClient::repeat(Send send, Take take) {
    asio::ip::udp::endpoint sender;
    for (const Duration wait : gateway_waits) {
        if (cancelled_) break;
        send(udp_);
        bool overdue = false;
        os::Timer timer(loop_, [&] {
            overdue = true;
            if (udp_.is_open()) udp_.cancel();
        });
        timer.fire_within(wait);
        while (!overdue) {
            ErrorCode error;
            const std::size_t size = co_await udp_.async_receive_from(asio::buffer(received_), sender,
                                                                      asio::socket_base::message_peek, os::into(error));
            if (error && overdue) break;
            if (error) co_return no_answer();
            if (os::from_asio(sender.address()) == gateway_.ip && take(ByteView(received_).first(size)))
                co_return GatewayAnswer<>();
            udp_.receive(asio::buffer(received_), 0, error);
        }
    }
    co_return no_answer();
}

asio::awaitable<GatewayAnswer<>> GatewayClient::ask_udp(std::uint16_t port, Send send, Take take) {
    ErrorCode error = open(udp_);
    if (!error) std::ignore = udp_.connect({os::to_asio(gateway_.ip), port}, error);
    if (error) co_return cannot_reach(gateway_, port, error);
    co_return co_await repeat(send, take);
}

asio::awaitable<GatewayAnswer<>> GatewayClient::search(Endpoint group, std::string question, Take take) {
    ErrorCode error = open(udp_);
    if (!error) std::ignore = udp_.set_option(asio::ip::multicast::enable_loopback(false), error);
    if (error) co_return cannot_reach(gateway_, group.port, error);
    bool repeated = false;
    const Send send = [&](asio::ip::udp::socket& socket) {
        socket.send_to(asio::buffer(question), {os::to_asio(gateway_.ip), group.port}, 0, error);
        if (std::exchange(repeated, true))
            socket.send_to(asio::buffer(question), {os::to_asio(group.ip), group.port}, 0, error);
    };
    co_return co_await repeat(send, take);
}

asio::awaitable<GatewayAnswer<>> GatewayClient::ask_tcp(std::uint16_t port, std::string question, Take take) {
    const asio::ip::tcp::endpoint remote(os::to_asio(gateway_.ip), port);
    ErrorCode error = open(tcp_);
    if (!error) co_await tcp_.async_connect(remote, os::into(error));
    if (!error) co_await asio::async_write(tcp_, asio::buffer(question), os::into(error));
    if (error) co_return no_answer(fmt::format("the router takes no connection on port {}", port));
    while (!error) {
        const std::size_t size = co_await tcp_.async_read_some(asio::buffer(received_), os::into(error));
        // Some routers end an answer with a reset.
        const bool closed = error == asio::error::eof || error == asio::error::connection_reset;
        if ((!error || closed) && take(ByteView(received_).first(size))) co_return GatewayAnswer<>();
    }
    co_return no_answer("the router's answer is incomplete");
}

}  // namespace shoal::host
