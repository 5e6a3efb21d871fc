#include "transport/acceptor.hpp"

namespace shoal::transport {
namespace {

/// After a failure, which mostly means that no descriptor is left.
constexpr Duration accept_pause = 100ms;

}  // namespace

Acceptor::Acceptor(os::Loop& loop, os::Descriptor socket, Accepted accepted)
    : acceptor_(loop), accepted_(std::move(accepted)), pause_(loop, [this] { accept_next(); }) {
    os::adopt(acceptor_, std::move(socket), asio::ip::tcp::v6());
}

void Acceptor::accept_next() {
    acceptor_.async_accept(caller_, [this, self = shared_from_this()](ErrorCode error, TcpSocket socket) {
        if (!acceptor_.is_open()) return;
        if (error) return pause_.fire_within(accept_pause);
        os::tune_for_link(socket.native_handle());
        const asio::ip::address from = caller_.address();
        const Ip ip = os::from_asio(from);
        // What comes from loopback has been passed on by some program, such as ssh.
        const Path path{.remote = {ip, caller_.port()},
                        .local = os::local_endpoint(socket.native_handle()).ip,
                        .interface = from.is_v6() ? static_cast<std::uint32_t>(from.to_v6().scope_id()) : 0,
                        .transport = Transport::tcp,
                        .origin = ip.is_loopback() ? Origin::forwarded : Origin::accepted};
        accepted_(std::move(socket), path);
        accept_next();
    });
}

}  // namespace shoal::transport
