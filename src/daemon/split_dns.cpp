#include "split_dns.hpp"

namespace shoal::daemon {
namespace {

/// A machine without a bus pays one failed connection for each of these.
constexpr Duration bus_retry = 10s;

}  // namespace

SplitDns::SplitDns(Loop& loop, const Log& log)
    : loop_(loop), log_(log), retry_(loop, [this] {
          if (!watch_) connect();
      }) {}

void SplitDns::configure(std::optional<os::Resolved::Registration> registration) {
    registration_ = std::move(registration);
    if (!registration_ && resolved_) return resolved_->withdraw();
    connect();
}

std::string SplitDns::problem() const {
    return registration_ ? resolved_->problem() : "dns.enabled is off in shoal.toml, as it is by default with --dir";
}

void SplitDns::connect() {
    watch_.reset();
    resolved_.reset();
    if (!registration_) return;
    resolved_.emplace(*registration_);
    if (resolved_->descriptor() >= 0) watch_.emplace(loop_, resolved_->descriptor(), [this] { process(); });
    process();
}

void SplitDns::process() {
    if (!watch_ || !resolved_->process()) {
        watch_.reset();
        retry_.fire_within(bus_retry);
    }
    if (!registration_ || resolved_->problem() == logged_) return;
    logged_ = resolved_->problem();
    log_.info(logged_.empty()
                  ? fmt::format("names under {} are registered with systemd-resolved", registration_->domain)
                  : logged_);
}

}  // namespace shoal::daemon
