#include "cli/knocker.hpp"

#include "shoal/host/nat64.hpp"
#include "shoal/mesh/ladder.hpp"
#include "shoal/os/asio.hpp"
#include "shoal/os/network.hpp"
#include "shoal/os/resolver.hpp"

namespace shoal::cli {
namespace {

constexpr Duration knock_interval = 1s;
/// Whatever a token or a name holds, it sends little: this is each rung to 32 addresses.
constexpr std::size_t max_attempts = 128;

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

}  // namespace

Knocker::Knocker(transport::Sockets::Ports ports, Options options)
    : loop_(std::make_unique<os::Loop>(1)),
      options_(std::move(options)),
      settings_{.proxy = options_.proxy.has_value()},
      dialler_(ports.dialler),
      sockets_(*loop_, *this, std::move(ports)),
      resolver_(*loop_, *this),
      nat64_finder_(*loop_, "nat64"),
      timer_(*loop_, [this] { knock_where_due(); }) {
    const auto outside_exit = dialler_.mark() != 0 ? std::optional(dialler_) : std::nullopt;
    resolver_.configure(
        options_.ways, [outside_exit](const std::string& host) { return os::resolve(host, outside_exit); },
        options_.proxy ? std::optional(options_.proxy->place) : std::nullopt);
    nat64_finder_.run([outside_exit] { return host::find_nat64_prefix(outside_exit); },
                      [this](const std::optional<Prefix>& prefix) {
                          settings_.nat64 = prefix;
                          plan_attempts();
                      });
}

Knocker::~Knocker() = default;

void Knocker::run_until(Duration longest, const std::function<bool()>& done) {
    bool expired = false;
    os::Timer limit(*loop_, [&expired] { expired = true; });
    limit.fire_within(longest);
    while (!expired && !done()) loop_->run_one();
}

void Knocker::peers_resolved(std::vector<mesh::ConfiguredPeer> /*peers*/) {
    if (options_.proxy) sockets_.streams().set_proxy(transport::Proxy{*options_.proxy, resolver_.proxy()});
    plan_attempts();
}

void Knocker::plan_attempts() {
    const std::vector<mesh::ConfiguredPeer> peers = resolver_.peers();
    for (std::size_t way = 0; way < peers.size(); ++way) {
        for (const mesh::Rung& rung : mesh::ladder(peers[way], settings_)) {
            const bool known = std::ranges::any_of(
                attempts_, [&](const Attempt& each) { return each.way == way && each.path == rung.path; });
            const Time due = started_ + rung.after / (options_.all_at_once ? 8 : 1);
            if (!known && attempts_.size() < max_attempts) attempts_.push_back({way, rung.path, due});
        }
    }
    timer_.fire_within(0s);
}

void Knocker::knock_where_due() {
    const Time now = os::now();
    if (options_.lan_port != 0) {
        if (now >= lans_due_) {
            for (const Path& path : lan_paths(options_.lan_port)) knock(path);
            lans_due_ = now + knock_interval;
        }
        timer_.fire_by(lans_due_);
    }
    for (Attempt& attempt : attempts_) {
        if (now >= attempt.due) {
            knock(attempt.path);
            attempt.due = now + knock_interval;
        }
        timer_.fire_by(attempt.due);
    }
}

void Knocker::knock(const Path& path) {
    const Bytes request = options_.request();
    Bytes datagram = mesh::encode_knock(options_.gate, {crypto::system_random().u64(), options_.inviter, request});
    sockets_.send(os::now(), std::array{Datagram{path, datagram}});
}

void Knocker::handle_datagrams(std::span<const Datagram> datagrams) {
    for (const Datagram& datagram : datagrams) {
        const Path& from = datagram.path;
        // The inviter's dial has opened its NAT, so a knock can go back the same way.
        if (options_.answer_dials && mesh::is_dial(options_.gate, datagram.bytes) && dials_.allow(os::now()))
            knock(from);
        const auto reply = mesh::parse_knock_reply(options_.gate, datagram.bytes);
        if (!reply) continue;
        for (Attempt& attempt : attempts_) {
            const Path& path = attempt.path;
            if (path.remote == from.remote && path.transport == from.transport && path.name == from.name)
                attempt.replied = true;
        }
        if (options_.replied) options_.replied(from, reply->answer);
    }
}

}  // namespace shoal::cli
