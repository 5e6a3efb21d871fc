#pragma once

#include <sodium.h>

#include <cstdlib>
#include <initializer_list>

#include "shoal/base/bytes.hpp"

namespace shoal::crypto {

/// Everything that reaches libsodium passes here first: it picks its fastest code when it is initialised.
inline void need_sodium() {
    static const bool ready = sodium_init() >= 0;
    if (!ready) std::abort();
}

/// BLAKE2b of the parts, joined, as long as `out`. The key may be empty, and `out` may be one of the parts.
void blake2b(MutableBytes out, ByteView key, std::initializer_list<ByteView> parts);

}  // namespace shoal::crypto
