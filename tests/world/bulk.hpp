// Lines of limited rate, and a transfer that fills them.
#pragma once

#include "world/traffic.hpp"

namespace shoal::test {

/// One direction of a line, for use in a filter.
class Bottleneck {
public:
    /// It queues what exceeds the rate, for so long.
    static Bottleneck shaper(double mbit, Duration queue) { return {mbit, queue, true}; }
    /// It drops what exceeds the rate, after a burst of so long.
    static Bottleneck policer(double mbit, Duration burst) { return {mbit, burst, false}; }

    bool passes(Time now, Flight& flight) {
        const Duration backlog = std::max(free_at_, now) - now;
        // A stream's sender drops data that would have to wait, and nothing else.
        if (backlog > limit_ && (flight.udp() || flight.type() != link::Type::control)) return false;
        free_at_ =
            now + backlog + Duration(static_cast<int>(static_cast<double>(flight.bytes.size() + 42) * 8 / mbit_));
        if (queues_) flight.delay += free_at_ - now;
        return true;
    }

private:
    Bottleneck(double mbit, Duration limit, bool queues) : mbit_(mbit), limit_(limit), queues_(queues) {}

    double mbit_;
    Duration limit_;
    bool queues_;
    Time free_at_;
};

/// Full packets under a congestion window, much as TCP Reno sends them, with acknowledgements coming back.
class Bulk {
public:
    Bulk(World& world, Machine& from, Machine& to) : world_(world), from_(from), to_(to), last_heard_(world.now()) {}

    /// From now on it sends at this rate, whatever is lost.
    void ignore_loss(double mbit) { fixed_mbit_ = mbit; }

    /// Gives the Mbit/s that arrived.
    double run(Duration time) {
        constexpr Duration tick = 2ms;
        std::size_t arrived = 0;
        for (const Time end = world_.now() + time; world_.now() < end; world_.run(tick)) {
            for (const Bytes& packet : std::exchange(to_.tun, {})) {
                if (packet.size() != size) continue;
                ++arrived;
                world_.write_tun(to_, numbered_packet(to_.overlay_ip(), from_.overlay_ip(), number_of(packet), 52));
            }
            for (const Bytes& packet : std::exchange(from_.tun, {})) {
                if (packet.size() == 52) acknowledged(number_of(packet));
            }
            if (world_.now() - last_heard_ > timeout_) time_out();
            credit_ = fixed_mbit_ > 0 ? credit_ + fixed_mbit_ * static_cast<double>(tick / 1us) / 8 / size
                                      : window_ - static_cast<double>(sent_ - newest_);
            for (; credit_ >= 1; --credit_)
                world_.write_tun(from_, numbered_packet(from_.overlay_ip(), to_.overlay_ip(), ++sent_, size));
        }
        return static_cast<double>(arrived * size * 8) / static_cast<double>(time / 1us);
    }

private:
    static constexpr std::size_t size = 1360;

    static std::uint64_t number_of(const Bytes& packet) { return load_be<std::uint64_t>(&packet[28]); }

    void acknowledged(std::uint64_t number) {
        last_heard_ = world_.now();
        timeout_ = std::max<Duration>(timeout_ * 9 / 10, 400ms);
        if (number <= newest_) return;
        if (number > newest_ + 1 && newest_ >= recovered_at_) {
            window_ = threshold_ = std::max(window_ / 2, 2.0);
            recovered_at_ = sent_;
        }
        newest_ = number;
        window_ = std::min(window_ + (window_ < threshold_ ? 1 : 1 / window_), 400.0);
    }

    void time_out() {
        last_heard_ = world_.now();
        timeout_ = std::min<Duration>(timeout_ * 2, 3s);
        threshold_ = std::max(window_ / 2, 2.0);
        window_ = 1;
        newest_ = sent_;
    }

    World& world_;
    Machine& from_;
    Machine& to_;
    double fixed_mbit_ = 0;
    double credit_ = 0;
    double window_ = 10;
    double threshold_ = 400;
    std::uint64_t sent_ = 0;
    std::uint64_t newest_ = 0;
    std::uint64_t recovered_at_ = 0;
    Time last_heard_;
    Duration timeout_ = 400ms;
};

}  // namespace shoal::test
