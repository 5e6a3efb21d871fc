#include "shoal/os/tun.hpp"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <sys/ioctl.h>

#include <cerrno>
#include <random>

#include "shoal/base/datagram.hpp"
#include "shoal/os/network.hpp"

namespace shoal::os {
namespace {

constexpr const char* tun_device = "/dev/net/tun";

constexpr unsigned long tcp_offloads = TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 | TUN_F_TSO_ECN;
/// TUN_F_USO4 and TUN_F_USO6, which came with Linux 6.2.
constexpr unsigned long udp_offloads = 0x20 | 0x40;

constexpr std::size_t largest_packet = 65535 + 40;
/// A batch takes no further read past either of these: it stays in the cache, and the other direction waits little.
constexpr std::size_t read_budget = std::size_t{256} * 1024;
constexpr std::size_t reads_per_batch = 126;

std::unexpected<Error> tun_failure(const std::string& name) {
    switch (errno) {
    case ENOENT:
    case ENODEV:
    case ENXIO:
        return fail("{} is not available; load the driver with \"modprobe tun\", or give the container that device",
                    tun_device);
    case EACCES:
    case EPERM: return fail("no privilege to create the interface {}; run as root or with CAP_NET_ADMIN", name);
    case EBUSY:
    case EEXIST:
    case EINVAL: return fail("the interface {} is already in use; set another interface.name", name);
    default: return fail("cannot create the interface {}: {}", name, std::strerror(errno));
    }
}

iovec vector_of(ByteView bytes) {
    return {const_cast<std::uint8_t*>(bytes.data()), bytes.size()};
}

/// The first queue makes the interface, and fails if the name is taken. On failure, errno says why.
Descriptor open_queue(const std::string& name, bool first) {
    Descriptor queue(open(tun_device, O_RDWR | O_NONBLOCK | O_CLOEXEC));
    ifreq request{};
    name.copy(request.ifr_name, IFNAMSIZ - 1);
    request.ifr_flags =
        static_cast<short>(IFF_TUN | IFF_NO_PI | IFF_VNET_HDR | IFF_MULTI_QUEUE | (first ? IFF_TUN_EXCL : 0));
    if (!queue || ioctl(queue.get(), TUNSETIFF, &request) != 0) return {};
    return queue;
}

struct FirstQueue {
    Descriptor queue;
    std::uint32_t interface = 0;
};

/// Until a TUN device has an owner, any local user may attach a queue to it and so read and write its packets. The
/// kernel cannot make one that has an owner from the start. So it is made under a name that nobody can wait for, and
/// gets its real name only if nobody came in between.
Result<FirstQueue> make_owned_device(const std::string& name) {
    constexpr int attempts = 32;
    for (int attempt = 0; attempt < attempts; ++attempt) {
        const std::string draft = fmt::format("shoal_{:08x}", std::random_device()());
        FirstQueue first{open_queue(draft, true)};
        if (!first.queue || ioctl(first.queue.get(), TUNSETOWNER, geteuid()) != 0) return tun_failure(name);
        first.interface = if_nametoindex(draft.c_str());
        const auto link = look_at_link(first.interface);
        if (!link) return fail(link);
        if (link->tun == TunState{.owner = geteuid(), .queues = 1}) {
            errno = rename_link(first.interface, name);
            if (errno != 0) return tun_failure(name);
            return first;
        }
        if (const auto deleted = delete_link(first.interface); !deleted) return fail(deleted);
    }
    return fail("cannot create the interface {}: another user's program keeps attaching to it", name);
}

}  // namespace

Result<Tun> Tun::open(const std::string& name) {
    auto first = make_owned_device(name);
    if (!first) return fail(first);
    Tun tun;
    tun.index_ = first->interface;
    tun.lanes_.push_back(std::move(first->queue));
    while (tun.lanes_.size() < lane_count) {
        tun.lanes_.push_back(open_queue(name, false));
        if (!tun.lanes_.back()) return tun_failure(name);
    }
    // The kernel steers a flow to the queue that its answers were written to, which would gather all flows in one lane.
    // A detached queue gets no packets, and teaches it nothing.
    tun.write_queue_ = open_queue(name, false);
    ifreq request{};
    request.ifr_flags = IFF_DETACH_QUEUE;
    if (!tun.write_queue_ || ioctl(tun.write_queue(), TUNSETQUEUE, &request) != 0) return tun_failure(name);
    return tun;
}

packet::Coalescer::Kinds Tun::set_offload(bool wanted) {
    const auto ask_for = [&](unsigned long offloads) { return ioctl(lane(0), TUNSETOFFLOAD, offloads) == 0; };
    if (wanted && ask_for(tcp_offloads | udp_offloads)) return {.tcp = true, .udp = true};
    if (wanted && ask_for(tcp_offloads)) return {.tcp = true, .udp = false};
    ask_for(0);
    return {.tcp = false, .udp = false};
}

/// Left untouched until used, so that a quiet member holds few pages.
struct TunReader::Buffers {
    std::array<std::uint8_t, sizeof(packet::Offload) + largest_packet> incoming;
    std::array<std::uint8_t, read_budget + 2 * largest_packet> batch;
};

TunReader::TunReader(Looped looped) : looped_(std::move(looped)), buffers_(std::make_unique_for_overwrite<Buffers>()) {}

TunReader::~TunReader() = default;

bool TunReader::fetch(int lane) {
    segments_.reset();
    const ssize_t size = ::read(lane, buffers_->incoming.data(), buffers_->incoming.size());
    full_ = size >= static_cast<ssize_t>(sizeof(packet::Offload));
    if (!full_) {
        lost_ = size < 0 && errno == EBADFD;
        return false;
    }
    ++counters_.reads;
    packet::Offload offload;
    std::memcpy(&offload, buffers_->incoming.data(), sizeof offload);
    const ByteView packet = ByteView(buffers_->incoming).first(static_cast<std::size_t>(size)).subspan(sizeof offload);
    segments_ = packet::Segments::of(packet, offload);
    if (!segments_) {
        ++counters_.malformed;
    } else if (looped_(segments_->header(), packet)) {
        ++counters_.looped;
        segments_.reset();
    }
    return true;
}

std::span<const MutableBytes> TunReader::read(int lane) {
    packets_.clear();
    for (std::size_t used = 0, reads = 0;;) {
        if (!pending()) {
            if (used >= read_budget || reads++ == reads_per_batch || !fetch(lane)) break;
            continue;
        }
        const std::size_t size = segments_->next_size();
        const std::size_t end = used + packet_headroom + size + packet_tailroom;
        if (end > buffers_->batch.size()) break;
        packets_.push_back(MutableBytes(buffers_->batch).subspan(used + packet_headroom, size));
        segments_->write_next(packets_.back());
        used = end;
    }
    counters_.packets += packets_.size();
    return packets_;
}

bool TunWriter::system_call(int descriptor, std::span<const iovec> parts) {
    return writev(descriptor, parts.data(), static_cast<int>(parts.size())) >= 0;
}

void TunWriter::write(std::span<const MutableBytes> packets) {
    const std::size_t runs = coalescer_.sort(packets, kinds_);
    for (std::size_t index = 0; index < runs; ++index) {
        const packet::Run run = coalescer_.run(index);
        if (run.packets.size() > 1) {
            if (write_run(run)) continue;
            ++counters_.single_rewrites;
        }
        for (const ByteView& packet : run.packets) {
            if (!write_run({.packets = std::span(&packet, 1)})) ++counters_.refused;
        }
    }
}

bool TunWriter::write_run(const packet::Run& run) {
    std::array<iovec, 2 + packet::Run::max_packets> parts;
    std::size_t count = 0;
    parts[count++] = vector_of({reinterpret_cast<const std::uint8_t*>(&run.offload), sizeof run.offload});
    if (!run.headers.empty()) parts[count++] = vector_of(run.headers);
    for (const ByteView packet : run.packets) parts[count++] = vector_of(packet.subspan(run.headers.size()));

    ++counters_.writes;
    const bool written = call_(descriptor_, std::span(parts).first(count));
    if (written) counters_.packets += run.packets.size();
    return written;
}

}  // namespace shoal::os
