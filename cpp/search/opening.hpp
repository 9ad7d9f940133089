// The first particles of a race: from the starts, or from evaluations that were made earlier.
//
// An optimiser that starts among earlier evaluations takes its first region from those nearest to
// its point, as in the warm start of Nomura and others (2021).
#pragma once

#include "search/state.hpp"

namespace pfcore {

/// From the measured starts. If `shift` is not zero, the best start also races from that far away.
std::unique_ptr<Phase> open_race(SearchState& state, const Vector& shift);

/// Goes on from the points and the log of a search whose optimisers could not be restored.
std::unique_ptr<Phase> reopen(SearchState& state);

}  // namespace pfcore
