#include "shoal/link/probe.hpp"

#include <algorithm>

namespace shoal::link {
namespace {

/// Field type, length, token and stance.
constexpr std::size_t least_probe_size = 7;
/// A shorter wait would change no price.
constexpr Duration notable_wait = 500us;

constexpr unsigned stance_role = 3;
constexpr unsigned stance_open = 4;
constexpr unsigned stance_losing_data = 8;
constexpr unsigned stance_withdrawn = 16;
constexpr unsigned stance_unheard = 32;
constexpr unsigned stance_declines = 64;
constexpr unsigned stance_has_verdict = 128;

}  // namespace

std::size_t Probe::size() const {
    const std::size_t counts = !sent ? 0 : reply ? 2 : 1;
    return least_probe_size + (sender.udp != UdpVerdict::none ? 1 : 0) + counts * sizeof(FrameCounts) +
           (waited >= notable_wait ? sizeof(std::uint32_t) : 0);
}

void Probe::store(MutableBytes text) const {
    std::ranges::fill(text, std::uint8_t{0});
    std::size_t end = 0;
    const auto put8 = [&](std::size_t value) { text[end++] = static_cast<std::uint8_t>(value); };
    const auto put32 = [&](std::uint32_t value) { store_be(&text[std::exchange(end, end + sizeof value)], value); };
    const bool has_verdict = sender.udp != UdpVerdict::none;

    put8(std::to_underlying(reply ? Message::probe_reply : Message::probe));
    put8(size() - 2);
    put32(std::uint32_t{std::to_underlying(question)} << 30U | subject);
    put8(std::to_underlying(sender.role) | (sender.open ? stance_open : 0) |
         (sender.losing_data ? stance_losing_data : 0) | (sender.withdrawn ? stance_withdrawn : 0) |
         (unheard ? stance_unheard : 0) | (sender.declines ? stance_declines : 0) |
         (has_verdict ? stance_has_verdict : 0));
    if (has_verdict) put8(std::to_underlying(sender.udp));
    if (sent) std::ranges::for_each(*sent, put32);
    if (sent && reply) std::ranges::for_each(received, put32);
    if (waited >= notable_wait) put32(static_cast<std::uint32_t>(waited / 1us));
    if (end == text.size()) return;

    const std::size_t padding = text.size() - end - 3;
    put8(std::to_underlying(Message::padding));
    put8(padding | 0x80U);
    put8(padding >> 7U);
}

std::optional<Probe> Probe::parse(const Field& field) {
    Reader value(field.value);
    const std::uint32_t token = value.u32();
    const unsigned stance = value.u8();
    const auto verdict = static_cast<UdpVerdict>((stance & stance_has_verdict) != 0 ? value.u8() : 0);
    if (!value.ok()) return std::nullopt;
    Probe probe{.question = static_cast<Question>(token >> 30U),
                .subject = token & ~(3U << 30U),
                .reply = static_cast<Message>(field.type) == Message::probe_reply,
                .sender = {.role = std::min(static_cast<Role>(stance & stance_role), Role::routing),
                           .open = (stance & stance_open) != 0,
                           .withdrawn = (stance & stance_withdrawn) != 0,
                           .declines = (stance & stance_declines) != 0,
                           .losing_data = (stance & stance_losing_data) != 0,
                           .udp = std::min(verdict, UdpVerdict::forbidden)},
                .unheard = (stance & stance_unheard) != 0};

    const ByteView more = value.rest();
    Reader rest(more);
    const auto read = [&rest] { return rest.u32(); };
    if (more.size() >= (probe.reply ? 2 : 1) * sizeof(FrameCounts)) {
        std::ranges::generate(probe.sent.emplace(), read);
        if (probe.reply) std::ranges::generate(probe.received, read);
    }
    if (probe.reply) probe.waited = Duration(read());
    return probe;
}

}  // namespace shoal::link
