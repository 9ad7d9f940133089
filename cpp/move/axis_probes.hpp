#pragma once

#include <array>

#include "problem/function_problem.hpp"

namespace pfcore {

/// Corrects the scales that were only guessed from the start: a variable may start far nearer to
/// zero than its effect needs, or carry an offset, as a date does.
void learn_scales(FunctionProblem& problem, const Point& start, Random random);

/// For each axis, a long step whose effect is no more than a few jumps of the noise. Empty where
/// the jumps are too small for that.
Vector steps_lost_in_jumps(FunctionProblem& problem, const Point& pooled, Random random);

/// A clearly lower point along some axis, or `from` itself. For a function without noise, it tells
/// a minimum from a place where a move is merely stuck.
Point lower_along_an_axis(FunctionProblem& problem, const Point& from, Random random);

/// The steps that it tries along each axis, as shares of the scale, with the longest pair first.
inline constexpr std::array kProbeShares{1e-4, -1e-4, 1e-7, -1e-7, 1e-10, -1e-10};
inline constexpr Index kProbesOfAnAxis = kProbeShares.size();

}  // namespace pfcore
