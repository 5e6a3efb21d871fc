#include "shoal/transport/streams.hpp"

#include <algorithm>

#include "shoal/os/process.hpp"
#include "transport/acceptor.hpp"
#include "transport/tcp_stream.hpp"
#include "transport/web_client.hpp"
#include "transport/web_server.hpp"

namespace shoal::transport {
namespace {

/// For the control sockets' callers, look-ups, files and the rest.
constexpr std::size_t other_descriptors = 512;
constexpr std::size_t max_failures = 256;
/// The next datagram comes far sooner than a web server or a proxy should be asked again.
constexpr Duration redial_wait = 1s;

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
      web_client_(std::make_unique<WebClient>(loop, dialler_)),
      web_server_(std::make_unique<WebServer>(loop)),
      patience_(patience),
      sweeper_(loop, [this] { sweep(); }),
      max_connections_(std::max(os::allow_descriptors(most_connections + other_descriptors), 2 * other_descriptors) -
                       other_descriptors) {
    for (Listener& listener : listeners) listen(std::move(listener));
}

Streams::~Streams() {
    for (const auto& acceptor : acceptors_) acceptor->close();
}

void Streams::listen(Listener listener) {
    ports_.push_back(os::local_endpoint(listener.socket.get()).port);
    acceptors_.push_back(std::make_shared<Acceptor>(
        loop_, std::move(listener.socket), [this, kind = listener.kind](TcpSocket socket, const Path& path) {
            ++counters_.accepted;
            if (kind == Listener::Kind::tcp) return accept(std::make_shared<TcpStream>(*this, path, std::move(socket)));
            accept(web_server_->accept(*this, kind, path, std::move(socket)));
        }));
    acceptors_.back()->accept_next();
}

void Streams::accept(const std::shared_ptr<Stream>& stream) {
    // A peer dials from the same port again, so this is its newer connection, perhaps to another of our listeners.
    connections_.erase(stream->path());
    make_room() ? add(stream) : stream->close();
}

std::shared_ptr<Stream> Streams::dial(const Path& path) {
    if (!path.can_be_dialled() || !make_room()) return nullptr;
    std::shared_ptr<Stream> stream;
    if (path.transport == Transport::wss) {
        const auto failed = failures_.find(path);
        if (failed == failures_.end() || os::now() - failed->second.when >= redial_wait)
            stream = web_client_->dial(*this, path);
    } else if (TcpSocket socket(loop_); os::adopt(socket, dialler_.dial(path), asio::ip::tcp::v6())) {
        stream = std::make_shared<TcpStream>(*this, path, std::move(socket));
    } else {
        note_failure(path, std::strerror(errno));
    }
    if (!stream) return nullptr;
    ++counters_.dialled;
    add(stream);
    return stream;
}

void Streams::add(const std::shared_ptr<Stream>& stream) {
    sweeper_.fire_within(patience_ / 2);
    connections_[stream->path()] = std::make_unique<Connection>(*this, stream);
    stream->start();
}

/// When full, closes the oldest unauthenticated connection from the address that has the most, so that a flood pushes
/// out only itself.
bool Streams::make_room() {
    const auto has_room = [this] {
        return unauthenticated_.size() < max_unauthenticated && connections_.size() < max_connections_;
    };
    if (!has_room())
        std::erase_if(unauthenticated_, [this](const Path& path) {
            return connections_.at(path)->stream->is_open() && receiver_.uses(path);
        });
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
    const std::shared_ptr<Stream> stream = found != connections_.end() ? found->second->stream : dial(datagram.path);
    if (!stream || stream->closed()) {
        ++counters_.unconnected;
    } else if (!stream->push(now, datagram.bytes, control)) {
        ++counters_.queue_full;
    } else if (stream->claim_flush()) {
        to_flush_.push_back(stream);
    }
}

void Streams::keep_only(std::span<const Ip> local_addresses) {
    std::erase_if(connections_, [&](const auto& entry) {
        const Ip& source = entry.second->stream->route().source;
        // Loopback has more addresses than it lists.
        const bool by_loopback = source.is_loopback() && !entry.first.can_be_dialled();
        return !by_loopback && std::ranges::find(local_addresses, source) == local_addresses.end();
    });
}

void Streams::follow_routes(std::span<const Egress> egresses) {
    std::erase_if(connections_, [&](const auto& entry) {
        const Egress& route = entry.second->stream->route();
        const auto egress = std::ranges::find(egresses, route.remote, &Egress::remote);
        return entry.first.can_be_dialled() && egress != egresses.end() && egress->source != route.source;
    });
}

void Streams::set_proxy(const std::optional<Proxy>& proxy) {
    if (!web_client_->set_proxy(proxy)) return;
    failures_.clear();
    std::erase_if(connections_,
                  [](const auto& entry) { return entry.first.can_be_dialled() && !entry.second->stream->is_open(); });
}

void Streams::note_failure(const Path& path, std::string why) {
    failures_[path] = {os::now(), std::move(why)};
    if (failures_.size() > max_failures)
        failures_.erase(std::ranges::min_element(failures_, {}, [](const auto& each) { return each.second.when; }));
}

std::string Streams::failure(const Path& path) const {
    const auto found = failures_.find(path);
    return found == failures_.end() ? "" : found->second.why;
}

const std::string& Streams::proxy_problem() const {
    return web_client_->proxy_problem();
}

bool Streams::is_proxied(const Path& path) const {
    const auto found = connections_.find(path);
    return found != connections_.end() && found->second->stream->is_proxied();
}

void Streams::sweep() {
    const Time now = os::now();
    checks_.for_each_due(now, [&](const Path& path) {
        Connection& connection = *connections_.at(path);
        if (connection.stream->is_open() && receiver_.uses(path)) {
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
