#include "shoal/trust/paste.hpp"

#include "shoal/base/text.hpp"
#include "shoal/base/wire.hpp"
#include "shoal/crypto/keys.hpp"

namespace shoal::trust {
namespace {

/// RFC 4648. Letters and digits alone, so that a double click selects it and no chat program sees markup in it.
constexpr std::string_view base32_digits = "abcdefghijklmnopqrstuvwxyz234567";
constexpr std::uint8_t paste_version = 1;
/// The version, and the length of the payload.
constexpr std::size_t paste_header = 3;
constexpr std::size_t paste_checksum = 4;

constexpr std::size_t digits_for(std::size_t bytes) {
    return (bytes * 8 + 4) / 5;
}

std::string to_base32(ByteView bytes) {
    std::string text;
    unsigned bits = 0;
    unsigned count = 0;
    for (const std::uint8_t byte : bytes) {
        bits = bits << 8U | byte;
        for (count += 8; count >= 5; count -= 5) text += base32_digits[bits >> (count - 5) & 31U];
    }
    if (count > 0) text += base32_digits[bits << (5 - count) & 31U];
    return text;
}

std::optional<Bytes> from_base32(std::string_view text) {
    Bytes bytes;
    unsigned bits = 0;
    unsigned count = 0;
    for (const char digit : text) {
        const std::size_t value = base32_digits.find(digit);
        if (value == std::string_view::npos) return std::nullopt;
        bits = bits << 5U | static_cast<unsigned>(value);
        count += 5;
        if (count < 8) continue;
        count -= 8;
        bytes.push_back(static_cast<std::uint8_t>(bits >> count));
    }
    return bytes;
}

Bytes checksum_of(PasteKind kind, ByteView framed) {
    const crypto::Digest digest = crypto::hash({as_bytes(to_string(kind)), framed});
    return to_bytes(ByteView(digest).first(paste_checksum));
}

Result<Paste> decode_digits(PasteKind kind, std::string_view digits) {
    const std::string_view name = to_string(kind);
    const auto damaged = fail("the {} is damaged: a character is wrong or missing; copy it again", name);
    if (digits.size() < digits_for(paste_header)) return fail("the {} is cut short; copy all of it", name);
    const auto header = from_base32(digits.substr(0, digits_for(paste_header)));
    if (!header) return damaged;
    const std::size_t framed = paste_header + load_be<std::uint16_t>(&(*header)[1]);
    const std::size_t needed = digits_for(framed + paste_checksum);
    if (digits.size() < needed) {
        if (header->front() != paste_version) return damaged;
        return fail("the {} is cut short, by {} of its {} characters; copy all of it", name, needed - digits.size(),
                    needed + fmt::format("shoal-{}-", name).size());
    }

    const auto bytes = from_base32(digits.substr(0, needed));
    if (!bytes) return damaged;
    const ByteView all = *bytes;
    if (!crypto::equal(all.subspan(framed), checksum_of(kind, all.first(framed)))) return damaged;
    if (all.front() != paste_version) return fail("the {} needs a later version of Shoal", name);
    return Paste{kind, to_bytes(all.first(framed).subspan(paste_header))};
}

}  // namespace

std::string_view to_string(PasteKind kind) {
    return kind == PasteKind::token ? "token" : kind == PasteKind::request ? "request" : "grant";
}

std::string encode_paste(PasteKind kind, ByteView payload) {
    Writer framed;
    framed.u8(paste_version).u16(static_cast<std::uint16_t>(payload.size())).bytes(payload);
    framed.bytes(checksum_of(kind, framed.view()));
    return fmt::format("shoal-{}-{}", to_string(kind), to_base32(framed.view()));
}

Result<Paste> decode_paste(std::string_view text) {
    std::string squeezed = to_lower(text);
    std::erase_if(squeezed, [](char c) { return (c < 'a' || c > 'z') && (c < '0' || c > '9'); });
    if (squeezed.empty()) return fail("nothing was pasted");

    // The words around it may well speak of a "Shoal token" too, so each place is tried, and the last one's error told.
    std::optional<Paste> found;
    Error error{"this is not a token, request or grant, or its start is cut off: each begins with \"shoal-\""};
    for (std::size_t at = squeezed.find("shoal"); at != std::string::npos; at = squeezed.find("shoal", at + 1)) {
        const std::string_view rest = std::string_view(squeezed).substr(at + std::string_view("shoal").size());
        for (const PasteKind kind : {PasteKind::token, PasteKind::request, PasteKind::grant}) {
            if (!rest.starts_with(to_string(kind))) continue;
            auto paste = decode_digits(kind, rest.substr(to_string(kind).size()));
            if (!paste) {
                error = paste.error();
            } else if (found && found->payload != paste->payload) {
                return fail("more than one token, request or grant was pasted; give just one");
            } else {
                found = std::move(*paste);
            }
        }
    }
    if (!found) return std::unexpected(error);
    return *found;
}

}  // namespace shoal::trust
