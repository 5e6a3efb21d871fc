// The sockets of one exchange with the gateway. The protocols get none in another way, so they hear no other host.
#pragma once

#include "shoal/host/port_lease.hpp"
#include "shoal/os/asio.hpp"

namespace shoal::host {

inline std::unexpected<MappingFailure> no_answer(std::string why = {}) {
    return std::unexpected(MappingFailure{std::move(why), MappingFailure::Cause::no_answer});
}

inline std::unexpected<MappingFailure> mapping_refusal(std::string why) {
    return std::unexpected(MappingFailure{std::move(why), MappingFailure::Cause::refusal});
}

template <typename Value = void>
using GatewayAnswer = std::expected<Value, MappingFailure>;

/// It asks one question at a time. Its sockets are bound to the gateway's interface, and carry the mark.
class GatewayClient {
public:
    using Send = std::function<void(asio::ip::udp::socket& socket)>;
    /// Is shown each datagram, or each piece of a stream, and says whether it has its answer.
    using Take = std::function<bool(ByteView received)>;

    GatewayClient(os::Loop& loop, const Gateway& gateway, std::uint32_t mark);

    /// The question that is open fails, and so do all later ones.
    void cancel();
    void cancel_within(Duration patience) { deadline_.fire_within(patience); }

    /// Calls `send` with a connected socket, up to three times. A datagram that is taken is left there to be read.
    asio::awaitable<GatewayAnswer<>> ask_udp(std::uint16_t port, Send send, Take take);
    /// The same for a question that is answered from any port. If the gateway is silent at first, its repetitions go to
    /// the multicast `group` as well.
    asio::awaitable<GatewayAnswer<>> search(Endpoint group, std::string question, Take take);
    /// An empty piece is the end of the stream.
    asio::awaitable<GatewayAnswer<>> ask_tcp(std::uint16_t port, std::string question, Take take);

    [[nodiscard]] const Gateway& gateway() const { return gateway_; }

private:
    template <typename Socket>
    ErrorCode open(Socket& socket);
    asio::awaitable<GatewayAnswer<>> repeat(Send send, Take take);

    os::Loop& loop_;
    Gateway gateway_;
    std::uint32_t mark_;
    asio::ip::udp::socket udp_;
    asio::ip::tcp::socket tcp_;
    os::Timer deadline_;
    bool cancelled_ = false;
    std::array<std::uint8_t, 4096> received_{};
};

}  // namespace shoal::host
