#include "search/scale_finder.hpp"

#include "base/statistics.hpp"

namespace pfcore {

/// Steps grow by this factor, or by 2 in a logarithm, for at most this many rounds.
constexpr double kScaleFactor = 10;
constexpr Index kMostScaleRounds = 13;

struct ScaleFinder::Effect {
  /// The norm of the change in the outputs, and the least that stands out from the noise.
  double change = 0;
  double felt = 0;
  /// The signed step by which the value fell, if any.
  double downhill = 0;
};

ScaleFinder::ScaleFinder(SearchState& state) : shift_(Vector::Zero(state.origin.x.size())) {
  // With fewer than this many times n + 1 evaluations, the trials would take too many of them.
  constexpr Index kLeastBudget = 20;
  const FunctionProblem& problem = state.study.problem;
  if (state.budget().remaining() < kLeastBudget * (problem.dim() + 1)) return;
  for (Index axis = 0; axis < problem.dim(); ++axis) {
    if (!problem.scale_given[axis] &&
        problem.bounds.upper[axis] - problem.bounds.lower[axis] > 2 * problem.scale[axis])
      request(state, {axis, problem.scale[axis]});
  }
}

// Steps lead away from zero if the bounds allow, since many functions need a variable to keep its
// sign. From zero they go both ways.
void ScaleFinder::request(SearchState& state, Trial trial) {
  const FunctionProblem& problem = state.study.problem;
  const Vector& x = state.origin.x;
  const Vector step = std::copysign(trial.step, x[trial.axis]) * Vector::Unit(x.size(), trial.axis);
  const bool fits =
      problem.bounds.contains(x + step) && problem.met_by(problem.rounded(x + step).transpose())[0];
  trial.ids = {state.study.request({x + step, state.stream().bits()})};
  if (x[trial.axis] == 0 || !fits)
    trial.ids.push_back(state.study.request({x - step, state.stream().bits()}));
  trials_.push_back(std::move(trial));
}

ScaleFinder::Effect ScaleFinder::effect_of(const SearchState& state, const Trial& trial) {
  // In deviations of the noise, which rest on a few replicates.
  constexpr double kFelt = 5;
  const Point& start = state.origin;
  const Vector variances = column_variances(start.replicates);
  const Vector output_weights = variance_weights(variances, true);
  const Vector outputs = output_weights.cwiseProduct(start.residuals);
  Effect effect;
  effect.felt = kFelt * std::max(std::sqrt(output_weights.cwiseAbs2().dot(variances)),
                                 kSlowCreep * outputs.stableNorm());
  for (const Id id : trial.ids) {
    const Point end = state.log().point(id);
    if (end.failed()) continue;
    const Vector there = output_weights.cwiseProduct(end.residuals);
    const double change = (there - outputs).stableNorm();
    effect.change = std::max(effect.change, change);
    if (change > effect.felt && state.objective().value(there) < state.objective().value(outputs))
      effect.downhill = (end.x - start.x)[trial.axis];
  }
  return effect;
}

// Only a downhill step becomes the scale. An uphill one shows only that the previous, shorter step
// is harmless; that is divided by sqrt(n), since all variables may move together.
bool ScaleFinder::grow(SearchState& state, Trial& trial, const Effect& effect) {
  const FunctionProblem& problem = state.study.problem;
  const Index axis = trial.axis;
  append_rows(trial.earlier, Matrix{{trial.step, effect.change}}, kMostScaleRounds);
  if (effect.change <= effect.felt) {
    const double size = std::abs(state.origin.x[axis]);
    const double width = problem.bounds.upper[axis] - problem.bounds.lower[axis];
    // A box that is vastly wider than the start's size is treated as unbounded.
    constexpr double kVast = 1e10;
    const bool in_a_box = width < kVast * size && kScaleFactor * trial.step < width;
    const bool may_grow =
        problem.logarithmic[axis]
            ? trial.step < 2 * kScaleFactor
            : size == 0 || in_a_box || trial.step < std::max(kTrustInScale * size, kScaleFactor);
    trial.step *= problem.logarithmic[axis] ? 2 : kScaleFactor;
    return may_grow;
  }
  if (trial.round == 0) {
    trial = {axis, trial.step / kTrustInScale, -1, effect.change};
    return true;
  }
  // A saturated effect may pass the threshold late by chance, so find where it levelled off.
  constexpr double kLevelled = 0.6;
  Index first = 0;
  while (trial.earlier(first, 1) < kLevelled * effect.change) ++first;
  const double step = trial.earlier(first, 0);
  const double harmless = step / kScaleFactor / std::sqrt(static_cast<double>(problem.dim()));
  Scales scales = state.scales();
  scales.least[axis] = std::max(scales.least[axis], effect.downhill != 0 ? step : harmless);
  state.set_scales(scales);
  if (problem.logarithmic[axis]) shift_[axis] = effect.downhill;
  return false;
}

// If a thousandth of a step has much of the full step's effect, the scale is the shortest step that
// does. If every step does, the start is merely at a discontinuity.
bool ScaleFinder::shrink(SearchState& state, Trial& trial, const Effect& effect) {
  constexpr double kMuchOfEffect = 0.2;
  const double factor = std::sqrt(kTrustInScale);
  if (effect.change > std::max(kMuchOfEffect * trial.whole_effect, effect.felt)) {
    // The first step is taken twice, since one evaluation may be an outlier.
    if (trial.round > 0) trial.step /= factor;
    return trial.step > kRounding * std::abs(state.origin.x[trial.axis]) &&
           trial.step > kRounding * state.study.problem.scale[trial.axis];
  }
  if (trial.round > 1) {
    Scales scales = state.scales();
    scales.least[trial.axis] = factor * trial.step;
    scales.origin[trial.axis] = state.origin.x[trial.axis];
    state.set_scales(scales);
  }
  return false;
}

bool ScaleFinder::advance(SearchState& state) {
  const auto finished = [&](const Trial& trial) { return state.log().finished(trial.ids); };
  while (std::any_of(trials_.begin(), trials_.end(), finished)) {
    for (Trial& trial : std::exchange(trials_, {})) {
      if (!finished(trial)) {
        trials_.push_back(std::move(trial));
        continue;
      }
      const Effect effect = effect_of(state, trial);
      const bool goes_on =
          trial.whole_effect > 0 ? shrink(state, trial, effect) : grow(state, trial, effect);
      if (goes_on && ++trial.round < kMostScaleRounds) request(state, std::move(trial));
    }
  }
  return trials_.empty();
}

void ScaleFinder::transfer(const Fields& io, Index dim) {
  io.optional("shift", shift_, dim);
  io.list("trials", trials_, [&](const Fields& item, Trial& trial) {
    item.whole("axis", trial.axis, dim - 1);
    item.positive("step", trial.step);
    item("round", trial.round);
    item("whole_effect", trial.whole_effect);
    item("earlier", trial.earlier, Fields::kAny, 2);
    item("ids", trial.ids);
    item.expect(shift_.size() == dim);
  });
}

}  // namespace pfcore
