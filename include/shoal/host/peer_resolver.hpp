// Turns the configured peers into endpoints, without ever blocking the loop.
#pragma once

#include <list>
#include <map>

#include "shoal/base/host_port.hpp"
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

    void configure(std::vector<HostPort> peers, Resolve resolve);
    void network_changed();

    [[nodiscard]] std::vector<mesh::ConfiguredPeer> peers() const;
    /// Why names have no address.
    [[nodiscard]] std::vector<std::string> problems() const;

private:
    struct Name {
        std::vector<Ip> addresses;
        std::string problem;
        Time due = long_ago;  ///< `never` while a look-up is running.
        bool fresh = false;   ///< When it is due, it needs a look-up only if its peer is unreached.
        Duration retry{};
    };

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
    std::vector<HostPort> peers_;
    std::map<std::string, Name> names_;
};

}  // namespace shoal::host
