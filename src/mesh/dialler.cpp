#include "mesh/dialler.hpp"

namespace shoal::mesh {

Dialler::Dialler(Context& context, const Underlay& underlay, Profile& profile, link::SessionIndex& index,
                 Appeals& appeals, Listener& listener)
    : context_(context),
      underlay_(underlay),
      profile_(profile),
      appeals_(appeals),
      listener_(listener),
      index_(index),
      handshaker_(link::Purpose::link, context.self, *this, index, context.random, context.counters) {}

link::DialId Dialler::dial(Time now, std::span<const Rung> rungs, std::optional<Address> expected, int sends) {
    if (!context_.may_shake_hands()) return link::DialId::none;
    link::Dial dial{.expected = expected, .sends = sends};
    for (const auto& [path, after] : rungs) {
        profile_.contacted(now, path.remote.ip);
        const link::Way way{path};
        const bool usable = underlay_.can_reach(path.remote.ip) && !underlay_.through_overlay(path) &&
                            listener_.transports_to(expected, path.remote.ip).has(path.transport);
        if (!usable || std::ranges::count(dial.ways, way) != 0) continue;
        dial.ways.push_back(way);
        dial.stagger.push_back(after);
    }
    // No way waits for one that has been left out.
    const Duration earliest = dial.stagger.empty() ? Duration{} : std::ranges::min(dial.stagger);
    for (Duration& after : dial.stagger) after -= earliest;
    return handshaker_.dial(now, std::move(dial));
}

link::DialId Dialler::dial(Time now, std::span<const Path> paths, Address expected, int sends) {
    return dial(now, ladder(paths, context_.settings, Transport::udp), expected, sends);
}

void Dialler::handle_handshake(Time now, const Path& from, const link::Gated& message) {
    if (underlay_.through_overlay(from)) return context_.counters.add(Count::through_the_overlay);
    if (!context_.may_shake_hands()) return context_.counters.add(Count::handshake_refused);
    handshaker_.handle_message(now, {from}, message);
}

void Dialler::transmit(Time, const link::Way& way, ByteView message) {
    context_.send_unsealed(way.path, message);
}

void Dialler::established(Time now, link::Established result) {
    listener_.handshake_completed(now, std::move(result));
}

void Dialler::finish_repeated(Time now, Address peer) {
    listener_.handshake_unconfirmed(now, peer);
}

void Dialler::refused(Time now, const link::Way& way, link::DialId dial, const trust::Refusal& refusal,
                      std::unique_ptr<link::Keys> keys) {
    listener_.dial_refused(dial, refusal.reason);
    if (refusal.reason == link::Handshaker::is_twin) context_.warn_of_twin(now, context_.self.address);
    context_.log(now, Severity::debug, fmt::format("refused {}: {}", to_string(way.path.remote), refusal.reason));
    if (!keys) return;
    appeals_.turn_away(now, way.path, std::move(keys), link::Goodbye::outdated, appeals_.with_removals(refusal.proof));
}

}  // namespace shoal::mesh
