// A connection to shoal-helper, or to a thread that runs its code.
#pragma once

#include <vector>

#include "shoal/base/bytes.hpp"
#include "shoal/os/loop.hpp"

namespace shoal::host {

/// The thread stands in where the daemon is root, or there is no helper to connect to.
class HelperConnection {
public:
    /// `received` gets each message, and then an empty one if the helper hangs up or cannot be reached. It may destroy
    /// this object.
    HelperConnection(os::Loop& loop, std::function<void(ByteView message)> received);
    HelperConnection(const HelperConnection&) = delete;
    HelperConnection& operator=(const HelperConnection&) = delete;
    ~HelperConnection();

    /// These take the place of any that are still waiting to be sent.
    void send(std::vector<Bytes> messages);
    /// Says that no more will come, and blocks until the helper has hung up too, but at most this long.
    void finish(std::chrono::milliseconds patience);
    [[nodiscard]] bool is_thread() const { return is_thread_; }

private:
    struct State;

    std::shared_ptr<State> state_;
    bool is_thread_ = false;
};

}  // namespace shoal::host
