// Counts allocations, by replacing the global operators. Only one source file of a test program may include this.
#pragma once

#include <cstdlib>
#include <new>

namespace shoal::test {

/// Made by the calling thread so far.
inline thread_local std::size_t allocations = 0;

}  // namespace shoal::test

// NOLINTBEGIN(misc-definitions-in-headers): a replacement operator may not be inline.
[[gnu::noinline]] void* operator new(std::size_t size, const std::nothrow_t& /*tag*/) noexcept {
    ++shoal::test::allocations;
    return std::malloc(size);
}

[[gnu::noinline]] void* operator new(std::size_t size) {
    void* memory = operator new(size, std::nothrow);
    if (memory == nullptr) std::abort();
    return memory;
}

[[gnu::noinline]] void operator delete(void* memory) noexcept {
    std::free(memory);
}

[[gnu::noinline]] void operator delete(void* memory, std::size_t /*size*/) noexcept {
    std::free(memory);
}
// NOLINTEND(misc-definitions-in-headers)
