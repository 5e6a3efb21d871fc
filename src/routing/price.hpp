// What one link costs. Measurements are stepped and damped, so that jitter causes no updates.
#pragma once

#include "shoal/routing/messages.hpp"

namespace shoal::routing {

class Price {
public:
    explicit Price(const LinkQuality& measured);

    /// The times at which a member adopts small changes of round trip, for all its links together.
    struct Beat {
        Duration period{};  ///< With 0 they wait no longer than others.
        double phase = 0;
    };
    /// Each new price goes to the whole scope, and any member there may have one, so the period grows as its square.
    static Beat beat_for(std::size_t scope, double phase);

    /// Gives the earliest time at which the measurement can be adopted.
    Time measure(Time now, const LinkQuality& measured);
    /// Adopts a change that has lasted. True if it did; if one is still waiting, `deadline` is brought forward.
    bool adopt(Time now, const Beat& beat, Time& deadline);

    /// As it is advertised.
    [[nodiscard]] const LinkQuality& quality() const { return advertised_; }
    [[nodiscard]] Cost cost(Metric metric) const;
    /// The latest measurement, undamped.
    [[nodiscard]] Duration round_trip() const { return measured_.round_trip; }

private:
    LinkQuality measured_;
    LinkQuality advertised_;
    Time differs_since_ = never;
    Time changes_at_ = never;
};

}  // namespace shoal::routing
