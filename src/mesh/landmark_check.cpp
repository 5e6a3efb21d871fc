#include "mesh/landmark_check.hpp"

#include "shoal/base/backoff.hpp"

namespace shoal::mesh {
namespace {

/// Routes converge first. The wait grows with each landmark displaced, so that two members which cannot hear each other
/// do not keep taking turns.
constexpr Backoff landmark_check_backoff{3s, 5min};
/// The members of a large group do not all ask at once.
constexpr Duration landmark_check_spread = 10s;
constexpr Duration landmark_check_memory = 1min;
constexpr unsigned landmark_tries = 4;

}  // namespace

LandmarkCheck::Watched LandmarkCheck::far_landmark() const {
    const auto landmark = router_.landmark(context_.self.address.group);
    const auto hop = landmark ? router_.lookup(*landmark, false) : std::nullopt;
    if (!hop || hop->table == routing::Table::scope) return std::nullopt;
    return std::pair(*landmark, hop->via);
}

Duration LandmarkCheck::spread() const {
    // Every leaf has its landmark out of scope, and there may be thousands. The first to ask acts for its group.
    const auto sixteens = router_.upstream() ? context_.roster.member_count(context_.self.address.group) / 16 : 0;
    return landmark_check_spread * static_cast<int>(std::max<std::size_t>(sixteens, 1));
}

void LandmarkCheck::handle_timeout(Time now) {
    const Watched current = far_landmark();
    const Watched former = std::exchange(watched_, current);
    if (!current) return;
    // A check that is under way goes on through changes and short gaps, or a replayer could put it off for ever.
    const bool under_way = deadline_ != never && deadline_ > now - landmark_check_memory;
    if (former != current && !under_way) {
        since_ = now;
        tries_ = 0;
        asked_.clear();
        deadline_ = now + landmark_check_backoff.nth(displaced_) + context_.random.between(0s, spread());
    }
    if (now < deadline_) return;
    deadline_ = never;
    const Address landmark = current->first;
    if (reach_.answered_since(landmark, since_)) {
        displaced_ = 0;
    } else if (asked_.insert(landmark).second || tries_ < landmark_tries) {
        ++tries_;
        reach_.ask(now, landmark);
        deadline_ = now + link::longest_round_trip / landmark_tries;
    } else {
        ++displaced_;
        context_.log(now, Severity::warning,
                     fmt::format("the landmark {} does not answer, so this member takes its place",
                                 context_.roster.name_at(landmark)));
        router_.displace_landmark(now);
    }
}

}  // namespace shoal::mesh
