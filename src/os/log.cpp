#include "shoal/os/log.hpp"

#include <syslog.h>
#include <unistd.h>

#include <array>
#include <ctime>
#include <future>
#include <utility>

#include "shoal/base/text.hpp"
#include "shoal/os/clock.hpp"
#include "shoal/os/service.hpp"

namespace shoal::os {
namespace {

constexpr std::size_t max_log_line = 1000;
constexpr std::size_t max_unwritten_lines = 512;
constexpr auto last_lines_patience = 2s;

std::string timestamp() {
    timespec time{};
    clock_gettime(CLOCK_REALTIME, &time);
    tm utc{};
    std::array<char, 32> text{};
    std::strftime(text.data(), text.size(), "%FT%T", gmtime_r(&time.tv_sec, &utc));
    return fmt::format("{}.{:03}Z", text.data(), time.tv_nsec / 1'000'000);
}

}  // namespace

Log::Log() : journal_(service::logs_to_journal()) {}

Log::~Log() {
    std::promise<void> written;
    const std::future<void> all = written.get_future();
    thread_.post([written = std::move(written)]() mutable { written.set_value(); });
    if (all.wait_for(last_lines_patience) != std::future_status::ready) thread_.abandon();
}

void Log::write(Severity severity, std::string_view line) {
    static constexpr std::array priorities{LOG_DEBUG, LOG_INFO, LOG_WARNING};
    static constexpr std::array labels{"debug: ", "", "warning: "};
    if (severity < level_) return;
    const auto index = std::to_underlying(severity);
    const std::string lead =
        journal_ ? fmt::format("<{}>", priorities[index]) : fmt::format("{} {}", timestamp(), labels[index]);
    if (*unwritten_ == max_unwritten_lines) {
        ++suppressed_;
        return;
    }
    ++*unwritten_;
    thread_.post([text = fmt::format("{}{}\n", lead, printable(line, max_log_line)), unwritten = unwritten_] {
        // Not through stdio, whose lock would keep the process from ending while this is stuck.
        std::ignore = ::write(STDERR_FILENO, text.data(), text.size());
        --*unwritten;
    });
}

void Log::write_within(RateLimit& limit, Severity severity, std::string_view line) {
    if (limit.allow(os::now())) return write(severity, line);
    ++suppressed_;
}

}  // namespace shoal::os
