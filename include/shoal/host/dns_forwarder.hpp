// Asks name servers on a node's behalf, without blocking the loop.
#pragma once

#include "shoal/mesh/node.hpp"
#include "shoal/os/stream.hpp"
#include "shoal/os/worker.hpp"

namespace shoal::host {

/// The loop must not run once this has gone.
class DnsForwarder {
public:
    /// An empty answer is a failure.
    using Done = std::function<void(const Bytes& answer)>;

    /// The dialler's packets go outside the exit.
    DnsForwarder(os::Loop& loop, os::Dialler dialler) : loop_(loop), dialler_(std::move(dialler)) {}

    void set_fallback(std::vector<Ip> servers) { fallback_ = std::move(servers); }
    /// `done` is called later, or never if too many look-ups are waiting.
    void ask(ByteView query, const mesh::Upstream& upstream, Done done);

    [[nodiscard]] std::uint64_t dropped() const { return dropped_; }

private:
    /// Each holds a socket.
    static constexpr std::size_t max_pending = 256;

    os::Loop& loop_;
    os::Worker file_reader_{loop_, "resolv.conf"};
    os::Dialler dialler_;
    std::vector<Ip> fallback_;
    std::size_t pending_ = 0;
    std::uint64_t dropped_ = 0;
};

}  // namespace shoal::host
