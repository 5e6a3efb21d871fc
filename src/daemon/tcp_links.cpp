#include "daemon/tcp_links.hpp"

#include <algorithm>

#include "shoal/os/process.hpp"

namespace shoal::daemon {
namespace {

/// One connection's turn.
constexpr std::size_t tcp_read_size = std::size_t{128} * 1024;
/// For the control sockets' callers, look-ups, files and the rest.
constexpr std::size_t other_descriptors = 384;

}  // namespace

struct TcpLinks::Connection {
    Connection(TcpLinks& links, const Path& over, os::Descriptor opened)
        : path(over),
          socket(std::move(opened)),
          watch(
              links.loop_, socket.get(), [this, &links] { links.read(*this); }, [this, &links] { links.write(*this); }),
          check(links.checks_, over),
          unauthenticated(links.unauthenticated_) {
        check.set(last_used + links.patience_ / 2);
        if (!path.can_be_dialled()) unauthenticated.insert(path);
    }
    Connection(const Connection&) = delete;
    Connection& operator=(const Connection&) = delete;
    ~Connection() { unauthenticated.erase(path); }

    Path path;
    os::Descriptor socket;
    os::Watch watch;
    TimerQueue<Path>::Timer check;
    std::set<Path>& unauthenticated;
    FrameReader reader;
    FrameQueue queue;
    Time last_used = os::now();
    bool write_due = false;  ///< It is in `to_write_`, or waits for its socket.
};

TcpLinks::TcpLinks(os::Loop& loop, Owner& owner, os::Dialler dialler, std::vector<os::Descriptor> listeners,
                   Duration patience)
    : loop_(loop),
      owner_(owner),
      dialler_(std::move(dialler)),
      listeners_(std::move(listeners)),
      patience_(patience),
      sweeper_(loop, [this] { sweep(); }),
      max_connections_(std::max(os::allow_descriptors(most_connections + other_descriptors), 2 * other_descriptors) -
                       other_descriptors) {
    for (const os::Descriptor& listener : listeners_) {
        listening_.emplace_back(loop, listener.get(), [this, &listener] { accept(listener); });
    }
}

TcpLinks::~TcpLinks() = default;

std::vector<std::uint16_t> TcpLinks::ports() const {
    std::vector<std::uint16_t> numbers{dialler_.port()};
    for (const os::Descriptor& listener : listeners_) numbers.push_back(os::local_endpoint(listener).port);
    return numbers;
}

void TcpLinks::accept(const os::Descriptor& listener) {
    auto accepted = os::accept_tcp(listener);
    if (!accepted) return;
    ++counters_.accepted;
    // A peer dials from one port, so this is its newer connection, perhaps to another of our listeners.
    connections_.erase(accepted->path);
    if (make_room()) add(accepted->path, std::move(accepted->socket));
}

TcpLinks::Connection* TcpLinks::add(const Path& path, os::Descriptor socket) {
    if (!socket) return nullptr;
    sweeper_.fire_within(patience_ / 2);
    return (connections_[path] = std::make_unique<Connection>(*this, path, std::move(socket))).get();
}

/// When full, closes the oldest unauthenticated connection from the address that has the most, so that a flood pushes
/// out only itself.
bool TcpLinks::make_room() {
    const auto has_room = [this] {
        return unauthenticated_.size() < max_unauthenticated && connections_.size() < max_connections_;
    };
    if (!has_room()) std::erase_if(unauthenticated_, [this](const Path& path) { return owner_.uses(path); });
    if (has_room()) return true;
    std::map<Prefix, std::size_t> per_site;
    std::vector<const Connection*> waiting;
    for (const Path& path : unauthenticated_) {
        ++per_site[Prefix::site(path.remote.ip)];
        waiting.push_back(connections_.at(path).get());
    }
    ++counters_.closed_for_room;
    if (waiting.empty()) return false;
    close(*std::ranges::max(waiting, {}, [&](const Connection* each) {
        return std::pair(per_site[Prefix::site(each->path.remote.ip)], -each->last_used.time_since_epoch());
    }));
    return true;
}

void TcpLinks::send(Time now, std::span<const Datagram> control, std::span<const Datagram> data) {
    for (const Datagram& datagram : control) enqueue(now, datagram, true);
    for (const Datagram& datagram : data) enqueue(now, datagram, false);
    for (const Path& path : to_write_) {
        if (const auto found = connections_.find(path); found != connections_.end()) write(*found->second);
    }
    to_write_.clear();
}

void TcpLinks::enqueue(Time now, const Datagram& datagram, bool control) {
    const Path& path = datagram.path;
    if (path.transport == Transport::udp) return;
    const auto found = connections_.find(path);
    Connection* connection = found == connections_.end() ? nullptr : found->second.get();
    if (connection == nullptr && path.can_be_dialled() && make_room()) {
        ++counters_.dialled;
        connection = add(path, dialler_.dial(path));
    }
    if (connection == nullptr) {
        ++counters_.unconnected;
    } else if (!connection->queue.push(datagram.bytes, control, now)) {
        ++counters_.queue_full;
    } else if (!std::exchange(connection->write_due, true)) {
        to_write_.push_back(path);
    }
}

void TcpLinks::write(Connection& connection) {
    const Time now = os::now();
    for (ByteView bytes = connection.queue.front(now); !bytes.empty(); bytes = connection.queue.front(now)) {
        counters_.queue_delay += connection.queue.take_dropped();
        const auto written = os::write_some(connection.socket, bytes);
        if (!written) return close(connection);
        connection.queue.pop(*written);
        if (*written < bytes.size()) return connection.watch.await_writable();
    }
    connection.write_due = false;
}

void TcpLinks::read(Connection& connection) {
    buffer_.resize(tcp_read_size);
    const auto count = os::read_some(connection.socket, connection.reader.prepare(buffer_));
    if (!count) return close(connection);
    frames_.clear();
    if (!connection.reader.split(buffer_, *count, frames_)) {
        ++counters_.closed_malformed;
        return close(connection);
    }
    datagrams_.clear();
    for (const MutableBytes frame : frames_) datagrams_.push_back({connection.path, frame});
    // Last, as what the owner sends in answer may close this connection.
    if (!datagrams_.empty()) owner_.handle_datagrams(datagrams_);
}

void TcpLinks::close(const Connection& connection) {
    connections_.erase(connections_.find(connection.path));
}

void TcpLinks::keep_only(std::span<const Ip> local_addresses) {
    std::erase_if(connections_, [&](const auto& entry) {
        return std::ranges::find(local_addresses, os::local_endpoint(entry.second->socket).ip) == local_addresses.end();
    });
}

void TcpLinks::follow_routes(std::span<const Egress> egresses) {
    std::erase_if(connections_, [&](const auto& entry) {
        const auto& [path, connection] = entry;
        if (!path.can_be_dialled()) return false;
        const auto egress = std::ranges::find(egresses, path.remote.ip, &Egress::remote);
        return egress != egresses.end() && egress->source != os::local_endpoint(connection->socket).ip;
    });
}

void TcpLinks::sweep() {
    const Time now = os::now();
    checks_.for_each_due(now, [&](const Path& path) {
        Connection& connection = *connections_.at(path);
        if (owner_.uses(path)) {
            connection.last_used = now;
            unauthenticated_.erase(path);
        }
        connection.check.set(now + patience_ / 2);
        if (now - connection.last_used < patience_) return;
        ++counters_.closed_idle;
        close(connection);
    });
    // A hub takes its connections in batches.
    if (!connections_.empty()) sweeper_.fire_by(std::max(checks_.next(), now + patience_ / 20));
}

}  // namespace shoal::daemon
