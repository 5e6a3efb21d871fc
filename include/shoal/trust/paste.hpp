// Bytes as one line of text that survives chat, mail and being read aloud.
#pragma once

#include <string>

#include "shoal/base/bytes.hpp"
#include "shoal/base/error.hpp"

namespace shoal::trust {

enum class PasteKind : std::uint8_t { token, request, grant };

struct Paste {
    PasteKind kind{};
    Bytes payload;
};

/// "token", "request" or "grant".
std::string_view to_string(PasteKind kind);

/// "shoal-KIND-", then base 32.
std::string encode_paste(PasteKind kind, ByteView payload);
/// Ignores case, white space, punctuation and the words around it. The error tells a cut paste from a damaged one, and
/// never repeats it.
Result<Paste> decode_paste(std::string_view text);

}  // namespace shoal::trust
