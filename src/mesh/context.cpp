#include "mesh/context.hpp"

#include "shoal/mesh/ladder.hpp"

namespace shoal::mesh {
namespace {

/// Longer than the slowest retry of anything that raises a warning.
constexpr Duration warning_lifetime = 2min;
constexpr std::size_t max_warnings = 32;

link::Self introduce(const trust::Identity& identity, trust::Roster& roster, Random& random) {
    const trust::Member& member = *roster.find(identity.signing.public_key());
    return {identity, roster, member.address, roster.credential(member), random.u64()};
}

}  // namespace

Context::Context(const trust::Identity& identity, trust::Roster& members, Settings chosen, Host& owner, Random& source,
                 Output& produced)
    : roster(members),
      settings(std::move(chosen)),
      host(owner),
      random(source),
      output(produced),
      self(introduce(identity, members, source)),
      serial(members.find(self.address)->serial) {}

bool Context::holds(Address member, const crypto::DhPublic& key) const {
    const trust::Member* found = roster.find(member);
    return found != nullptr && found->dh_key == key;
}

void Context::renew_credential() {
    if (in_good_standing()) serial = roster.find(self.address)->serial;
    const trust::Record* place = roster.place(serial);
    if (place == nullptr || place->address != self.address) return;
    if (Bytes renewed = roster.credential({.serial = serial}); !renewed.empty()) self.credential = std::move(renewed);
}

void Context::send_control(const Path& path, MutableBytes datagram) {
    loops.sent(datagram);
    output.control.push_back({path, datagram});
}

void Context::send_data(const Path& path, MutableBytes datagram, std::uint8_t tos) {
    output.data.push_back({path, datagram, tos});
}

Endpoint Context::as_others_know(const Endpoint& remote) const {
    return without_nat64(settings.nat64, remote);
}

void Context::send_unsealed(const Path& path, ByteView datagram) {
    const MutableBytes copy = allocate(datagram.size());
    std::ranges::copy(datagram, copy.begin());
    send_control(path, copy);
}

void Context::write_tun(ByteView packet) {
    const MutableBytes copy = output.allocate(packet.size());
    std::ranges::copy(packet, copy.begin());
    output.packets.push_back(copy);
}

void Context::log(Time now, Severity severity, std::string_view line) {
    RateLimit& limit = severity == Severity::debug ? debug_limit_ : log_limit_;
    if (!limit.allow(now)) return counters.add(Count::log_lines_suppressed);
    host.log(severity, line);
}

void Context::warn(Time now, const std::string& warning) {
    std::erase_if(warnings_, [now](const auto& entry) { return now - entry.second > warning_lifetime; });
    if (!warnings_.contains(warning)) {
        log(now, Severity::warning, warning);
        if (warnings_.size() == max_warnings) return counters.add(Count::warnings_suppressed);
    }
    warnings_[warning] = now;
}

void Context::warn_of_twin(Time now, Address member) {
    warn(now, twin_warning(member));
}

std::string Context::twin_warning(Address member) const {
    return fmt::format("{0}'s key is running on two machines; stop one, or revoke {0} and invite each anew",
                       roster.name_at(member));
}

std::vector<std::string> Context::warnings(Time now) const {
    std::vector<std::string> current;
    for (const auto& [warning, raised] : warnings_) {
        if (now - raised <= warning_lifetime) current.push_back(warning);
    }
    return current;
}

}  // namespace shoal::mesh
