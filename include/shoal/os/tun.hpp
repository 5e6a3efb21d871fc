// The TUN device, read and written in batches. Each packet on it follows a virtio header.
#pragma once

#include <sys/uio.h>

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "shoal/base/error.hpp"
#include "shoal/os/descriptor.hpp"
#include "shoal/packet/coalesce.hpp"
#include "shoal/packet/segment.hpp"

namespace shoal::os {

/// The interface lasts as long as this object. The kernel hashes each flow to one of its lanes, so reading them in turn
/// is fair queueing: a program that floods its lane does not crowd out those on the others.
class Tun {
public:
    static constexpr std::size_t lane_count = 8;

    /// Only this user, and whoever has CAP_NET_ADMIN, can attach to it.
    static Result<Tun> open(const std::string& name);

    [[nodiscard]] int lane(std::size_t index) const { return lanes_[index].get(); }
    /// For writing.
    [[nodiscard]] int write_queue() const { return write_queue_.get(); }
    [[nodiscard]] std::uint32_t index() const { return index_; }

    /// Turns on as many offloads as the kernel has, or none. Gives what it will take coalesced.
    packet::Coalescer::Kinds set_offload(bool wanted);

private:
    std::vector<Descriptor> lanes_;
    Descriptor write_queue_;
    std::uint32_t index_ = 0;
};

class TunReader {
public:
    /// Whether a packet, before it is segmented, is one of the tunnel's own that a route has led back into it.
    using Looped = std::function<bool(const packet::Header& header, ByteView packet)>;

    struct Counters {
        std::uint64_t reads = 0;
        std::uint64_t packets = 0;
        // Dropped:
        std::uint64_t malformed = 0;
        std::uint64_t looped = 0;
    };

    explicit TunReader(Looped looped);
    ~TunReader();

    /// One bounded batch of ordinary packets, each with a node's headroom and tailroom. It lasts until the next call.
    std::span<const MutableBytes> read(int lane);
    /// Part of a read did not fit the batch. The descriptor will not say so: call `read` again.
    [[nodiscard]] bool pending() const { return segments_ && !segments_->empty(); }
    /// The last batch was full, so its lane probably has more.
    [[nodiscard]] bool full() const { return full_; }
    /// The interface has been deleted.
    [[nodiscard]] bool lost() const { return lost_; }
    [[nodiscard]] const Counters& counters() const { return counters_; }

private:
    struct Buffers;

    bool fetch(int lane);

    Looped looped_;
    std::unique_ptr<Buffers> buffers_;
    std::optional<packet::Segments> segments_;
    std::vector<MutableBytes> packets_;
    bool full_ = false;
    bool lost_ = false;
    Counters counters_;
};

class TunWriter {
public:
    /// writev(2) of one packet; false if it was refused.
    using Call = std::function<bool(int descriptor, std::span<const iovec> parts)>;
    static bool system_call(int descriptor, std::span<const iovec> parts);

    struct Counters {
        std::uint64_t writes = 0;
        std::uint64_t packets = 0;
        std::uint64_t single_rewrites = 0;
        std::uint64_t refused = 0;  ///< Packets dropped.
    };

    explicit TunWriter(int descriptor, Call call = system_call) : descriptor_(descriptor), call_(std::move(call)) {}

    void set_offload(packet::Coalescer::Kinds kinds) { kinds_ = kinds; }
    void write(std::span<const MutableBytes> packets);
    [[nodiscard]] const Counters& counters() const { return counters_; }

private:
    bool write_run(const packet::Run& run);

    int descriptor_;
    Call call_;
    packet::Coalescer::Kinds kinds_{.tcp = false, .udp = false};
    packet::Coalescer coalescer_;
    Counters counters_;
};

}  // namespace shoal::os
