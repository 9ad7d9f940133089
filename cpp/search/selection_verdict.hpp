// The verdict on an answer that emulators have selected, under limits or among categories.
#pragma once

#include "search/emulator/trade_off.hpp"
#include "search/emulator_phase.hpp"

namespace pfcore {

/// The one-sided 95% confidence limit above the mean of `values`. Their variance is taken to be at
/// least `known_variance`. For 0s and 1s it is Wilson's limit, and otherwise Student's, with
/// Johnson's (1978) allowance for a tail that leads towards the limit.
double upper_confidence_limit(const Vector& values, bool binary, double known_variance);

/// Whether the outputs of this one evaluation are within the limits.
bool meets_limits(const SearchState& state, Id id);
bool breaks_an_exact_limit(const SearchState& state, const TradeOff& model, const Ids& calls);
/// The site that is likely to be best. Exact outputs are taken from the log, and not from a fit.
Index best_site(const SearchState& state, const TradeOff& model, const EmulatorMemory& memory);

/// In the units of the objective's emulator: the most that counts as no gain at `u`, and a likely
/// upper limit on what is left to gain around it or at other levels.
double threshold_of(const SearchState& state, const TradeOff& model, const Vector& u);
double gain_left(SearchState& state, const TradeOff& model, const Vector& u);
/// Without noise: whether many calls since the best point have gained next to nothing.
bool has_stalled(const SearchState& state, const TradeOff& model);
/// Whether an output that matters at `u` is given far more noise than its replicates show. The
/// emulator then takes for noise a shape that it cannot follow, such as a cliff.
bool misfits(const SearchState& state, const TradeOff& model, const EmulatorMemory& memory,
             const Vector& u);

/// `calls` are of one point. Unless they are `fresh`, they helped to choose it and prove nothing.
Answer judge_selection(SearchState& state, TradeOff& model, const EmulatorMemory& memory,
                       const Ids& calls, bool fresh);

}  // namespace pfcore
