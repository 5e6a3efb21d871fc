#include "shoal/daemon/config.hpp"

#include <fmt/ranges.h>

#include <charconv>
#include <cmath>
#include <cstdlib>
#include <utility>

#include "daemon/toml_errors.hpp"
#include "shoal/base/host_name.hpp"
#include "shoal/base/stable_hash.hpp"
#include "shoal/base/text.hpp"
#include "shoal/os/files.hpp"
#include "shoal/trust/record.hpp"

namespace shoal::daemon {
namespace {

/// Twice what the longest list of peers needs.
constexpr std::size_t max_config_size = std::size_t{32} * 1024;
constexpr std::size_t max_peers = 256;
/// Each becomes a routing rule, which every packet is compared with.
constexpr std::size_t max_listed_prefixes = 256;
/// IPv6 needs the least, and jumbo frames give the most.
constexpr std::int64_t least_mtu = 1280, most_mtu = 9000;
/// The kernel's limit.
constexpr std::size_t max_interface_name = 15;
/// Named meshes take their ports from those just above the default.
constexpr std::uint32_t named_ports = 500;

using Verdict = std::optional<Complaint>;

/// The value of one key. Each reader stores it, or says what the key must be.
struct Setting {
    std::string_view key;
    const toml::node& value;

    [[nodiscard]] Verdict must_be(std::string_view expected) const {
        return Complaint{value.source().begin, fmt::format("{} must be {}, not {}", key, expected, described())};
    }

    [[nodiscard]] std::string described() const {
        if (value.is_string()) return fmt::format("the text \"{}\"", printable(text(), 80));
        if (value.is_integer()) return std::to_string(value.as_integer()->get());
        if (value.is_boolean()) return value.as_boolean()->get() ? "true" : "false";
        if (value.is_floating_point()) return "a number with a point or an exponent";
        if (value.is_array()) return "a list";
        return value.is_table() ? "a table" : "a date or time";
    }

    /// Empty unless the value is a string.
    [[nodiscard]] std::string_view text() const { return value.value_or(std::string_view()); }

    template <typename T>
    Verdict flag(T& into) const {
        if (!value.is_boolean()) return must_be("true or false");
        into = value.as_boolean()->get();
        return {};
    }

    template <typename T>
    Verdict number(T& into, std::int64_t least, std::int64_t most) const {
        const auto given = value.value_exact<std::int64_t>();
        if (!given || *given < least || *given > most) {
            return must_be(fmt::format("a whole number from {} to {}", least, most));
        }
        into = static_cast<T>(*given);
        return {};
    }

    /// The names stand in the order of the enumeration.
    template <typename Enum, std::size_t Count = 3>
    Verdict choice(Enum& into, const std::array<std::string_view, Count>& names) const {
        const auto found = std::ranges::find(names, to_lower(text()));
        if (found == names.end()) {
            return must_be(
                fmt::format(R"("{}" or "{}")", fmt::join(std::span(names).first(Count - 1), R"(", ")"), names.back()));
        }
        into = static_cast<Enum>(found - names.begin());
        return {};
    }
};

/// What is being read, and the port of a peer that names none.
struct Draft : Config {
    std::uint16_t peer_port = 0;
};

Verdict read_peers(const Setting& setting, Draft& config) {
    const toml::array* list = setting.value.as_array();
    if (list == nullptr) return setting.must_be("a list such as [\"vps.example.org:7462\"]");
    for (const toml::node& item : *list) {
        const Setting entry{"each of peers", item};
        if (!item.is_string()) return entry.must_be("text such as \"vps.example.org:7462\"");
        const auto peer = WayIn::parse(entry.text(), config.peer_port);
        if (!peer) {
            return Complaint{item.source().begin,
                             fmt::format("peer \"{}\": {}", printable(entry.text(), 80), peer.error().message)};
        }
        if (std::ranges::find(config.peers, *peer) == config.peers.end()) config.peers.push_back(*peer);
        if (config.peers.size() > max_peers) {
            return Complaint{item.source().begin, fmt::format("peers has more than {} entries", max_peers)};
        }
    }
    return {};
}

Verdict read_interface_name(const Setting& setting, Draft& config) {
    const std::string_view name = setting.text();
    if (name.empty() || name.size() > max_interface_name || !std::ranges::all_of(name, is_name_character)) {
        return setting.must_be(fmt::format(R"(1 to {} letters, digits, "-" or "_")", max_interface_name));
    }
    config.interface = name;
    return {};
}

Verdict read_bandwidth(const Setting& setting, Draft& config) {
    // Case is kept for the b, as "MB/s" means bytes.
    static constexpr std::array<std::string_view, 3> spellings{"bit", "bit/s", "bps"};
    constexpr std::string_view multipliers = "kmg";
    const std::string_view text = setting.text();
    double amount = 0;
    const char* end = std::to_address(text.end());
    std::string_view unit(std::from_chars(std::to_address(text.begin()), end, amount, std::chars_format::fixed).ptr,
                          end);
    if (unit.starts_with(' ')) unit.remove_prefix(1);

    const bool known = !unit.empty() && std::ranges::find(spellings, unit.substr(1)) != spellings.end();
    const std::size_t power = known ? multipliers.find(to_lower(unit)[0]) : std::string_view::npos;
    const double kbit = power == std::string_view::npos ? 0 : amount * std::pow(1000, power);
    if (!(kbit >= 1 && kbit <= 1e9))
        return setting.must_be(R"(a rate from "1 kbit" to "1000 Gbit", such as "50 Mbit")");
    config.node.bandwidth_kbit = static_cast<std::uint32_t>(std::lround(kbit));
    return {};
}

Verdict read_exit(const Setting& setting, Draft& config) {
    const std::string_view name = setting.text();
    const bool is_label = name.empty() || trust::parse_name(name).has_value();
    if (!setting.value.is_string() || !is_label) return setting.must_be(R"(a member's name, or "" for none)");
    config.node.exit = to_lower(name);
    return {};
}

Verdict read_prefixes(const Setting& setting, std::vector<Prefix>& prefixes) {
    const toml::array* list = setting.value.as_array();
    if (list == nullptr) return setting.must_be("a list such as [\"192.168.2.0/24\"]");
    const std::string key = fmt::format("each of {}", setting.key);
    for (const toml::node& item : *list) {
        const Setting entry{key, item};
        const auto address = Ip::parse(entry.text());
        const auto prefix = address ? Prefix::host(*address) : Prefix::parse(entry.text());
        if (!prefix || prefix->length == 0)
            return entry.must_be(R"(a network such as "192.168.2.0/24", less than a whole family)");
        if (*prefix != prefix->network())
            return entry.must_be(fmt::format("a whole network, such as \"{}\"", to_string(prefix->network())));
        prefixes.push_back(*prefix);
        if (prefixes.size() > max_listed_prefixes) {
            return Complaint{item.source().begin,
                             fmt::format("{} has more than {} entries", setting.key, max_listed_prefixes)};
        }
    }
    return {};
}

Verdict read_domain(const Setting& setting, Draft& config) {
    // A member's name of 63 letters, and a dot, must fit in front.
    constexpr std::size_t longest = 253 - 64;
    std::string_view domain = setting.text();
    if (!is_host_name(domain) || domain.size() > longest) return setting.must_be("a domain such as \"shoal.internal\"");
    if (domain.ends_with('.')) domain.remove_suffix(1);
    config.node.domain = to_lower(domain);
    return {};
}

Verdict read_websocket_listener(const Setting& setting, Draft& config) {
    if (setting.value.is_string() && setting.text().empty()) return {};
    config.listen_websocket = Endpoint::parse(setting.text());
    if (config.listen_websocket && config.listen_websocket->port != 0) return {};
    return setting.must_be(R"(an address and a port, such as "127.0.0.1:7480")");
}

/// The text may hold a password, so no complaint repeats it.
Verdict read_proxy(const Setting& setting, Draft& config) {
    constexpr std::string_view form = R"(a URL such as "http://proxy.example.org:3128", or "" for none)";
    if (!setting.value.is_string()) return setting.must_be(form);
    config.proxy.emplace();
    if (setting.text().empty()) return {};
    const auto proxy = HttpProxy::parse(setting.text());
    if (!proxy)
        return Complaint{setting.value.source().begin,
                         fmt::format("{} must be {}: {}", setting.key, form, proxy.error().message)};
    config.proxy = *proxy;
    return {};
}

std::string_view environment_in_either_case(const char* lower, const char* upper) {
    for (const char* name : {lower, upper}) {
        if (const char* value = std::getenv(name); value != nullptr && *value != '\0') return value;
    }
    return {};
}

/// Puts the running value of a member of `Config`, or of a member of one, back. Gives whether another was wanted.
template <auto... Members>
bool keep_running(const Config& running, Config& wanted) {
    const auto& in_force = (running.*....*Members);
    return std::exchange((wanted.*....*Members), in_force) != in_force;
}

/// The manual, the reference and the completions are made from these: run scripts/generate after a change.
struct Key {
    std::string_view path;
    ValueType type;
    std::string_view by_default;  ///< These two are as in `KeyDescription`.
    std::string_view meaning;
    Verdict (*read)(const Setting& s, Draft& c);
    /// Only for a key that cannot change while the daemon runs.
    bool (*until_restart)(const Config& running, Config& wanted) = nullptr;

    [[nodiscard]] std::string_view name() const { return path.substr(path.find('.') + 1); }
    [[nodiscard]] std::string_view table() const { return path.contains('.') ? path.substr(0, path.find('.')) : ""; }
};

constexpr auto config_keys = std::to_array<Key>({
    {.path = "port",
     .type = ValueType::number,
     .by_default = "`7462`. With `--mesh`, one from 7463 to 7962, by a hash of the name",
     .meaning = "The UDP and TCP port, from 1 to 65535. On a LAN, two members find each other if they have the same "
                "port, or if one of them has 7462.",
     .read = [](const Setting& s, Draft& c) { return s.number(c.node.port, 1, 65535); },
     .until_restart = keep_running<&Config::node, &mesh::Settings::port>},
    {.path = "peers",
     .type = ValueType::list,
     .by_default = "The ways in from the token with which this member joined",
     .meaning = "Up to 256 members to link with, each as `\"host\"`, `\"host:port\"` or `\"[IPv6]:port\"`. A missing "
                "port is the default value of `port`. A scheme [allows only that transport](transports.md): "
                "`\"udp://host\"`, `\"tcp://host\"` or `\"wss://host/path\"`, whose port is 443 by default. [Names are "
                "looked up](configuration.md#host-names-in-peers) "
                "again after a failure or a change of network, and every answer is tried.",
     .read = read_peers},
    {.path = "interface.name",
     .type = ValueType::text,
     .by_default = R"(`"shoal0"`. With `--mesh`, `"shoal-NAME"`, shortened with a hash if it is over 15 characters)",
     .meaning = "The name of the TUN interface: up to 15 letters, digits, `-` or `_`. NetworkManager is told to leave "
                "alone the names that begin with `shoal`.",
     .read = read_interface_name,
     .until_restart = keep_running<&Config::interface>},
    {.path = "interface.mtu",
     .type = ValueType::number,
     .by_default = "`1360`",
     .meaning = "In bytes, from 1280 to 9000. A narrow path needs no change here, because each link splits packets "
                "that do not fit.",
     .read = [](const Setting& s, Draft& c) { return s.number(c.node.mtu, least_mtu, most_mtu); }},
    {.path = "interface.offload",
     .type = ValueType::flag,
     .by_default = "`true`",
     .meaning = "Use the kernel's [offloads](performance.md#the-data-path), to exchange packets with it in large "
                "batches. This changes only the speed.",
     .read = [](const Setting& s, Draft& c) { return s.flag(c.offload); }},
    {.path = "discovery.lan",
     .type = ValueType::flag,
     .by_default = "`true`",
     .meaning = "Find members on the local network.",
     .read = [](const Setting& s, Draft& c) { return s.flag(c.node.lan); }},
    {.path = "discovery.direct",
     .type = ValueType::flag,
     .by_default = "`true`",
     .meaning = "Choose further links, and make shortcuts to members to which there is steady traffic. With `false`, "
                "the member links only with its `peers`, its LAN and members that dial it. After a restart or a move "
                "it still tells its former neighbours that it is back.",
     .read = [](const Setting& s, Draft& c) { return s.flag(c.node.direct); }},
    {.path = "discovery.port_mapping",
     .type = ValueType::flag,
     .by_default = "`true`",
     .meaning = "[Ask the default gateway to forward the UDP port](connecting.md#asking-the-router-for-a-port), by "
                "PCP, NAT-PMP or UPnP, so that members on other networks can dial this one. The port is released on "
                "stopping, or when this is set to `false`.",
     .read = [](const Setting& s, Draft& c) { return s.flag(c.port_mapping); }},
    {.path = "routing.metric",
     .type = ValueType::text,
     .by_default = R"(`"latency"`)",
     .meaning = "What makes one of this member's links better than another: `\"latency\"`, `\"hops\"` or "
                "`\"bandwidth\"`. Members need not agree.",
     .read = [](const Setting& s, Draft& c) { return s.choice(c.node.metric, {"hops", "latency", "bandwidth"}); }},
    {.path = "routing.bandwidth",
     .type = ValueType::text,
     .by_default = "None",
     .meaning = "The bandwidth that this member declares for its links, in bits a second, from `\"1 kbit\"` to `\"1000 "
                "Gbit\"`, such as `\"50 Mbit\"`. It limits nothing, but is used by the bandwidth metric and shown by "
                "`shoal trace`.",
     .read = read_bandwidth},
    {.path = "routing.relay",
     .type = ValueType::text,
     .by_default = R"(`"auto"`)",
     .meaning = "Whether to [carry other members' packets](connecting.md#relaying-for-others): `\"auto\"`, "
                "`\"always\"`, `\"last-resort\"` or `\"never\"`. With `\"last-resort\"` it does so only where they "
                "have no other way. `\"auto\"` means `\"last-resort\"` on battery or on a network that NetworkManager "
                "considers metered, and `\"always\"` otherwise.",
     .read = [](const Setting& s, Draft& c) { return s.choice(c.relay, relay_setting_names); }},
    {.path = "subnets.accept",
     .type = ValueType::flag,
     .by_default = "`false`",
     .meaning = "Use the subnets that other members route.",
     .read = [](const Setting& s, Draft& c) { return s.flag(c.node.accept_subnets); }},
    {.path = "subnets.exit",
     .type = ValueType::text,
     .by_default = "None",
     .meaning =
         "The member through which to send all traffic for beyond the mesh and the LAN. While it is unreachable, that "
         "traffic is blocked. If the member is renamed, the setting follows it. `\"\"` means none.",
     .read = read_exit},
    {.path = "subnets.exclude",
     .type = ValueType::list,
     .by_default = "None",
     .meaning = "Up to 256 networks or addresses that never go to a subnet router or the exit.",
     .read = [](const Setting& s, Draft& c) { return read_prefixes(s, c.node.exclude); }},
    {.path = "subnets.prefer",
     .type = ValueType::list,
     .by_default = "None",
     .meaning = "Up to 256 networks or addresses that go through the mesh even if the local network has them too.",
     .read = [](const Setting& s, Draft& c) { return read_prefixes(s, c.node.prefer); }},
    {.path = "tcp.listen_443",
     .type = ValueType::flag,
     .by_default = "`false`",
     .meaning =
         "Also accept links on port 443, by TCP and by [WebSocket over TLS](transports.md#websocket-over-tls), for "
         "members on networks that allow nothing else.",
     .read = [](const Setting& s, Draft& c) { return s.flag(c.listen_443); },
     .until_restart = keep_running<&Config::listen_443>},
    {.path = "tcp.listen_websocket",
     .type = ValueType::text,
     .by_default = "None",
     .meaning = "An address and a port, such as `\"127.0.0.1:7480\"`, at which to accept WebSocket without TLS, [from "
                "a web server](../guide.md#share-port-443-with-a-web-server) that has port 443. Its `X-Forwarded-For` "
                "header is believed, so nobody else should reach it.",
     .read = read_websocket_listener,
     .until_restart = keep_running<&Config::listen_websocket>},
    {.path = "tcp.proxy",
     .type = ValueType::text,
     .by_default = "`https_proxy` and `no_proxy` in the environment, in either case",
     .meaning = "[An HTTP proxy](transports.md#proxies) to try for WebSocket over TLS, as `\"http://host:port\"` or "
                "`\"http://user:password@host:port\"`. `\"\"` means none.",
     .read = read_proxy},
    {.path = "dns.enabled",
     .type = ValueType::flag,
     .by_default = "`true`, but `false` with `--dir`",
     .meaning = "Publish [members' names](host-network.md#members-names): register the mesh's domain with "
                "systemd-resolved(8), or without it keep them in `/etc/hosts`. With `false`, the daemon still answers "
                "DNS queries that are sent to it.",
     .read = [](const Setting& s, Draft& c) { return s.flag(c.dns); }},
    {.path = "dns.domain",
     .type = ValueType::text,
     .by_default = R"(`"shoal.internal"`. With `--mesh`, `"NAME.internal"`)",
     .meaning = "The domain of members' names.",
     .read = read_domain},
    {.path = "log.level",
     .type = ValueType::text,
     .by_default = R"(`"info"`)",
     .meaning = "The least important messages that are logged: `\"debug\"`, `\"info\"` or `\"warning\"`.",
     .read = [](const Setting& s, Draft& c) { return s.choice(c.log_level, {"debug", "info", "warning"}); }},
});

std::string describe_unknown(std::string_view table, std::string_view name, bool is_table) {
    std::vector<std::string_view> near;
    std::vector<std::string_view> elsewhere;
    for (const Key& key : config_keys) {
        if (key.name() == name && key.table().empty()) return fmt::format("\"{}\" belongs above the first table", name);
        if (key.name() == name) return fmt::format("unknown key \"{}\" here; it belongs under [{}]", name, key.table());
        (key.table() == table ? near : elsewhere).push_back(key.name());
        if (table.empty() && !key.table().empty()) near.push_back(key.table());
    }
    std::string advice = did_you_mean(name, near);
    if (advice.empty()) advice = did_you_mean(name, elsewhere);
    return fmt::format("unknown {} \"{}\"{}{}", is_table ? "table" : "key", printable(name, 80),
                       table.empty() ? "" : fmt::format(" in [{}]", table),
                       advice.empty() ? "; shoal.toml(5) lists them all" : advice);
}

/// Gives the complaint that stands first in the file.
Verdict read_table(const toml::table& entries, std::string_view table, Draft& config) {
    Verdict first;
    for (const auto& [key, value] : entries) {
        const std::string_view name = key.str();
        const auto* known = std::ranges::find_if(
            config_keys, [&](const Key& candidate) { return candidate.table() == table && candidate.name() == name; });
        const bool names_table =
            table.empty() && !name.empty() && std::ranges::count(config_keys, name, &Key::table) > 0;
        Verdict verdict;
        if (known != config_keys.end()) {
            verdict = known->read({known->path, value}, config);
        } else if (!names_table) {
            verdict = Complaint{key.source().begin, describe_unknown(table, name, value.is_table())};
        } else if (value.is_table()) {
            verdict = read_table(*value.as_table(), name, config);
        } else {
            verdict = Setting{name, value}.must_be(fmt::format("a table, begun by the line [{}]", name));
        }
        if (verdict && (!first || verdict->where < first->where)) first = verdict;
    }
    return first;
}

}  // namespace

Config default_config(std::string_view mesh) {
    Config config;
    if (mesh.empty()) return config;
    const std::uint32_t hash = stable_hash(mesh);
    config.node.port = static_cast<std::uint16_t>(mesh::default_port + 1 + hash % named_ports);
    config.node.domain = fmt::format("{}.internal", mesh);
    config.interface = fmt::format("shoal-{}", mesh);
    if (config.interface.size() > max_interface_name) {
        config.interface = fmt::format("{}{:04x}", config.interface.substr(0, max_interface_name - 4), hash >> 16U);
    }
    return config;
}

Result<Config> parse_config(ByteView contents, std::string_view file, std::string_view mesh) {
    const auto text = decode_text(contents);
    if (!text) return fail("{}: {}", file, text.error().message);
    if (text->size() > max_config_size) return fail("{}: longer than {} bytes", file, max_config_size);

    Draft config{default_config(mesh)};
    config.peer_port = config.node.port;
    const toml::parse_result parsed = toml::parse(*text);
    const Verdict verdict = parsed ? read_table(parsed.table(), "", config) : describe_syntax(parsed.error(), *text);
    if (verdict) return fail("{}:{}:{}: {}", file, verdict->where.line, verdict->where.column, verdict->cause);
    return Config(std::move(config));
}

Result<Config> load_config(const std::filesystem::path& path, std::string_view mesh) {
    // UTF-16 doubles the size, and so at worst does CRLF.
    const auto contents = os::read_file(path, 4 * max_config_size);
    if (!contents) return fail(contents);
    if (!*contents) return default_config(mesh);
    return parse_config(**contents, path.string(), mesh);
}

Result<std::optional<HttpProxy>> proxy_in_force(const Config& config) {
    if (config.proxy) return *config.proxy;
    const std::string_view url = environment_in_either_case("https_proxy", "HTTPS_PROXY");
    if (url.empty()) return std::nullopt;
    auto proxy = HttpProxy::parse(url);
    if (!proxy) return fail("https_proxy is not used: {}; mend it, or set tcp.proxy", proxy.error().message);
    proxy->exceptions = environment_in_either_case("no_proxy", "NO_PROXY");
    return *proxy;
}

bool holds_password(const Config& config) {
    return config.proxy && *config.proxy && !(*config.proxy)->credentials.empty();
}

std::vector<KeyDescription> describe_keys() {
    std::vector<KeyDescription> descriptions;
    descriptions.reserve(config_keys.size());
    for (const Key& key : config_keys)
        descriptions.push_back({key.path, key.type, key.by_default, key.meaning, key.until_restart != nullptr});
    return descriptions;
}

Result<ValueType> type_of_key(std::string_view key) {
    std::vector<std::string_view> paths;
    std::string advice;
    for (const Key& known : config_keys) {
        if (known.path == key) return known.type;
        paths.push_back(known.path);
        if (known.name() == key) advice = fmt::format("; did you mean \"{}\"?", known.path);
    }
    if (advice.empty()) advice = did_you_mean(key, paths);
    return fail("unknown key \"{}\"{}", printable(key, 80), advice.empty() ? "; shoal.toml(5) lists them all" : advice);
}

Result<> check_value(std::string_view key, std::string_view value) {
    Draft config;
    config.peer_port = config.node.port;
    const toml::parse_result parsed = toml::parse(fmt::format("{} = {}", key, value));
    if (!parsed) return fail("{} cannot be {}", key, printable(value, 80));
    if (const Verdict verdict = read_table(parsed.table(), "", config)) return fail("{}", verdict->cause);
    return {};
}

bool is_toml(std::string_view text) {
    return text.size() <= max_config_size && toml::parse(text).succeeded();
}

std::vector<std::string> keep_restart_settings(const Config& running, Config& wanted) {
    std::vector<std::string> keys;
    for (const Key& key : config_keys) {
        if (key.until_restart != nullptr && key.until_restart(running, wanted)) keys.emplace_back(key.path);
    }
    return keys;
}

}  // namespace shoal::daemon
