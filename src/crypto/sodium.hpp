#pragma once

#include <sodium.h>

#include <cstdlib>

namespace shoal::crypto {

/// Everything that reaches libsodium passes here first: it picks its fastest code when it is initialised.
inline void need_sodium() {
    static const bool ready = sodium_init() >= 0;
    if (!ready) std::abort();
}

}  // namespace shoal::crypto
