#include "shoal/host/port_mapper.hpp"

#include <algorithm>

#include "host/port_mapping/request.hpp"
#include "shoal/crypto/keys.hpp"

namespace shoal::host {
namespace {

/// For all three protocols together. Silence to each takes 1.75 s.
constexpr Duration mapping_patience = 10s;
constexpr Duration release_patience = 1s;

/// One nonce for all gateways would let them recognise this machine, and change its mappings at each other. A new one
/// at each visit would be refused by a gateway that still holds the last visit's mapping.
MappingNonce nonce_for(const Gateway& gateway, const MappingNonce& secret) {
    const crypto::Digest digest = crypto::hash({secret, gateway.ip.bytes, gateway.local.bytes});
    MappingNonce nonce{};
    std::copy_n(digest.begin(), nonce.size(), nonce.begin());
    return nonce;
}

}  // namespace

/// A request for the port, or its release. Its coroutine shares it, and may outlast the owner.
struct PortMapper::Exchange {
    Exchange(PortMapper& mapper, const Gateway& gateway, const std::optional<PortMapping>& held, bool is_release)
        : owner(&mapper),
          client(mapper.loop_, gateway, mapper.mark_),
          request{gateway, mapper.port_, nonce_for(gateway, mapper.nonce_), held, mapper.failure_.has_value()},
          releases(is_release) {}

    static asio::awaitable<void> run(std::shared_ptr<Exchange> self) {
        self->client.cancel_within(self->releases ? release_patience : mapping_patience);
        MappingOutcome outcome = no_answer();
        if (self->releases) {
            co_await release_mapping(self->client, self->request);
        } else {
            outcome = co_await request_mapping(self->client, self->request);
        }
        if (self->owner != nullptr) self->owner->conclude(outcome);
    }

    PortMapper* owner;
    GatewayClient client;
    MappingRequest request;
    bool releases;
    bool outdated = false;  ///< The gateway is no longer the one that is wanted.
};

/// Hears PCP's and NAT-PMP's announcements. Nothing in one is believed: it is only a reason to ask.
struct PortMapper::Listener {
    explicit Listener(os::Loop& loop) : socket(loop) {}

    /// The owner closes the socket before it goes.
    static asio::awaitable<void> run(std::shared_ptr<Listener> self, PortMapper* owner) {
        std::array<std::uint8_t, 1> ignored{};
        asio::ip::udp::endpoint sender;
        for (ErrorCode error;;) {
            co_await self->socket.async_receive_from(asio::buffer(ignored), sender, os::into(error));
            if (error || !self->socket.is_open()) co_return;
            if (!owner->gateway_ || os::from_asio(sender.address()) != owner->gateway_->ip) continue;
            owner->lease_.announced(os::now());
            owner->ask_if_due();
        }
    }

    asio::ip::udp::socket socket;
};

PortMapper::PortMapper(os::Loop& loop, os::Log& log, Random& random, std::uint16_t port, std::uint32_t mark,
                       std::function<void()> changed)
    : loop_(loop), log_(log), port_(port), mark_(mark), changed_(std::move(changed)), timer_(loop, [this] {
          ask_if_due();
      }) {
    random.fill(nonce_);
}

PortMapper::~PortMapper() {
    if (listener_) os::close_quietly(listener_->socket);
    if (!exchange_) return;
    exchange_->owner = nullptr;
    exchange_->client.cancel();
}

void PortMapper::configure(bool enabled, const std::optional<Gateway>& gateway) {
    enabled_ = enabled;
    const std::optional<Gateway> wanted = enabled ? gateway : std::nullopt;
    if (wanted != gateway_) {
        if (exchange_ && !exchange_->releases) {
            exchange_->outdated = true;
            exchange_->client.cancel();
        }
        // A former gateway is not spoken to: its address may be another's on this network. The lease runs out there.
        if (gateway && gateway == gateway_ && lease_.mapping())
            release_ = std::make_shared<Exchange>(*this, *gateway, lease_.mapping(), true);
        gateway_ = wanted;
        lease_ = {};
        failure_.reset();
        listen();
        publish();
    }
    ask_again_ = true;
    ask_if_due();
}

void PortMapper::finish() {
    changed_ = [] {};
    configure(false, gateway_);
    loop_.restart();
    while (exchange_ && loop_.run_one() != 0) {
    }
}

void PortMapper::ask_if_due() {
    if (exchange_) return;
    exchange_ = std::exchange(release_, nullptr);
    if (!exchange_) {
        if (!gateway_) return;
        if (std::exchange(ask_again_, false)) lease_.doubt(os::now());
        if (os::now() < lease_.next_request()) return timer_.fire_by(lease_.next_request());
        exchange_ = std::make_shared<Exchange>(*this, *gateway_, lease_.mapping(), false);
    }
    os::spawn(loop_, Exchange::run(exchange_));
}

void PortMapper::conclude(const MappingOutcome& outcome) {
    const std::shared_ptr<Exchange> ended = std::exchange(exchange_, nullptr);
    if (!ended->releases && !ended->outdated) take(outcome);
    if (ended->outdated && outcome && !enabled_)
        release_ = std::make_shared<Exchange>(*this, ended->request.gateway, *outcome, true);
    ask_if_due();
}

void PortMapper::take(const MappingOutcome& outcome) {
    if (outcome) {
        failure_.reset();
        if (lease_.mapped(os::now(), *outcome))
            log_.write_within(log_limit_, Severity::info, "the router has restarted, and forwards the port again");
    } else {
        failure_ = outcome.error();
        lease_.failed(os::now(), outcome.error());
    }
    publish();
}

void PortMapper::publish() {
    const std::optional<PortMapping>& mapping = lease_.mapping();
    const auto outside = mapping ? std::optional(mapping->outside) : std::nullopt;
    if (outside == endpoint_) return;
    arrivals_.forget_arrivals();
    endpoint_ = outside;
    proven_ = false;
    log_.write_within(log_limit_, Severity::info,
                      mapping ? fmt::format("the router forwards {} to this member, by {}", to_string(mapping->outside),
                                            protocol_name(mapping->protocol))
                              : "the router's port is no longer in use");
    changed_();
}

void PortMapper::listen() {
    if (listener_) os::close_quietly(listener_->socket);
    if (!gateway_) return;
    listener_ = std::make_shared<Listener>(loop_);
    const asio::ip::udp::endpoint all_hosts(asio::ip::address_v4(INADDR_ALLHOSTS_GROUP), pcp_client_port);
    // Without this socket, a restart is still noticed at the next renewal.
    if (!os::adopt(listener_->socket, os::open_ipv4_socket(SOCK_DGRAM, 0, 0), all_hosts.protocol())) return;
    ErrorCode error;
    std::ignore = listener_->socket.set_option(asio::socket_base::reuse_address(true), error);
    if (!error) std::ignore = listener_->socket.bind(all_hosts, error);
    if (!error) os::spawn(loop_, Listener::run(listener_, this));
}

void PortMapper::look_for_proof(std::span<const mesh::LinkStatus> links) {
    for (const mesh::LinkStatus& link : links) {
        const bool by_mapping = endpoint_ && link.path.transport == Transport::udp && link.seen_as == endpoint_;
        proven_ = proven_ || (by_mapping && arrivals_.came_unasked(link.path.remote));
    }
}

MappingStatus PortMapper::status() const {
    if (!gateway_) return {.state = enabled_ ? "no_gateway" : "off"};
    if (const auto& mapping = lease_.mapping()) return {"mapped", gateway_->ip, mapping->protocol, endpoint_, proven_};
    if (!failure_) return {"asking", gateway_->ip};
    if (failure_->why.empty()) return {"no_answer", gateway_->ip};
    constexpr std::array states{"refused", "refused", "carrier_nat", "no_public_address"};
    return {.state = states.at(std::to_underlying(failure_->cause)), .gateway = gateway_->ip, .why = failure_->why};
}

}  // namespace shoal::host
