#include "shoal/os/asio.hpp"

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

asio::ip::address to_asio(const Ip& ip) {
    if (ip.is_v4()) return asio::ip::address_v4(ip.v4_value());
    return asio::ip::address_v6(ip.bytes);
}

Ip from_asio(const asio::ip::address& address) {
    return address.is_v4() ? Ip::v4(address.to_v4().to_uint()) : Ip{address.to_v6().to_bytes()};
}

}  // namespace shoal::os
