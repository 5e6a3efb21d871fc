// Turns the configured peers and the proxy into endpoints, without ever blocking the loop.
#pragma once

#include <list>
#include <map>

#include "shoal/base/way_in.hpp"
#include "shoal/mesh/node.hpp"
#include "shoal/os/worker.hpp"

namespace shoal::host {

/// A name is looked up again after a failure, after a change of network, and while its peer does not answer. Its last
/// good addresses are kept meanwhile.
class PeerResolver {
public:
    /// Blocks. It runs on a thread of its own, which may outlive this object.
    using Resolve = std::function<Result<std::vector<Ip>>(const std::string& host)>;

    class Owner {
    public:
        virtual ~Owner() = default;
        virtual void peers_resolved(std::vector<mesh::ConfiguredPeer> peers) = 0;
        /// The peers that no link has come of.
        virtual std::vector<mesh::UnreachedPeer> unreached() = 0;
    };

    /// The wait after a failure doubles from `first_retry` up to 16 times that, which is also how often the name of an
    /// unreached peer is looked up.
    PeerResolver(os::Loop& loop, Owner& owner, Duration first_retry = 1s);

    /// A change in the proxy's endpoints is also told by `peers_resolved`.
    void configure(std::vector<WayIn> peers, Resolve resolve, std::optional<HostPort> proxy = {});
    void network_changed();

    [[nodiscard]] std::vector<mesh::ConfiguredPeer> peers() const;
    [[nodiscard]] std::vector<Endpoint> proxy() const {
        return proxy_ ? endpoints_of(*proxy_) : std::vector<Endpoint>();
    }
    [[nodiscard]] bool resolving() const { return !look_ups_.empty(); }
    /// Why names have no address.
    [[nodiscard]] std::vector<std::string> problems() const;
    /// The same for one host; empty if there is none.
    [[nodiscard]] std::string problem(const std::string& host) const;

private:
    struct Name {
        std::vector<Ip> addresses;
        std::string problem;
        Time due = long_ago;  ///< `never` while a look-up is running.
        bool fresh = false;   ///< When it is due, it needs a look-up only if its peer is unreached.
        Duration retry{};
    };

    [[nodiscard]] std::vector<Endpoint> endpoints_of(const HostPort& place) const;
    void start_due();
    [[nodiscard]] bool is_unreached(const std::string& host, std::span<const mesh::UnreachedPeer> unreached) const;
    void take_answer(const std::string& host, Result<std::vector<Ip>> result);

    os::Loop& loop_;
    Owner& owner_;
    Resolve resolve_;
    Duration first_retry_;
    Duration last_retry_;
    std::list<os::Worker> look_ups_;
    os::Timer timer_;
    std::vector<WayIn> peers_;
    std::optional<HostPort> proxy_;
    std::map<std::string, Name> names_;
};

}  // namespace shoal::host
