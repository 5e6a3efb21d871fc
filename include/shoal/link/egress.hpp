// Keeps a link on the uplink that the kernel's routes choose, and moves it without loss when they change.
#pragma once

#include <optional>

#include "shoal/base/backoff.hpp"
#include "shoal/base/path.hpp"

namespace shoal::link {

/// A link answers from the address that was contacted, whatever the routes say. So only a change in the kernel's
/// answer is a reason to move, and until the new path is proven the old one keeps its own interface.
class EgressTracker {
public:
    void routed(Time now, const Path& active, const Egress& egress) {
        if (egress.remote != active.remote.ip) return;
        const bool changed = egress_.remote == egress.remote && egress_.source != egress.source;
        egress_ = egress;
        if (egress.source == active.local) {
            path_changed(active, left_);
        } else if (changed) {
            wanted_ = Path{active.remote, egress.source};
            tries_ = 0;
            probe_at_ = now;
        }
    }

    /// `left` is the path that was given up for the wanted one.
    void path_changed(const Path& active, const std::optional<Path>& left) {
        // A stream's path is the name of its connection, so nothing may be added to it.
        const bool routed = !active.is_stream() && egress_.remote == active.remote.ip && egress_.source == active.local;
        interface_ = routed ? egress_.interface : 0;
        left_ = left;
        wanted_.reset();
        probe_at_ = never;
    }

    /// The path to probe now, if there is one.
    std::optional<Path> poll(Time now) {
        if (now < probe_at_) return std::nullopt;
        probe_at_ = now + probe_backoff.nth(tries_++);
        return wanted_;
    }

    [[nodiscard]] Time deadline() const { return probe_at_; }
    [[nodiscard]] bool wants(const Path& path) const { return path == wanted_; }
    [[nodiscard]] bool has_left(const Path& path) const { return path == left_; }

    [[nodiscard]] Path for_sending(Path active) const {
        if (interface_ != 0) active.interface = interface_;
        return active;
    }

private:
    static constexpr Backoff probe_backoff{200ms, 10min};

    Egress egress_;
    std::uint32_t interface_ = 0;
    std::optional<Path> wanted_;
    std::optional<Path> left_;
    unsigned tries_ = 0;
    Time probe_at_ = never;
};

}  // namespace shoal::link
