#include "shoal/os/asio.hpp"

#include "os/socket.hpp"

namespace shoal::os {

std::pmr::memory_resource& handler_memory() {
    thread_local std::pmr::unsynchronized_pool_resource pool;
    return pool;
}

void spawn(Loop& loop, asio::awaitable<void> task) {
    asio::co_spawn(loop, std::move(task), [](const std::exception_ptr& thrown) {
        if (thrown) std::rethrow_exception(thrown);
    });
}

Descriptor open_ipv4_socket(int type, std::uint32_t interface, std::uint32_t mark) {
    Descriptor opened(socket(AF_INET, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    const bool ready =
        opened && (interface == 0 || set_option(opened, SOL_SOCKET, SO_BINDTOIFINDEX, static_cast<int>(interface))) &&
        (mark == 0 || set_option(opened, SOL_SOCKET, SO_MARK, static_cast<int>(mark)));
    return ready ? std::move(opened) : Descriptor();
}

asio::ip::address to_asio(const Ip& ip) {
    if (ip.is_v4()) return asio::ip::address_v4(ip.v4_value());
    return asio::ip::address_v6(ip.bytes);
}

Ip from_asio(const asio::ip::address& address) {
    return address.is_v4() ? Ip::v4(address.to_v4().to_uint()) : Ip{address.to_v6().to_bytes()};
}

}  // namespace shoal::os
