// What one link costs. Measurements are stepped and damped, so that jitter causes no updates.
#pragma once

#include "shoal/routing/messages.hpp"

namespace shoal::routing {

class Price {
public:
    explicit Price(const LinkQuality& measured);

    /// Gives the time at which the measurement will be adopted, if no other comes.
    Time measure(Time now, const LinkQuality& measured);
    /// Adopts a change that has lasted. True if it did; if one is still waiting, `deadline` is brought forward.
    bool settle(Time now, Time& deadline);

    /// As it is advertised.
    [[nodiscard]] const LinkQuality& quality() const { return advertised_; }
    [[nodiscard]] Cost cost(Metric metric) const;
    /// The latest measurement, undamped.
    [[nodiscard]] Duration round_trip() const { return measured_.round_trip; }

private:
    LinkQuality measured_;
    LinkQuality advertised_;
    Time differs_since_ = never;
    Time settles_at_ = never;
};

}  // namespace shoal::routing
