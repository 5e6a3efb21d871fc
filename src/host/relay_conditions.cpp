#include "shoal/host/relay_conditions.hpp"

#include <utility>

#include "shoal/helper/protocol.hpp"
#include "shoal/os/files.hpp"

namespace shoal::host {
namespace {

constexpr const char* power_supplies = "/sys/class/power_supply";
/// NetworkManager makes this as it starts. Without it, no helper is kept running to ask.
constexpr const char* network_manager_folder = "/run/NetworkManager";
constexpr Duration power_interval = 15s;

std::string attribute_of(const std::filesystem::path& supply, const char* name) {
    const Bytes contents = os::read_file(supply / name).value_or(std::nullopt).value_or(Bytes());
    const std::string_view text = as_text(contents);
    return std::string(text.substr(0, text.find('\n')));
}

}  // namespace

Power read_power(const std::filesystem::path& supplies) {
    Power power = Power::no_battery;
    bool plugged_in = false;
    std::error_code error;
    for (std::filesystem::directory_iterator at(supplies, error), end; at != end; at.increment(error)) {
        // That of a mouse or a headset.
        if (attribute_of(at->path(), "scope") == "Device") continue;
        if (attribute_of(at->path(), "type") == "Battery") {
            const bool drains = attribute_of(at->path(), "status") == "Discharging";
            power = std::max(power, drains ? Power::battery : Power::mains);
        } else {
            const std::string online = attribute_of(at->path(), "online");
            plugged_in = plugged_in || (!online.empty() && online != "0");
        }
    }
    return plugged_in ? std::min(power, Power::mains) : power;
}

RelayConditions::RelayConditions(os::Loop& loop, std::function<void()> changed)
    : loop_(loop), changed_(std::move(changed)), worker_(loop, "power"), timer_(loop, [this] { look(); }) {}

void RelayConditions::watch(bool wanted) {
    wanted_ = wanted;
    if (wanted) return look();
    helper_.reset();
    on_battery_ = metered_ = false;
}

void RelayConditions::look() {
    if (!wanted_) return;
    if (worker_.pending() != 0) return timer_.fire_within(1s);
    worker_.run([] { return std::pair(read_power(power_supplies), os::exists(network_manager_folder)); },
                [this](std::pair<Power, bool> found) {
                    if (!wanted_) return;
                    const auto [power, has_network_manager] = found;
                    if (power != Power::no_battery) timer_.fire_within(power_interval);
                    if (has_network_manager && !helper_) ask_helper();
                    set(on_battery_, power == Power::battery);
                });
}

void RelayConditions::ask_helper() {
    helper_.emplace(loop_, [this](ByteView answer) { read_metered(answer); });
    helper_->send({to_bytes(helper::metered_request)});
}

void RelayConditions::read_metered(ByteView answer) {
    if (answer.size() == 1) return set(metered_, answer[0] != 0);
    helper_.reset();
    timer_.fire_within(power_interval);
}

void RelayConditions::set(bool& condition, bool holds) {
    if (std::exchange(condition, holds) != holds) changed_();
}

std::string_view RelayConditions::cost() const {
    return on_battery_ ? "on battery" : metered_ ? "on a metered network" : "";
}

}  // namespace shoal::host
