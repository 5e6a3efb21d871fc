// Keeps the mesh's names registered with systemd-resolved, or else in /etc/hosts, through the helper.
#pragma once

#include <optional>

#include "shoal/helper/protocol.hpp"
#include "shoal/host/helper_connection.hpp"
#include "shoal/os/log.hpp"

namespace shoal::host {

class SplitDns {
public:
    /// `reported` is called when `fallback` may have changed.
    SplitDns(os::Loop& loop, os::Log& log, std::function<void()> reported);

    /// Nothing withdraws the names, and keeps away from the bus.
    void configure(std::optional<helper::Registration> registration);
    /// The members, for /etc/hosts. They go with the next call of `configure`.
    void set_hosts(helper::HostList hosts);
    /// Withdraws the names, and waits a short while until that is done.
    void finish();
    /// The helper's last word; empty before its first.
    [[nodiscard]] helper::Report report() const { return report_.value_or(helper::Report{}); }
    /// Why the names are not registered; empty while they are.
    [[nodiscard]] std::string problem() const;
    /// The servers to ask for names outside the mesh, if systemd-resolved leaves that to this daemon.
    [[nodiscard]] std::vector<Ip> fallback() const { return report_.value_or(helper::Report{}).fallback; }

private:
    void send_registration();
    void read_report(ByteView message);

    os::Loop& loop_;
    os::Log& log_;
    std::function<void()> reported_;
    std::optional<helper::Registration> registration_;
    helper::HostList hosts_;
    bool hosts_changed_ = false;
    std::optional<HelperConnection> helper_;
    os::Timer retry_;
    std::optional<helper::Report> report_;
};

}  // namespace shoal::host
