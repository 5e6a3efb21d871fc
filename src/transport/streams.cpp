#include "shoal/transport/streams.hpp"

#include <algorithm>

#include "shoal/os/process.hpp"
#include "transport/acceptor.hpp"
#include "transport/tcp_stream.hpp"

namespace shoal::transport {
namespace {

/// For the control sockets' callers, look-ups, files and the rest.
constexpr std::size_t other_descriptors = 512;

}  // namespace

struct Streams::Connection {
    Connection(Streams& streams, std::shared_ptr<Stream> opened)
        : table(streams), stream(std::move(opened)), path(stream->path()), check(table.checks_, path) {
        check.set(last_used + table.patience_ / 2);
        if (!path.can_be_dialled()) table.unauthenticated_.insert(path);
    }
    Connection(const Connection&) = delete;
    Connection& operator=(const Connection&) = delete;
    ~Connection() {
        table.unauthenticated_.erase(path);
        stream->close();
    }

    Streams& table;
    std::shared_ptr<Stream> stream;
    Path path;
    TimerQueue<Path>::Timer check;
    Time last_used = os::now();
};

void Stream::end() {
    if (!closed()) table_->connections_.erase(path_);
}

Streams::Streams(os::Loop& loop, Receiver& receiver, os::Dialler dialler, std::vector<Listener> listeners,
                 Duration patience)
    : loop_(loop),
      receiver_(receiver),
      dialler_(std::move(dialler)),
      ports_(dialler_.ports()),
      patience_(patience),
      sweeper_(loop, [this] { sweep(); }),
      max_connections_(std::max(os::allow_descriptors(most_connections + other_descriptors), 2 * other_descriptors) -
                       other_descriptors) {
    for (Listener& listener : listeners) {
        ports_.push_back(os::local_endpoint(listener.socket.get()).port);
        acceptors_.push_back(
            std::make_shared<Acceptor>(loop, std::move(listener.socket), [this](TcpSocket socket, const Path& path) {
                accepted(std::make_shared<TcpStream>(*this, path, std::move(socket)));
            }));
        acceptors_.back()->accept_next();
    }
}

Streams::~Streams() {
    for (const auto& acceptor : acceptors_) acceptor->close();
}

void Streams::accepted(std::shared_ptr<Stream> stream) {
    ++counters_.accepted;
    // A peer dials from the same port again, so this is its newer connection, perhaps to another of our listeners.
    connections_.erase(stream->path());
    if (make_room()) add(std::move(stream));
}

Streams::Connection* Streams::dial(const Path& path) {
    if (!path.can_be_dialled() || !make_room()) return nullptr;
    ++counters_.dialled;
    TcpSocket socket(loop_);
    if (!os::adopt(socket, dialler_.dial(path), asio::ip::tcp::v6())) return nullptr;
    return &add(std::make_shared<TcpStream>(*this, path, std::move(socket)));
}

Streams::Connection& Streams::add(std::shared_ptr<Stream> stream) {
    sweeper_.fire_within(patience_ / 2);
    auto& connection = connections_[stream->path()];
    connection = std::make_unique<Connection>(*this, std::move(stream));
    connection->stream->start();
    return *connection;
}

/// When full, closes the oldest unauthenticated connection from the address that has the most, so that a flood pushes
/// out only itself.
bool Streams::make_room() {
    const auto has_room = [this] {
        return unauthenticated_.size() < max_unauthenticated && connections_.size() < max_connections_;
    };
    if (!has_room()) std::erase_if(unauthenticated_, [this](const Path& path) { return receiver_.uses(path); });
    if (has_room()) return true;
    ++counters_.closed_for_room;
    if (unauthenticated_.empty()) return false;
    std::map<Prefix, std::size_t> per_site;
    for (const Path& path : unauthenticated_) ++per_site[Prefix::site(path.remote.ip)];
    connections_.erase(std::ranges::max(unauthenticated_, {}, [&](const Path& path) {
        return std::pair(per_site[Prefix::site(path.remote.ip)], -connections_.at(path)->last_used.time_since_epoch());
    }));
    return true;
}

void Streams::send(Time now, std::span<const Datagram> control, std::span<const Datagram> data) {
    for (const Datagram& datagram : control) enqueue(now, datagram, true);
    for (const Datagram& datagram : data) enqueue(now, datagram, false);
    for (const auto& stream : to_flush_) {
        if (!stream->closed()) stream->flush();
    }
    to_flush_.clear();
}

void Streams::enqueue(Time now, const Datagram& datagram, bool control) {
    if (!datagram.path.is_stream()) return;
    const auto found = connections_.find(datagram.path);
    const Connection* connection = found != connections_.end() ? found->second.get() : dial(datagram.path);
    if (connection == nullptr) {
        ++counters_.unconnected;
    } else if (!connection->stream->push(now, datagram.bytes, control)) {
        ++counters_.queue_full;
    } else if (connection->stream->claim_flush()) {
        to_flush_.push_back(connection->stream);
    }
}

void Streams::keep_only(std::span<const Ip> local_addresses) {
    std::erase_if(connections_, [&](const auto& entry) {
        const Ip& source = entry.second->stream->route().source;
        return std::ranges::find(local_addresses, source) == local_addresses.end();
    });
}

void Streams::follow_routes(std::span<const Egress> egresses) {
    std::erase_if(connections_, [&](const auto& entry) {
        const Egress& route = entry.second->stream->route();
        const auto egress = std::ranges::find(egresses, route.remote, &Egress::remote);
        return entry.first.can_be_dialled() && egress != egresses.end() && egress->source != route.source;
    });
}

void Streams::sweep() {
    const Time now = os::now();
    checks_.for_each_due(now, [&](const Path& path) {
        Connection& connection = *connections_.at(path);
        if (receiver_.uses(path)) {
            connection.last_used = now;
            unauthenticated_.erase(path);
        }
        connection.check.set(now + patience_ / 2);
        if (now - connection.last_used < patience_) return;
        ++counters_.closed_idle;
        connections_.erase(path);
    });
    // A hub takes its connections in batches.
    if (!connections_.empty()) sweeper_.fire_by(std::max(checks_.next(), now + patience_ / 20));
}

}  // namespace shoal::transport
