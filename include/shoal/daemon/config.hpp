// The configuration file, shoal.toml.
#pragma once

#include <array>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "shoal/base/error.hpp"
#include "shoal/base/http_proxy.hpp"
#include "shoal/base/way_in.hpp"
#include "shoal/mesh/node.hpp"

namespace shoal::daemon {

enum class RelaySetting : std::uint8_t { automatic, always, last_resort, never };
inline constexpr std::array<std::string_view, 4> relay_setting_names{"auto", "always", "last-resort", "never"};

struct Config {
    /// port, interface.mtu, discovery.*, routing.*, subnets.* and dns.domain.
    mesh::Settings node;
    std::vector<WayIn> peers;
    RelaySetting relay = RelaySetting::automatic;  ///< routing.relay, from which the daemon works out the node's.
    std::string interface = "shoal0";              ///< interface.name
    bool offload = true;                           ///< interface.offload
    bool listen_443 = false;                       ///< tcp.listen_443
    bool port_mapping = true;                      ///< discovery.port_mapping
    std::optional<Endpoint> listen_websocket;      ///< tcp.listen_websocket
    /// tcp.proxy. If unset, the environment decides: see `proxy_in_force`.
    std::optional<std::optional<HttpProxy>> proxy;
    /// dns.enabled: whether to put the names in systemd-resolved or /etc/hosts. If unset, only a daemon without --dir
    /// does.
    std::optional<bool> dns;
    Severity log_level = Severity::info;  ///< log.level
};

/// What holds where the file is silent. A mesh named with --mesh has its own interface, port and domain.
Config default_config(std::string_view mesh = {});

/// Errors begin with `file`, the line and the column.
Result<Config> parse_config(ByteView contents, std::string_view file, std::string_view mesh = {});

/// A file that does not exist gives the defaults.
Result<Config> load_config(const std::filesystem::path& path, std::string_view mesh = {});

/// That of `tcp.proxy`, or else that of `https_proxy` and `no_proxy` in this process's environment.
Result<std::optional<HttpProxy>> proxy_in_force(const Config& config);
/// Whether the file that this came from must be kept from other users.
bool holds_password(const Config& config);

enum class ValueType : std::uint8_t { flag, number, text, list };

/// What the manual and the reference say of a key. The texts may have Markdown's `code` and links.
struct KeyDescription {
    std::string_view path;
    ValueType type;
    std::string_view by_default;
    std::string_view meaning;
    bool needs_restart;
};

std::vector<KeyDescription> describe_keys();

/// Of a key such as "subnets.exit". The error suggests another key.
Result<ValueType> type_of_key(std::string_view key);
/// Says what is wrong with a value, which is written as TOML, for this key.
Result<> check_value(std::string_view key, std::string_view value);
/// Whether the text is TOML, whatever its keys.
bool is_toml(std::string_view text);

/// Puts back each setting of `wanted` that cannot change while the daemon runs, and gives the keys of those.
std::vector<std::string> keep_restart_settings(const Config& running, Config& wanted);

}  // namespace shoal::daemon
