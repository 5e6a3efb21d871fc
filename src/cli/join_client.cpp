#include "cli/join_client.hpp"

#include <poll.h>

#include <set>

#include "cli/console.hpp"
#include "shoal/base/rate_limit.hpp"
#include "shoal/base/text.hpp"
#include "shoal/daemon/config.hpp"
#include "shoal/mesh/knock.hpp"
#include "shoal/os/clock.hpp"
#include "shoal/os/network.hpp"
#include "shoal/os/resolver.hpp"
#include "shoal/os/stream.hpp"
#include "shoal/os/udp_receiver.hpp"
#include "shoal/os/udp_sender.hpp"
#include "shoal/transport/framing.hpp"

namespace shoal::cli {
namespace {

constexpr Duration knock_interval = 1s;
/// Rounds of knocks over UDP alone.
constexpr int rounds_before_tcp = 2;
/// Whatever a token or a name holds, a join sends little.
constexpr std::size_t max_targets = 32;

/// One address of one way in.
struct Target {
    std::string way;
    Endpoint endpoint;
    os::Descriptor connection;
    transport::FrameReader reader;
    transport::FrameQueue queue;

    [[nodiscard]] bool resolved() const { return endpoint.port != 0; }
};

std::vector<Target> find_targets(const trust::Token& token) {
    std::vector<Target> targets;
    for (const std::string& way : token.ways_in) {
        const auto place = HostPort::parse(way, token.port);
        const auto addresses = place ? os::resolve(place->host) : fail(place);
        if (!addresses) {
            note("warning: cannot try {}: {}", printable(way), addresses.error().message);
            // A name may resolve on another network, so it is still worth keeping.
            if (place && targets.size() < max_targets) targets.push_back({way});
            continue;
        }
        for (const Ip& ip : *addresses) {
            if (targets.size() == max_targets) return targets;
            targets.push_back({way, {ip, place->port}});
        }
    }
    return targets;
}

/// Unlike a beacon, a knock is sent once by a person, so it also goes out on another VPN's bridged LAN.
std::vector<Path> lan_paths(std::uint16_t port) {
    std::vector<Path> paths;
    for (const os::Link& link : os::look_at_network().value_or(os::Network()).links) {
        if (!link.up || !link.broadcast || link.enslaved) continue;
        for (const Ip& everyone : {Ip::everyone(true), Ip::everyone(false)}) {
            paths.push_back({.remote = {everyone, port}, .interface = link.index});
        }
    }
    return paths;
}

class JoinClient {
public:
    JoinClient(const trust::Token& token, const trust::Identity& identity, Bytes request, os::UdpPort port)
        : token_(token), identity_(identity), request_(std::move(request)), port_(std::move(port)) {}

    Result<Admitted> run(Duration timeout) {
        const Time deadline = os::now() + timeout;
        for (int round = 0; !outcome_ && os::now() < deadline; ++round) {
            knock_by_udp();
            if (round >= rounds_before_tcp) knock_by_tcp();
            const Time until = std::min(deadline, os::now() + knock_interval);
            while (!outcome_ && os::now() < until) listen(until);
        }
        if (!outcome_) return explain_silence();
        if (!*outcome_) return fail(*outcome_);
        return Admitted{**outcome_, ways_to_keep()};
    }

private:
    [[nodiscard]] Bytes new_knock() const {
        return mesh::encode_knock(token_.gate, {crypto::system_random().u64(), token_.inviter, request_});
    }

    void knock_by_udp() {
        std::vector<Path> paths = lan_paths(token_.port);
        for (const Target& target : targets_) {
            if (target.resolved()) paths.push_back({target.endpoint});
        }
        for (const Path& path : paths) {
            Bytes knock = new_knock();
            sender_.send_control(os::now(), std::array{Datagram{path, knock}});
        }
    }

    void knock_by_tcp() {
        if (!dialler_) return;
        for (Target& target : targets_) {
            if (!target.resolved()) continue;
            if (!target.connection) target = {target.way, target.endpoint, dialler_->dial({target.endpoint})};
            if (target.queue.front().empty()) target.queue.push(new_knock(), true);
        }
    }

    void listen(Time until) {
        std::vector<pollfd> watched;
        watched.reserve(targets_.size() + os::UdpPort::lane_count);
        for (Target& target : targets_) {
            watched.push_back(
                {target.connection.get(), static_cast<short>(target.queue.front().empty() ? POLLIN : POLLOUT)});
        }
        for (std::size_t lane = 0; lane < os::UdpPort::lane_count; ++lane)
            watched.push_back({port_.lane(lane), POLLIN});
        const auto wait = std::chrono::ceil<std::chrono::milliseconds>(std::max(until - os::now(), Duration{}));
        if (poll(watched.data(), watched.size(), static_cast<int>(wait.count())) <= 0) return;

        for (std::size_t i = 0; i < watched.size(); ++i) {
            if (watched[i].revents == 0) continue;
            if (i < targets_.size()) {
                serve_connection(targets_[i]);
                continue;
            }
            for (const auto& datagram : receiver_.receive(i - targets_.size(), 0)) {
                answer_dial(datagram);
                hear(datagram.path.remote, datagram.bytes);
            }
        }
    }

    /// The inviter's dial has opened its NAT, so a knock can go back the same way.
    void answer_dial(const Datagram& datagram) {
        if (token_.dialled_port == 0 || !mesh::is_dial(token_.gate, datagram.bytes) || !dials_.allow(os::now())) return;
        Bytes knock = new_knock();
        sender_.send_control(os::now(), std::array{Datagram{datagram.path, knock}});
    }

    void serve_connection(Target& target) {
        if (const ByteView due = target.queue.front(); !due.empty()) {
            const auto written = os::write_some(target.connection, due);
            target.queue.pop(written.value_or(0));
            if (!written) target.connection = {};
            return;
        }
        Bytes buffer(2 * transport::max_frame);
        std::vector<MutableBytes> frames;
        const auto count = os::read_some(target.connection, target.reader.prepare(buffer));
        if (!count || !target.reader.split(buffer, *count, frames)) target.connection = {};
        for (const ByteView frame : frames) hear(target.endpoint, frame);
    }

    void hear(const Endpoint& from, ByteView datagram) {
        const auto reply = mesh::parse_knock_reply(token_.gate, datagram);
        if (!reply || outcome_) return;
        last_heard_ = from;
        if (!from.ip.is_link_local() && answered_.size() < max_targets) answered_.insert(from);
        outcome_ = trust::open_join_answer(token_, identity_, reply->answer);
    }

    /// Names are always kept, and public addresses if they answered. Where none of those did, as when joining on a LAN,
    /// it is all the public addresses, and the private one that answered.
    [[nodiscard]] std::vector<std::string> ways_to_keep() const {
        std::vector<std::string> ways;
        std::set<Endpoint> covered;
        const auto keep = [&](const Target& target) {
            if (std::ranges::count(ways, target.way) == 0) ways.push_back(target.way);
            covered.insert(target.endpoint);
        };
        const auto is_named = [](const Target& target) { return !Endpoint::parse(target.way); };
        const auto is_lasting = [&](const Target& target) {
            return is_named(target) || !target.endpoint.ip.is_private();
        };
        const auto answered = [&](const Target& target) {
            return is_lasting(target) && answered_.contains(target.endpoint);
        };
        // An inviter that had to dial cannot be dialled.
        const bool served = token_.dialled_port != 0 || std::ranges::any_of(targets_, answered);
        for (const Target& target : targets_) {
            if (is_named(target)) keep(target);
        }
        for (const Target& target : targets_) {
            if (!covered.contains(target.endpoint) && (served ? answered(target) : is_lasting(target))) keep(target);
        }
        if (served || answered_.empty()) return ways;
        ways.push_back(to_string(answered_.contains(*last_heard_) ? *last_heard_ : *answered_.begin()));
        return ways;
    }

    [[nodiscard]] std::unexpected<Error> explain_silence() const {
        if (last_heard_) {
            return fail(
                "a member answered at {}, but the inviter is offline; try again with the same token when it is "
                "connected",
                to_string(*last_heard_));
        }
        if (token_.dialled_port != 0) {
            return fail(
                "the inviter's dials have not come in: open UDP port {} to this machine, see that the inviter is "
                "online and that its \"shoal status\" names the right address, and try again with the same token",
                token_.dialled_port);
        }
        constexpr std::string_view other_way_round =
            R"(If this machine can be dialled and the inviter cannot, ask for a token made with "shoal invite NAME --at )"
            R"(HOST", where HOST is this machine's address.)";
        if (token_.ways_in.empty()) {
            return fail(
                "no member answered on this network, and the token names no other way in: the inviter is "
                "offline or elsewhere; ask for a token made with --endpoint.\n{}",
                other_way_round);
        }
        return fail(
            "no member answered at {} or on this network: the inviter is offline, or port {} is blocked; try "
            "again with the same token, or ask for one made with --endpoint.\n{}",
            printable(joined(token_.ways_in)), token_.port, other_way_round);
    }

    const trust::Token& token_;
    const trust::Identity& identity_;
    Bytes request_;
    os::UdpPort port_;
    os::UdpSender sender_{port_};
    os::UdpReceiver receiver_{port_};
    Result<os::Dialler> dialler_ = os::Dialler::open(0);
    std::vector<Target> targets_ = find_targets(token_);
    RateLimit dials_{200ms, 4};
    std::set<Endpoint> answered_;
    std::optional<Endpoint> last_heard_;
    std::optional<Result<trust::Roster>> outcome_;
};

}  // namespace

Result<Admitted> knock(const trust::Token& token, const trust::Identity& identity, std::chrono::seconds timeout) {
    auto request = trust::encode_join_request(token, identity);
    if (!request) return fail(request);
    auto port = os::UdpPort::open(token.dialled_port, 0);
    if (!port) return fail(port);
    return JoinClient(token, identity, std::move(*request), std::move(*port)).run(timeout);
}

}  // namespace shoal::cli
