#include "shoal/os/udp_sender.hpp"

#include <netinet/udp.h>

#include <algorithm>
#include <cerrno>

#include "os/socket.hpp"

namespace shoal::os {
namespace {

/// How many batches back a datagram looks for its path. It bounds the work for each datagram.
constexpr std::size_t batch_search_depth = 16;
/// A path that refused a segmented send is given another after this long, as its route may have changed.
constexpr Duration plain_period = 30s;
/// Beyond these the oldest is forgotten, which costs it one more refused send.
constexpr std::size_t max_plain_paths = 64;
/// Room in the send buffer for a burst of control messages to every neighbour.
constexpr int control_reserve = 256 * 1024;

template <typename T>
void add_cmsg(msghdr& message, int level, int type, const T& value) {
    auto* cmsg = reinterpret_cast<cmsghdr*>(static_cast<char*>(message.msg_control) + message.msg_controllen);
    cmsg->cmsg_len = CMSG_LEN(sizeof value);
    cmsg->cmsg_level = level;
    cmsg->cmsg_type = type;
    std::memcpy(CMSG_DATA(cmsg), &value, sizeof value);
    message.msg_controllen += CMSG_SPACE(sizeof value);
}

void add_source(msghdr& message, const Path& path, bool with_local) {
    const bool v4 = path.remote.ip.is_v4();
    const bool local = with_local && !path.local.is_unspecified() && path.local.is_v4() == v4;
    if (!local && !path.remote.ip.is_link_local() && !path.remote.ip.is_multicast()) return;
    if (v4) {
        const in_addr source{local ? htonl(path.local.v4_value()) : 0};
        add_cmsg(message, IPPROTO_IP, IP_PKTINFO, in_pktinfo{static_cast<int>(path.interface), source, {}});
    } else {
        in6_pktinfo info{.ipi6_ifindex = path.interface};
        if (local) std::memcpy(&info.ipi6_addr, path.local.bytes.data(), sizeof info.ipi6_addr);
        add_cmsg(message, IPPROTO_IPV6, IPV6_PKTINFO, info);
    }
}

}  // namespace

/// A GSO batch: datagrams for one path that go in one message: all of one size, but for a shorter last one.
struct UdpSender::Batch {
    std::size_t first = 0;
    std::size_t last = 0;
    std::size_t count = 1;
    std::size_t bytes = 0;
    bool open = false;
    bool with_local = true;
};

struct UdpSender::Envelope {
    SocketAddress to;
    alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(in6_pktinfo)) + 2 * CMSG_SPACE(sizeof(int))> cmsgs{};
};

int UdpSender::system_call(int socket, std::span<mmsghdr> messages) {
    const int sent = sendmmsg(socket, messages.data(), static_cast<unsigned>(messages.size()), 0);
    return sent < 0 ? -errno : sent;
}

UdpSender::UdpSender(const UdpPort& port, Call call) : socket_(port.lane(0)), call_(std::move(call)) {}

UdpSender::~UdpSender() = default;

void UdpSender::send_control(Time now, std::span<const Datagram> datagrams) {
    send(now, datagrams, true);
}

void UdpSender::send_data(Time now, std::span<const Datagram> datagrams) {
    send(now, datagrams, false);
}

void UdpSender::send(Time now, std::span<const Datagram> datagrams, bool control) {
    if (datagrams.empty()) return;
    now_ = now;
    control_ = control;
    datagrams_ = datagrams;
    std::erase_if(plain_paths_, [&](const PlainPath& plain) { return plain.until <= now; });

    batches_.clear();
    next_.resize(datagrams.size());
    for (std::size_t index = 0; index < datagrams.size(); ++index) add_to_batch(index);

    // Messages point into the vectors, which therefore must not move: the extra ones are for `send_alone`.
    vectors_.clear();
    vectors_.reserve(datagrams.size() + max_segments);
    envelopes_.resize(batches_.size());
    messages_.resize(batches_.size());
    for (std::size_t i = 0; i < batches_.size(); ++i) address(batches_[i], envelopes_[i], messages_[i].msg_hdr);

    for (std::size_t at = 0; at < batches_.size();) {
        ++counters_.calls;
        int sent = call_(socket_, std::span(messages_).subspan(at));
        if (sent <= 0) recover(batches_[at++], -sent);
        for (; sent > 0; --sent) counters_.datagrams += batches_[at++].count;
    }
}

void UdpSender::add_to_batch(std::size_t index) {
    const Datagram& datagram = datagrams_[index];
    const std::size_t size = datagram.bytes.size();
    if (datagram.path.transport != Transport::udp) return;
    if (widest_family() == AF_INET && !datagram.path.remote.ip.is_v4()) {
        ++counters_.unsendable;
        return;
    }
    for (std::size_t back = 1; back <= std::min(batch_search_depth, batches_.size()); ++back) {
        Batch& batch = batches_[batches_.size() - back];
        const Datagram& first = datagrams_[batch.first];
        if (first.path != datagram.path) continue;
        const bool fits = size != 0 && size <= first.bytes.size() && batch.bytes + size <= max_bytes;
        if (!batch.open || !fits || first.tos != datagram.tos) break;
        next_[batch.last] = index;
        batch.last = index;
        batch.bytes += size;
        ++batch.count;
        batch.open = size == first.bytes.size() && batch.count < max_segments;
        return;
    }
    batches_.push_back({.first = index, .last = index, .bytes = size, .open = !control_ && segments_to(datagram.path)});
}

bool UdpSender::segments_to(const Path& path) const {
    return offload_ && std::ranges::find(plain_paths_, path, &PlainPath::path) == plain_paths_.end();
}

void UdpSender::address(const Batch& batch, Envelope& envelope, msghdr& message) {
    const std::size_t start = vectors_.size();
    const std::uint8_t* end = nullptr;
    for (std::size_t n = 0, at = batch.first; n < batch.count; ++n, at = next_[at]) {
        // What a relay received as one piece still lies in one piece.
        const MutableBytes bytes = datagrams_[at].bytes;
        if (n == 0 || bytes.data() != end) vectors_.push_back({bytes.data(), 0});
        vectors_.back().iov_len += bytes.size();
        end = bytes.data() + bytes.size();
    }

    const auto& [path, bytes, tos, waited] = datagrams_[batch.first];
    envelope.to = SocketAddress::of(widest_family(), path.remote, path.interface);
    message = {.msg_name = &envelope.to,
               .msg_namelen = envelope.to.size(),
               .msg_iov = &vectors_[start],
               .msg_iovlen = vectors_.size() - start,
               .msg_control = envelope.cmsgs.data()};
    add_source(message, path, batch.with_local);
    if (tos != 0 && path.remote.ip.is_v4()) add_cmsg(message, IPPROTO_IP, IP_TOS, int{tos});
    if (tos != 0 && !path.remote.ip.is_v4()) add_cmsg(message, IPPROTO_IPV6, IPV6_TCLASS, int{tos});
    if (batch.count > 1) add_cmsg(message, SOL_UDP, UDP_SEGMENT, static_cast<std::uint16_t>(bytes.size()));
}

/// Gives 0 or an errno.
int UdpSender::send_alone(const Batch& batch) {
    const std::size_t in_use = vectors_.size();
    Envelope envelope;
    mmsghdr message{};
    address(batch, envelope, message.msg_hdr);
    ++counters_.calls;
    const int sent = call_(socket_, std::span(&message, 1));
    vectors_.resize(in_use);
    return sent < 0 ? -sent : 0;
}

int UdpSender::send_from_reserve(const Batch& batch) {
    int size = 0;
    socklen_t length = sizeof size;
    if (getsockopt(socket_, SOL_SOCKET, SO_SNDBUF, &size, &length) != 0) return EAGAIN;
    // The kernel reports twice what was set: see socket(7).
    const auto resize = [&](int bytes) { setsockopt(socket_, SOL_SOCKET, SO_SNDBUFFORCE, &bytes, sizeof bytes); };
    resize(size / 2 + control_reserve);
    const int error = send_alone(batch);
    resize(size / 2);
    return error;
}

void UdpSender::recover(Batch batch, int error) {
    const Path& path = datagrams_[batch.first].path;
    // A source address that this machine no longer has gives ENETUNREACH in IPv4 and EINVAL in IPv6, and an
    // interface that has gone gives ENODEV.
    const bool stale = error == ENETUNREACH || error == ENODEV || error == EINVAL || error == EADDRNOTAVAIL;
    if (stale && !path.local.is_unspecified() && (batch.count == 1 || error != EINVAL)) {
        batch.with_local = false;
        error = send_alone(batch);
        if (error == 0) ++counters_.stale_sources;
    }
    if (error == EAGAIN && control_) error = send_from_reserve(batch);

    // EIO says that this route's device cannot checksum, or that IPsec is in the way. The others, that it is narrow.
    if (batch.count > 1 && (error == EIO || error == EINVAL || error == EMSGSIZE)) {
        if (plain_paths_.size() == max_plain_paths) plain_paths_.erase(plain_paths_.begin());
        if (segments_to(path)) plain_paths_.push_back({path, now_ + plain_period});
        resend_plainly(batch);
    } else if (error == 0) {
        counters_.datagrams += batch.count;
    } else if (error == EAGAIN || error == ENOBUFS) {
        counters_.buffer_full += batch.count;
    } else {
        (error == EMSGSIZE ? counters_.too_big : counters_.unsendable) += batch.count;
    }
}

void UdpSender::resend_plainly(const Batch& batch) {
    ++counters_.plain_resends;
    for (std::size_t n = 0, at = batch.first; n < batch.count; ++n, at = next_[at]) {
        const Batch alone{.first = at, .last = at};
        recover(alone, send_alone(alone));
    }
}

}  // namespace shoal::os
