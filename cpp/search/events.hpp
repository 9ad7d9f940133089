// Rare events near a design's centre, from the whole log. The design's own calls are few, and may
// all have missed an event that the search met on its way.
#pragma once

#include "search/local_fit.hpp"

namespace pfcore {

/// Once this many have proved to be events, the others are taken to be.
constexpr Index kEventsToProve = 3;

/// Sets the design's `log_events`. An evaluation is an event if it is far from the fit, and a
/// replicate of it is not: otherwise it is only a cliff. Returns the points that need a replicate.
std::vector<Vector> count_events(const Context& context, const LocalFit& fit, Design& design);

/// Makes the mean and the error of `point`, which has the design's replicates, count those events.
void include_events(const Context& context, const Design& design, Point& point);

}  // namespace pfcore
