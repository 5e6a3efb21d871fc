// The daemon's log, on standard error.
#pragma once

#include <atomic>
#include <memory>
#include <string_view>

#include "shoal/base/rate_limit.hpp"
#include "shoal/base/severity.hpp"
#include "shoal/os/worker.hpp"

namespace shoal::os {

/// Lines lead with a priority under the journal, and with the time elsewhere. A thread writes them, as standard error
/// may be a slow disk, a full pipe or a busy journal. While that is stuck, lines beyond a bound are dropped.
class Log {
public:
    Log();
    Log(const Log&) = delete;
    Log& operator=(const Log&) = delete;
    /// Waits a short while for the last lines to be written.
    ~Log();

    void set_level(Severity level) { level_ = level; }
    void write(Severity severity, std::string_view line);
    void info(std::string_view line) { write(Severity::info, line); }
    void warn(std::string_view line) { write(Severity::warning, line); }
    /// For a line that others can cause.
    void write_within(RateLimit& limit, Severity severity, std::string_view line);
    [[nodiscard]] std::uint64_t suppressed() const { return suppressed_; }

private:
    Thread thread_{"log"};
    std::shared_ptr<std::atomic<std::size_t>> unwritten_ = std::make_shared<std::atomic<std::size_t>>();
    bool journal_;
    std::uint64_t suppressed_ = 0;
    Severity level_ = Severity::info;
};

}  // namespace shoal::os
