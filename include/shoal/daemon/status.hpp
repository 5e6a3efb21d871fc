// The reply to "status", as the daemon fills it in and the commands read it.
// docs/reference/commands.md describes each field.
//
// `fields` lists each member once, under its name in the JSON, and serves both directions.
#pragma once

#include <cstdint>
#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <string>
#include <vector>

namespace shoal::daemon {

using Json = nlohmann::ordered_json;

struct Status {
    struct Link {
        std::string name;
        std::string kind;
        std::string transport;
        std::string endpoint;
        double rtt_ms = 0;
        unsigned loss_percent = 0;
        std::optional<std::uint32_t> bandwidth_kbit;
        bool dialled = false;
        std::size_t path_mtu = 0;
        bool splitting = false;
        std::string cipher;
        std::uint64_t bytes_sent = 0;
        std::uint64_t bytes_received = 0;
        std::optional<std::string> seen_as;
        bool has_roster = false;
        bool standby = false;
        std::optional<std::string> why;

        static void fields(auto& self, auto field) {
            field("name", self.name);
            field("kind", self.kind);
            field("transport", self.transport);
            field("endpoint", self.endpoint);
            field("rtt_ms", self.rtt_ms);
            field("loss_percent", self.loss_percent);
            field("bandwidth_kbit", self.bandwidth_kbit);
            field("dialled", self.dialled);
            field("path_mtu", self.path_mtu);
            field("splitting", self.splitting);
            field("cipher", self.cipher);
            field("bytes_sent", self.bytes_sent);
            field("bytes_received", self.bytes_received);
            field("seen_as", self.seen_as);
            field("has_roster", self.has_roster);
            field("standby", self.standby);
            field("why", self.why);
        }
    };

    struct Relayed {
        std::string name;
        std::optional<std::string> via;
        std::string why;

        static void fields(auto& self, auto field) {
            field("name", self.name);
            field("via", self.via);
            field("why", self.why);
        }
    };

    struct Unreached {
        std::string peer;
        std::string why;

        static void fields(auto& self, auto field) {
            field("peer", self.peer);
            field("why", self.why);
        }
    };

    struct PortMapping {
        std::string state = "off";
        std::optional<std::string> gateway;
        std::optional<std::string> protocol;
        std::optional<std::string> endpoint;
        bool proven = false;
        std::optional<std::string> why;

        static void fields(auto& self, auto field) {
            field("state", self.state);
            field("gateway", self.gateway);
            field("protocol", self.protocol);
            field("endpoint", self.endpoint);
            field("proven", self.proven);
            field("why", self.why);
        }
    };

    struct Relay {
        std::string setting;
        std::string mode;  ///< What "auto" has come to.
        bool relaying = true;
        std::string why;
        std::uint64_t packets = 0;
        std::uint64_t bytes = 0;

        static void fields(auto& self, auto field) {
            field("setting", self.setting);
            field("mode", self.mode);
            field("relaying", self.relaying);
            field("why", self.why);
            field("packets", self.packets);
            field("bytes", self.bytes);
        }
    };

    struct Refusal {
        std::string from;
        std::string source;
        std::string destination;
        std::optional<std::string> port;
        std::string reason;
        std::uint64_t packets = 0;
        std::int64_t ago_s = 0;

        static void fields(auto& self, auto field) {
            field("from", self.from);
            field("source", self.source);
            field("destination", self.destination);
            field("port", self.port);
            field("reason", self.reason);
            field("packets", self.packets);
            field("ago_s", self.ago_s);
        }
    };

    struct Access {
        std::string state = "open";
        std::size_t rules = 0;
        std::uint64_t version = 0;
        std::size_t flows = 0;
        std::uint64_t refused = 0;
        std::vector<Refusal> refusals;
        std::vector<std::string> exit_networks;

        static void fields(auto& self, auto field) {
            field("state", self.state);
            field("rules", self.rules);
            field("version", self.version);
            field("flows", self.flows);
            field("refused", self.refused);
            field("refusals", self.refusals);
            field("exit_networks", self.exit_networks);
        }
    };

    struct Subnet {
        std::string prefix;
        std::string name;

        static void fields(auto& self, auto field) {
            field("prefix", self.prefix);
            field("name", self.name);
        }
    };

    std::string name;
    std::string group;
    std::string address;
    std::string address6;
    std::optional<std::string> landmark;
    std::vector<Link> links;
    std::vector<std::string> warnings;
    std::vector<Relayed> relayed;
    std::vector<Unreached> unreached;
    std::string standing;
    std::uint64_t dismissals = 0;
    std::size_t members = 0;
    std::string network;
    std::string network6;
    std::vector<Subnet> subnets;
    std::optional<std::string> exit;
    std::optional<std::string> exit_setting;
    std::string interface;
    std::size_t mtu = 0;
    std::uint16_t port = 0;
    std::vector<std::string> peers;
    std::vector<std::string> endpoints;
    std::string nat;
    std::string domain;
    std::string resolver;
    std::optional<std::string> dns_problem;
    bool in_hosts = false;
    std::optional<std::string> hosts_problem;
    std::vector<std::string> names_taken;
    std::vector<Subnet> unaccepted;
    std::int64_t uptime_s = 0;
    std::optional<std::string> aes_backend;
    PortMapping port_mapping;
    std::optional<Relay> relay;
    std::optional<std::string> upstream;
    Access access;

    static void fields(auto& self, auto field) {
        field("name", self.name);
        field("group", self.group);
        field("address", self.address);
        field("address6", self.address6);
        field("landmark", self.landmark);
        field("links", self.links);
        field("warnings", self.warnings);
        field("relayed", self.relayed);
        field("unreached", self.unreached);
        field("standing", self.standing);
        field("dismissals", self.dismissals);
        field("members", self.members);
        field("network", self.network);
        field("network6", self.network6);
        field("subnets", self.subnets);
        field("exit", self.exit);
        field("exit_setting", self.exit_setting);
        field("interface", self.interface);
        field("mtu", self.mtu);
        field("port", self.port);
        field("peers", self.peers);
        field("endpoints", self.endpoints);
        field("nat", self.nat);
        field("domain", self.domain);
        field("resolver", self.resolver);
        field("dns_problem", self.dns_problem);
        field("in_hosts", self.in_hosts);
        field("hosts_problem", self.hosts_problem);
        field("names_taken", self.names_taken);
        field("unaccepted", self.unaccepted);
        field("uptime_s", self.uptime_s);
        field("aes_backend", self.aes_backend);
        field("port_mapping", self.port_mapping);
        field("relay", self.relay);
        field("upstream", self.upstream);
        field("access", self.access);
    }
};

Json to_json(const Status& status);
Json to_json(const std::vector<Status::Subnet>& subnets);
/// Text is made safe for a terminal. A field that a daemon of an earlier version lacks keeps its default. Throws if one
/// has the wrong type.
Status read_status(const Json& json);

}  // namespace shoal::daemon
