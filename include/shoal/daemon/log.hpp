// The daemon's log, on standard error.
#pragma once

#include <atomic>
#include <string_view>

#include "shoal/mesh/node.hpp"

namespace shoal::daemon {

/// Lines lead with a priority under the journal, and with the time elsewhere. Any thread may write.
class Log {
public:
    Log();

    void set_level(mesh::Severity level) { level_ = level; }
    void write(mesh::Severity severity, std::string_view line) const;
    void info(std::string_view line) const { write(mesh::Severity::info, line); }
    void warn(std::string_view line) const { write(mesh::Severity::warning, line); }

private:
    bool journal_;
    std::atomic<mesh::Severity> level_ = mesh::Severity::info;
};

}  // namespace shoal::daemon
