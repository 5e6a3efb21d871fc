// Boost.Asio, and what all of Shoal's uses of it share. It is slow to compile, so no public header includes this one.
#pragma once

#include <boost/asio/awaitable.hpp>
#include <boost/asio/basic_waitable_timer.hpp>
#include <boost/asio/co_spawn.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/ip/udp.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <memory_resource>
#include <tuple>
#include <utility>

#include "shoal/base/path.hpp"
#include "shoal/os/loop.hpp"

namespace shoal {

namespace asio = boost::asio;
using ErrorCode = boost::system::error_code;

namespace os {

struct Clock {
    using duration = Duration;
    using time_point = Time;
    static Time now() { return os::now(); }
};

/// Asio's timer, on the clock that counts during suspend.
using BootTimer = asio::basic_waitable_timer<Clock>;

/// Memory for this thread's pending operations. What is given back is kept for the next.
std::pmr::memory_resource& handler_memory();

template <typename T>
struct HandlerAllocator {
    using value_type = T;

    HandlerAllocator() = default;
    template <typename Other>
    HandlerAllocator(const HandlerAllocator<Other>& /*other*/) {}

    T* allocate(std::size_t count) { return static_cast<T*>(handler_memory().allocate(count * sizeof(T))); }
    void deallocate(T* block, std::size_t count) { handler_memory().deallocate(block, count * sizeof(T)); }
    bool operator==(const HandlerAllocator&) const = default;
};

/// Gives a handler that memory, so that an operation that is repeated for each batch of packets allocates nothing.
template <typename Handler>
struct Pooled : Handler {
    using allocator_type = HandlerAllocator<std::byte>;
    [[nodiscard]] allocator_type get_allocator() const { return {}; }
};

template <typename Handler>
Pooled<Handler> pooled(Handler handler) {
    return {std::move(handler)};
}

/// For `co_await`: a failure is put there, and not thrown.
inline auto into(ErrorCode& error) {
    return asio::redirect_error(asio::use_awaitable, error);
}

/// Starts a coroutine in a later turn of the loop. What it throws comes out of `Loop::run`.
void spawn(Loop& loop, asio::awaitable<void> task);

/// Unlike those that Asio opens, it is closed on exec. An interface or a mark of 0 is none. On failure, errno says why.
Descriptor open_ipv4_socket(int type, std::uint32_t interface, std::uint32_t mark);

/// Gives an open socket to Asio. False if it is empty, or the loop has no room for it.
template <typename Socket>
bool adopt(Socket& socket, Descriptor opened, const typename Socket::protocol_type& protocol) {
    ErrorCode error;
    if (opened) std::ignore = socket.assign(protocol, opened.get(), error);
    return opened && !error && opened.release() >= 0;
}

/// For a destructor, which can do nothing about a failure.
template <typename Socket>
void close_quietly(Socket& socket) {
    ErrorCode ignored;
    std::ignore = socket.close(ignored);
}

/// An IPv4-mapped address comes out as IPv4, and the reverse.
asio::ip::address to_asio(const Ip& ip);
Ip from_asio(const asio::ip::address& address);

}  // namespace os
}  // namespace shoal
