#include "shoal/host/split_dns.hpp"

#include <fmt/format.h>

namespace shoal::host {
namespace {

constexpr Duration helper_retry = 2s;
/// The helper may be in a call to the bus, or be waiting for its turn at /etc/hosts.
constexpr auto helper_exit = 3s;

std::string describe_names(const helper::Report& report, const std::string& domain) {
    if (report.problem.empty()) return fmt::format("names under {} are registered with systemd-resolved", domain);
    if (report.in_hosts) return fmt::format("names under {} are kept in /etc/hosts: {}", domain, report.problem);
    return report.hosts_problem.empty() ? report.problem
                                        : fmt::format("{}, and {}", report.problem, report.hosts_problem);
}

}  // namespace

SplitDns::SplitDns(os::Loop& loop, os::Log& log, std::function<void()> reported)
    : loop_(loop), log_(log), reported_(std::move(reported)), retry_(loop, [this] { send_registration(); }) {}

void SplitDns::configure(std::optional<helper::Registration> registration) {
    if (!std::exchange(hosts_changed_, false) && registration == registration_) return;
    registration_ = std::move(registration);
    if (registration_) return send_registration();
    helper_.reset();
    report_.reset();
    reported_();
}

void SplitDns::set_hosts(helper::HostList hosts) {
    hosts_changed_ = hosts_changed_ || hosts != hosts_;
    hosts_ = std::move(hosts);
}

void SplitDns::finish() {
    if (helper_) helper_->finish(helper_exit);
    registration_.reset();
    helper_.reset();
}

std::string SplitDns::problem() const {
    if (!registration_) return "dns.enabled is off in shoal.toml, as it is by default with --dir";
    return report_ ? report_->problem : "systemd-resolved has not answered yet";
}

void SplitDns::send_registration() {
    if (!registration_) return;
    if (!helper_) helper_.emplace(loop_, [this](ByteView message) { read_report(message); });
    std::vector<Bytes> messages = encode(hosts_);
    messages.push_back(encode(*registration_));
    helper_->send(std::move(messages));
}

void SplitDns::read_report(ByteView message) {
    const auto report = message.empty() ? std::nullopt : helper::parse_report(message);
    // The helper's socket may only have been down for a moment, as during an upgrade.
    const bool try_helper_again =
        report && !report->problem.empty() && !report->in_hosts && helper_->is_thread() && geteuid() != 0;
    if (!report || try_helper_again) {
        helper_.reset();
        retry_.fire_within(report ? 5 * helper_retry : helper_retry);
    }
    if (!report) {
        if (this->report().problem.empty() || this->report().in_hosts)
            report_ = helper::Report{"shoal-helper has hung up"};
        return;
    }
    const auto former = std::exchange(report_, report);
    reported_();
    const std::string line = describe_names(*report, registration_->domain);
    if (!former || describe_names(*former, registration_->domain) != line) log_.info(line);
}

}  // namespace shoal::host
