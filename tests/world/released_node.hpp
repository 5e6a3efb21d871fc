// A release's own node, from the shared object that `scripts/released node` builds.
#pragma once

#include "shoal/mesh/node.hpp"
#include "world/released_wire.hpp"

namespace shoal::test {

struct Machine;

/// In the order of `scripts/released list`.
enum class Release : std::uint8_t { v0_1, v0_2 };
inline constexpr std::array<std::string_view, 2> release_names{"0.1.0", "0.2.0"};

/// Its calls are those of `mesh::Node`. What it sends goes to the machine's output, and what it stores to the machine's
/// roster and contacts.
class ReleasedNode {
public:
    /// Whether SHOAL_RELEASED_NODES names the shared objects, one a line. It throws if one cannot be loaded.
    static bool available();

    ReleasedNode(Release release, Machine& machine, Random& random, Time now);
    ReleasedNode(const ReleasedNode&) = delete;
    ReleasedNode& operator=(const ReleasedNode&) = delete;
    ~ReleasedNode();

    void handle_datagrams(Time now, std::span<const Datagram> datagrams);
    void handle_packets(Time now, std::span<const MutableBytes> packets);
    void handle_timeout(Time now);
    void restore_contacts(Time now, ByteView stored);
    void set_interfaces(Time now, const std::vector<mesh::Interface>& interfaces);
    void set_peers(Time now, const std::vector<mesh::ConfiguredPeer>& peers);
    void roster_changed(Time now);
    [[nodiscard]] Time deadline() const { return deadline_; }

private:
    Writer& begin(released::Call call, Time now);
    void write_roster();
    ByteView exchange();
    void finish();
    MutableBytes keep(ByteView bytes);

    decltype(&shoal_released_call) entry_;
    Machine& machine_;
    void* node_ = nullptr;
    Writer request_;
    Time deadline_ = never;
};

}  // namespace shoal::test
