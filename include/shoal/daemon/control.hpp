// The control protocol without its socket. A client sends one line of JSON, and gets one line back.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "shoal/daemon/config.hpp"
#include "shoal/helper/protocol.hpp"
#include "shoal/host/port_mapper.hpp"
#include "shoal/mesh/node.hpp"

namespace shoal::daemon {

/// Far above any request of ours. The control socket hangs up on a longer line.
inline constexpr std::size_t max_control_request = 4096;

/// What only the daemon knows.
struct Facts {
    Config config;  ///< As in force, with the ways in as `peers` where they stand in.
    Duration uptime{};
    std::string dns_problem;              ///< Why systemd-resolved lacks the names; empty if it has them.
    std::vector<std::string> warnings;    ///< Beside those of the node and the roster.
    std::vector<mesh::Counter> counters;  ///< Beside those of the node.
    host::MappingStatus port_mapping;
    helper::Report names;
    std::string exit_setting;  ///< The exit as the file names it. `config` has what that member is called now.
    std::string relay_cost;    ///< What makes "auto" hold back from relaying; empty if nothing does.
};

/// What the control protocol needs of the daemon.
class ControlHost {
public:
    virtual ~ControlHost() = default;
    virtual Facts facts() = 0;
    /// Applies the configuration file. `done` gets the keys that changed but need a restart.
    virtual void reload(std::function<void(const Result<std::vector<std::string>>&)> done) = 0;
    /// A command has stored records: `Store::sync`, then tell the node.
    virtual void reload_roster(std::function<void(const Result<>&)> done) = 0;
    /// Sends no traffic through the exit until it answers, or for at most this long.
    virtual Result<> pause_exit(Duration longest) = 0;
    /// Shuts down as on SIGTERM, once the reply is written.
    virtual void stop() = 0;
};

class Control {
public:
    /// Called exactly once, with a line that lacks its newline. It must not call back into the node or into this.
    using Reply = std::function<void(std::string line)>;

    /// No caller's ping or trace has this id.
    static constexpr std::uint32_t no_trace = 0;

    Control(ControlHost& host, const trust::Roster& roster, const crypto::VerifyKey& self);

    /// Replies at once, unless the request needs the disk or the network. `privileged` is root, or the daemon's own
    /// user.
    void handle(mesh::Node& node, Time now, std::string_view request, bool privileged, Reply reply);
    /// From `mesh::Host::traced`.
    void traced(std::uint32_t id, const mesh::Trace& trace);
    /// From `mesh::Host::surveyed`.
    void surveyed(const mesh::Node& node, Time now);
    /// The node is being replaced, so its pings, traces and survey will never end: fails them.
    void abandon_traces();

private:
    struct Request {
        mesh::Node& node;
        Time now;
        std::string member;  ///< The one that it is about, if any.
        std::chrono::seconds span{};
        bool privileged = false;
        Reply reply;
    };

    void status(const Request& request);
    void members(const Request& request);
    void presence(const Request& request);
    void subnets(const Request& request);
    void routes(const Request& request);
    void topology(const Request& request);
    void metrics(const Request& request);
    void ping(const Request& request);
    void trace(const Request& request);
    void reload(const Request& request);
    void sync(const Request& request);
    void portal(const Request& request);
    void stop(const Request& request);

    void start_trace(const Request& request, bool with_hops);

    ControlHost& host_;
    const trust::Roster& roster_;
    crypto::VerifyKey self_;
    std::map<std::uint32_t, Reply> tracing_;
    std::vector<Reply> surveying_;
    Time surveyed_ = long_ago;
    std::uint32_t next_trace_ = no_trace + 1;
    std::uint64_t traces_refused_ = 0;
};

}  // namespace shoal::daemon
