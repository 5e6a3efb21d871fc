// Keeps the mesh's names registered with systemd-resolved, through restarts of the bus itself.
#pragma once

#include <optional>

#include "shoal/daemon/log.hpp"
#include "shoal/daemon/loop.hpp"
#include "shoal/os/resolved.hpp"

namespace shoal::daemon {

class SplitDns {
public:
    SplitDns(Loop& loop, const Log& log);

    /// Nothing keeps away from the bus.
    void configure(std::optional<os::Resolved::Registration> registration);
    /// Why the names are not registered; empty while they are.
    [[nodiscard]] std::string problem() const;

private:
    void connect();
    void retry();
    void process();

    Loop& loop_;
    const Log& log_;
    std::optional<os::Resolved::Registration> registration_;
    std::optional<os::Resolved> resolved_;
    std::optional<Watch> watch_;
    Timer retry_;
    std::string logged_;
};

}  // namespace shoal::daemon
