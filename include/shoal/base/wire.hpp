// The bounds-checked reader and the writer of every format on the wire and on disk. Integers are big-endian.
#pragma once

#include <algorithm>
#include <array>
#include <optional>

#include "shoal/base/address.hpp"
#include "shoal/base/bytes.hpp"
#include "shoal/base/ip.hpp"

namespace shoal {

/// A type-length-value field: one byte of type, a varint length, and the value.
struct Field {
    std::uint8_t type = 0;
    ByteView value;

    /// A reader that does not know an essential type refuses the whole message; it skips any other unknown type.
    [[nodiscard]] bool essential() const { return (type & 0x80U) != 0; }
};

/// A read past the end gives zeros and fails the reader for good, so a parser checks `ok` once, before it acts.
class Reader {
public:
    explicit Reader(ByteView bytes) : rest_(bytes) {}

    std::uint8_t u8() { return integer<std::uint8_t>(); }
    std::uint16_t u16() { return integer<std::uint16_t>(); }
    std::uint32_t u32() { return integer<std::uint32_t>(); }
    std::uint64_t u64() { return integer<std::uint64_t>(); }
    /// Unsigned LEB128 of at most 64 bits, in its shortest form only.
    std::uint64_t varint();
    Address address() { return Address::unpack(u32()); }
    /// A byte holding 4 or 16, then that many bytes.
    Ip ip();
    Prefix prefix();
    Endpoint endpoint();

    ByteView bytes(std::uint64_t count);
    /// A varint length, then that many bytes.
    ByteView blob() { return bytes(varint()); }
    ByteView rest() { return bytes(rest_.size()); }

    template <std::size_t N>
    std::array<std::uint8_t, N> array() {
        std::array<std::uint8_t, N> result{};
        std::ranges::copy(bytes(N), result.begin());
        return result;
    }

    /// The next field, or nothing at the end and on failure.
    std::optional<Field> field();

    /// For a parser that has met a value which it cannot accept.
    void reject() {
        ok_ = false;
        rest_ = {};
    }

    [[nodiscard]] bool ok() const { return ok_; }
    [[nodiscard]] bool empty() const { return rest_.empty(); }
    [[nodiscard]] std::size_t remaining() const { return rest_.size(); }

private:
    template <typename T>
    T integer() {
        const ByteView raw = bytes(sizeof(T));
        return raw.empty() ? T{} : load_be<T>(raw.data());
    }

    ByteView rest_;
    bool ok_ = true;
};

/// Appends to a growing byte string.
class Writer {
public:
    Writer& u8(std::uint8_t value) { return integer(value); }
    Writer& u16(std::uint16_t value) { return integer(value); }
    Writer& u32(std::uint32_t value) { return integer(value); }
    Writer& u64(std::uint64_t value) { return integer(value); }
    Writer& varint(std::uint64_t value);
    Writer& address(Address value) { return u32(value.packed()); }
    Writer& ip(const Ip& value) { return blob(value.octets()); }
    Writer& prefix(const Prefix& value) { return ip(value.ip).u8(value.length); }
    Writer& endpoint(const Endpoint& value) { return ip(value.ip).u16(value.port); }
    Writer& bytes(ByteView value);
    Writer& zeros(std::size_t count);
    Writer& blob(ByteView value) { return varint(value.size()).bytes(value); }
    Writer& field(std::uint8_t type, ByteView value) { return u8(type).blob(value); }
    Writer& field(std::uint8_t type, const Writer& value) { return field(type, value.view()); }

    [[nodiscard]] ByteView view() const { return bytes_; }
    [[nodiscard]] std::size_t size() const { return bytes_.size(); }
    /// Leaves the writer empty.
    Bytes take();
    /// Keeps the memory, so that a writer which is reused stops allocating.
    void clear() { bytes_.clear(); }

private:
    template <typename T>
    Writer& integer(T value) {
        std::array<std::uint8_t, sizeof(T)> raw{};
        store_be(raw.data(), value);
        return bytes(raw);
    }

    Bytes bytes_;
};

}  // namespace shoal
