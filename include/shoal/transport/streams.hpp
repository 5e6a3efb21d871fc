// The connections that carry links where UDP does not.
#pragma once

#include <map>
#include <memory>
#include <set>
#include <span>

#include "shoal/base/datagram.hpp"
#include "shoal/base/http_proxy.hpp"
#include "shoal/base/timer_queue.hpp"
#include "shoal/os/loop.hpp"
#include "shoal/os/stream.hpp"

namespace shoal::transport {

class Acceptor;
class Stream;
class WebClient;
class WebServer;

class Receiver {
public:
    virtual ~Receiver() = default;
    virtual void handle_datagrams(std::span<const Datagram> datagrams) = 0;
    /// Whether an authenticated link runs over this path.
    [[nodiscard]] virtual bool uses(const Path& path) const = 0;
};

struct Listener {
    enum class Kind : std::uint8_t {
        tcp,
        tcp_or_tls,    ///< It takes WebSocket over TLS too.
        behind_proxy,  ///< It takes WebSocket from a web server that has done the TLS, and believes its headers.
    };

    os::Descriptor socket;
    Kind kind = Kind::tcp;
};

struct Proxy {
    HttpProxy settings;
    std::vector<Endpoint> endpoints;  ///< What its name has resolved to.

    friend bool operator==(const Proxy&, const Proxy&) = default;
};

class Streams {
public:
    /// One for each link that a node can hold, if the process may have that many descriptors.
    static constexpr std::size_t most_connections = 16384;
    /// Accepted connections that carry no link yet. A real member leaves their number after a few round trips.
    static constexpr std::size_t max_unauthenticated = 128;

    struct Counters {
        std::uint64_t accepted = 0;
        std::uint64_t dialled = 0;
        std::uint64_t closed_idle = 0;
        std::uint64_t closed_for_room = 0;
        std::uint64_t closed_malformed = 0;
        std::uint64_t tls_refused = 0;    ///< Handshakes beyond the rate limit.
        std::uint64_t pages_refused = 0;  ///< HTTP requests for anything but a WebSocket.
        // Datagrams dropped:
        std::uint64_t queue_full = 0;
        std::uint64_t queue_delay = 0;
        std::uint64_t unconnected = 0;
    };

    /// A connection that has carried no link for `patience` is closed.
    Streams(os::Loop& loop, Receiver& receiver, os::Dialler dialler, std::vector<Listener> listeners,
            Duration patience = 10s);
    ~Streams();

    /// Datagrams whose transport is UDP are passed over.
    void send(Time now, std::span<const Datagram> control, std::span<const Datagram> data);
    /// Closes the connections from addresses that this machine no longer has.
    void keep_only(std::span<const Ip> local_addresses);
    /// Closes the dialled connections whose route now has another source address. The next datagram dials again.
    void follow_routes(std::span<const Egress> egresses);
    /// For the WebSockets that are dialled from now on.
    void set_proxy(const std::optional<Proxy>& proxy);

    /// Why dialling this last failed; empty if it has not, or has only met silence.
    [[nodiscard]] std::string failure(const Path& path) const;
    /// Why the proxy last failed; empty if it has served since.
    [[nodiscard]] const std::string& proxy_problem() const;
    [[nodiscard]] bool is_proxied(const Path& path) const;
    /// The local ports of connections, present and future.
    [[nodiscard]] const std::vector<std::uint16_t>& ports() const { return ports_; }
    [[nodiscard]] std::size_t size() const { return connections_.size(); }
    [[nodiscard]] const Counters& counters() const { return counters_; }

private:
    friend class Stream;
    struct Connection;
    struct Failure {
        Time when;
        std::string why;
    };

    void listen(Listener listener);
    void accept(const std::shared_ptr<Stream>& stream);
    std::shared_ptr<Stream> dial(const Path& path);
    void add(const std::shared_ptr<Stream>& stream);
    bool make_room();
    void note_failure(const Path& path, std::string why);
    void enqueue(Time now, const Datagram& datagram, bool control);
    void sweep();

    os::Loop& loop_;
    Receiver& receiver_;
    os::Dialler dialler_;
    std::vector<std::uint16_t> ports_;
    std::vector<std::shared_ptr<Acceptor>> acceptors_;
    std::unique_ptr<WebClient> web_client_;
    std::unique_ptr<WebServer> web_server_;
    Duration patience_;
    os::Timer sweeper_;
    std::size_t max_connections_;
    TimerQueue<Path> checks_;
    std::set<Path> unauthenticated_;  ///< Accepted, and not yet seen to carry a link.
    std::map<Path, std::unique_ptr<Connection>> connections_;
    std::map<Path, Failure> failures_;
    Counters counters_;

    // Kept between batches only so as not to allocate. All streams read into the one buffer.
    std::vector<std::shared_ptr<Stream>> to_flush_;
    Bytes buffer_;
    std::vector<MutableBytes> frames_;
    std::vector<Datagram> datagrams_;
};

}  // namespace shoal::transport
