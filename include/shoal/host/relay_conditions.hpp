// Whether relaying would cost this machine's owner: it runs on its battery, or its network is metered.
#pragma once

#include <filesystem>
#include <functional>
#include <optional>
#include <string_view>

#include "shoal/host/helper_connection.hpp"
#include "shoal/os/worker.hpp"

namespace shoal::host {

enum class Power : std::uint8_t { no_battery, mains, battery };

/// From the kernel's power_supply class. It can block, as the firmware is asked.
Power read_power(const std::filesystem::path& supplies);

class RelayConditions {
public:
    /// `changed` is called when `cost` would give something new.
    RelayConditions(os::Loop& loop, std::function<void()> changed);

    /// Starts or stops looking. Calling it again looks afresh, as after a change of network.
    void watch(bool wanted);

    /// In words; empty if there is none.
    [[nodiscard]] std::string_view cost() const;

private:
    void look();
    void ask_helper();
    void read_metered(ByteView answer);
    void set(bool& condition, bool holds);

    os::Loop& loop_;
    std::function<void()> changed_;
    os::Worker worker_;
    os::Timer timer_;
    std::optional<HelperConnection> helper_;
    bool wanted_ = false;
    bool on_battery_ = false;
    bool metered_ = false;
};

}  // namespace shoal::host
