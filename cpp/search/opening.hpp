// The first particles of a race: from the starts, or from evaluations that were made earlier.
//
// An optimiser that starts among earlier evaluations takes its first region from those nearest to
// its point, as in the warm start of Nomura and others (2021).
#pragma once

#include "search/state.hpp"

namespace pfcore {

/// Begins the race from the measured starts, and from the best one plus a nonzero `shift`.
std::unique_ptr<Phase> open_race(SearchState& state, const Vector& shift);

/// Goes on from the log and the particles' points: after emulation, or when a checkpoint's
/// optimisers could not be restored.
std::unique_ptr<Phase> reopen(SearchState& state);
/// The race, after an emulator that has proved to be the wrong tool.
std::unique_ptr<Phase> race_after_emulator(SearchState& state);

}  // namespace pfcore
