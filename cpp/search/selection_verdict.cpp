#include "search/selection_verdict.hpp"

#include "base/quadratic_terms.hpp"
#include "base/statistics.hpp"

namespace pfcore {
namespace {

using Output = TradeOff::Output;

/// How much the output changes for a unit of its emulator, at `u`.
double unit_of(const Output& output, const Vector& u) {
  if (!output.emulator) return 1;
  constexpr double kStep = 1e-6;
  const double mean = output.belief(u.transpose(), false).means[0];
  const LogWarp& warp = output.emulator->warp();
  return warp.depth < kInfinity ? (warp.undo(mean + kStep) - warp.undo(mean)) / kStep : 1;
}

double excess_of(const SearchState& state, Id id, Index limit) {
  const Box& limits = state.study.problem.limits;
  const double value = state.log()[id].others[limit];
  return std::max(value - limits.upper[limit], limits.lower[limit] - value) -
         kRounding * std::abs(value);
}

/// 1 if the calls prove the limit, -1 if it is clearly broken, and otherwise 0.
double standing_of(const SearchState& state, const TradeOff& model, const Ids& calls, Index limit,
                   const Vector& u) {
  const Output& output = model.outputs()[limit + 1];
  if (output.exact && !output.binary) return excess_of(state, calls[0], limit) <= 0 ? 1 : -1;
  const Box& limits = state.study.problem.limits;
  const Vector values = vector_of(calls, [&](Id id) { return state.log()[id].others[limit]; });
  const Belief belief = output.belief(u.transpose(), false);
  // Calls that all agree may only have missed what makes the output vary elsewhere.
  const double known = std::max(
      output.event_variance,
      values.maxCoeff() > values.minCoeff() ? 0 : square(unit_of(output, u)) * belief.noise[0]);
  const double most = upper_confidence_limit(values, output.binary, known);
  const double least = 1 - upper_confidence_limit(1 - values.array(), output.binary, known);
  if (most <= limits.upper[limit] && least >= limits.lower[limit]) return 1;
  const bool broken =
      least > limits.upper[limit] || most < limits.lower[limit] || values.size() < 10;
  return broken && output.excess(belief.means.array())[0] > 2 * std::sqrt(belief.variances[0]) ? -1
                                                                                               : 0;
}

/// For each category: its next-best level, how far that is behind, and the error of that.
Matrix runners_up(SearchState& state, const TradeOff& model, const Vector& u) {
  const FunctionProblem& problem = state.study.problem;
  Matrix rows = Matrix::Constant(problem.dim(), 3, std::nan(""));
  for (Index k = 0; k < problem.dim(); ++k) {
    Matrix pair = problem.unordered[k] ? model.leaders(3, {}, state.stream(), u, k) : Matrix();
    if (pair.rows() == 0) continue;
    pair.conservativeResize(2, Eigen::NoChange);
    pair.row(1) = model.polished(u, {});
    const std::vector<Belief> all = model.beliefs(pair, true);
    const Output& objective = model.outputs()[0];
    const LogWarp warp = objective.emulator ? objective.emulator->warp() : LogWarp();
    const Vector contrast{{unit_of(objective, pair.row(0)), -unit_of(objective, u)}};
    double variance = 0;
    for (std::size_t j = 0; j < all.size(); ++j)
      variance += square(j == 0 ? 1 : model.outputs()[j].price) *
                  contrast.dot(matmul(all[j].covariance, contrast));
    const bool within = model.violations(pair, all, {})[0] < 1e-3;
    rows.row(k) << pair(0, k),
        within ? warp.undo(all[0].means[0]) - warp.undo(all[0].means[1]) : kInfinity,
        std::sqrt(std::max(variance, 0.0));
  }
  return rows;
}

bool has_tried_every_level(const SearchState& state) {
  const Vector levels = state.study.problem.levels();
  for (Index k = 0; k < levels.size(); ++k) {
    std::set<double> tried;
    for (const Id id : levels[k] > 0 ? state.log().ids() : Ids())
      tried.insert(state.log()[id].x[k]);
    if (static_cast<double>(tried.size()) < levels[k]) return false;
  }
  return true;
}

}  // namespace

double upper_confidence_limit(const Vector& values, bool binary, double known_variance) {
  constexpr double kZ = 1.645;
  const auto count = static_cast<double>(values.size());
  const double mean = values.mean();
  if (binary) {
    // With a correction for continuity.
    const double share = std::min(mean + 0.5 / count, 1.0);
    const double weight = square(kZ) / count;
    return (share + weight / 2 + std::sqrt(weight * (share * (1 - share) + weight / 4))) /
           (1 + weight);
  }
  if (count < 2) return kInfinity;
  const double variance = std::max(column_variances(values)[0], known_variance);
  const double skew = (values.array() - mean).cube().mean() / (std::pow(variance, 1.5) + 1e-300);
  // This is within 10% of Student's quantile, and 2% from ten values on.
  const double t = kZ * (1 + 1 / (count - 1) + 1.8 / square(count - 1));
  // Twice Edgeworth's term, since samples whose mean is too low also show too little skew.
  return mean + (t + std::max(skew, 0.0) * (2 * square(kZ) + 1) / (3 * std::sqrt(count))) *
                    std::sqrt(variance / count);
}

bool meets_limits(const SearchState& state, Id id) {
  for (Index k = 0; k < state.study.problem.limits.size(); ++k) {
    if (excess_of(state, id, k) > 0) return false;
  }
  return true;
}

bool breaks_an_exact_limit(const SearchState& state, const TradeOff& model, const Ids& calls) {
  for (const Id id : state.log().successes(calls)) {
    for (Index k = 0; k < state.study.problem.limits.size(); ++k) {
      if (model.outputs()[k + 1].exact && excess_of(state, id, k) > 0) return true;
    }
  }
  return false;
}

Index best_site(const SearchState& state, const TradeOff& model, const EmulatorMemory& memory) {
  const std::vector<Output>& outputs = model.outputs();
  const auto merit = [&](Index i) {
    const Id id = memory.sites[i][0];
    double violation = 0;
    for (Index k = 1; k < static_cast<Index>(outputs.size()); ++k) {
      const double excess =
          outputs[k].excess(outputs[k].values.segment(i, 1).array())[0] / outputs[k].scale;
      const bool broken = outputs[k].exact ? excess_of(state, id, k - 1) > 0 : excess > 0;
      if (broken) violation += std::max(excess, 1e-300);
    }
    return std::pair{violation, outputs[0].exact ? state.log().value(id) : outputs[0].values[i]};
  };
  Index best = 0;
  for (Index i = 1; i < model.sites().rows(); ++i) best = merit(i) < merit(best) ? i : best;
  return best;
}

double threshold_of(const SearchState& state, const TradeOff& model, const Vector& u) {
  // Without noise: the gain of a step this long down a slope, or of one this long in a bowl.
  constexpr double kStepOnASlope = 1e-4;
  constexpr double kStepInABowl = 1e-3;
  const Output& objective = model.outputs()[0];
  if (!objective.emulator) return 0;
  const Emulator& emulator = *objective.emulator;
  const Space& space = model.context().space;
  // Whole numbers may tie, and the emulator is not so precise as to show that.
  const double tie = (space.whole().all() ? kStepOnASlope : square(kStepInABowl)) * objective.scale;
  const Vector scale = space.whole().select(0, space.scale_at(u));
  const double least = kStepOnASlope * emulator.gradient(u).cwiseProduct(scale).norm() +
                       square(kStepInABowl) *
                           emulator.hessian(u).diagonal().cwiseProduct(scale.cwiseAbs2()).mean() /
                           2 +
                       tie;
  // Proving a limit takes a margin of up to a quarter of its noise, which is no fault of the
  // search.
  const Vector noise = model.noise_at(u);
  const double margin = noise.tail(noise.size() - 1).sum() / 4;
  if (state.study.scalar())
    return std::max(least, std::min(noise.norm() / 2, emulator.usual_height() / 10 + margin));
  // Half a standard error, which comes from the noise of a residual or from the misfit.
  const Point& best = state.best().point;
  const Index freedom = std::max<Index>(best.residuals.size() - u.size(), 1);
  const double variance =
      std::max(emulator.process().noise().mean(), 2 * best.value / static_cast<double>(freedom));
  return least + (model.exact() ? 0 : variance / 8 + margin);
}

double gain_left(SearchState& state, const TradeOff& model, const Vector& u) {
  constexpr Index kRivals = 8;
  constexpr Index kNeighbours = 120;
  Random random = state.stream();
  Matrix rivals = model.leaders(kRivals, {}, random.fork(0));
  append_rows(rivals, model.around(rivals, kNeighbours, 0, random), kNoLimit);
  append_rows(rivals, model.polished(u, {}).transpose(), kNoLimit);
  return model.gain_left(u, rivals, random.fork(1));
}

// An emulator cannot resolve a narrow valley, but calls that keep gaining show it.
bool has_stalled(const SearchState& state, const TradeOff& model) {
  constexpr double kShareOfThreshold = 0.01;
  constexpr Index kCallsForAVariable = 20;
  const Log& log = state.log();
  const Point& best = state.best().point;
  if (state.study.problem.whole.all()) return true;
  const Vector u = model.context().space.from_x(best.x);
  const double slight =
      kShareOfThreshold * unit_of(model.outputs()[0], u) * threshold_of(state, model, u);
  Index elsewhere = 0;
  for (const Id id : log.successes(log.ids())) {
    if (elsewhere > 0 ? log[id].x != best.x
                      : log.value(id) <= best.value + slight && meets_limits(state, id))
      ++elsewhere;
  }
  return elsewhere > kCallsForAVariable * (u.size() + 1);
}

bool misfits(const SearchState& state, const TradeOff& model, const EmulatorMemory& memory,
             const Vector& u) {
  constexpr double kLeastFreedom = 40;
  const std::vector<int> nearest = ranking(vector_of(memory.sites, [&](const Ids& site) {
    return model.context().space.distance(u, model.context().place(site[0]));
  }));
  const std::vector<Belief> all = model.beliefs(u.transpose());
  const Mask cheaper = model.outputs()[0].values.array() < all[0].means[0];
  for (Index k = state.study.scalar() ? 0 : 1; k < static_cast<Index>(all.size()); ++k) {
    const Output& output = model.outputs()[k];
    const double variance = model.replicates() * all[k].noise[0];
    const bool matters = output.binary
                             ? !state.study.problem.whole.all() &&
                                   (cheaper && output.excess(output.values.array()) > 0).any()
                             : !output.exact && (k == 0 || output.excess(all[k].means.array())[0] >
                                                               -kClear * std::sqrt(variance));
    if (!matters) continue;
    double squares = 0;
    double freedom = 0;
    // A chance may well be 0 in all the calls near `u`, but not be 0 or 1 at every site.
    for (std::size_t i = 0; i < nearest.size() && (freedom < kLeastFreedom || output.binary); ++i) {
      const Eigen::ArrayXd calls = k == 0 ? state.log().values(memory.sites[nearest[i]])
                                          : memory.others(state.log(), nearest[i], k - 1);
      squares += (calls - calls.mean()).square().sum();
      freedom += static_cast<double>(calls.size() - 1);
    }
    if (freedom < kLeastFreedom) continue;
    const double fitted = square(unit_of(output, u)) * variance;
    const double seen = std::max(squares / freedom, output.event_variance);
    if (output.binary ? squares == 0 : fitted > square(kClear) * seen) return true;
  }
  return false;
}

Answer judge_selection(SearchState& state, TradeOff& model, const EmulatorMemory& memory,
                       const Ids& calls, bool fresh) {
  const FunctionProblem& problem = state.study.problem;
  const Space& space = model.context().space;
  Answer answer{pooled(state, calls)};
  const Vector u = space.from_x(answer.point.x);
  const Output& objective = model.outputs()[0];
  const double unit = unit_of(objective, u);
  answer.prices = model.set_prices(u);
  answer.event_variances = vector_of(model.outputs(), [](const Output& each) {
                             return each.event_variance;
                           }).tail(problem.limits.size());
  if (state.study.scalar())
    answer.point.noise = std::max(answer.point.noise, std::sqrt(objective.event_variance /
                                                                static_cast<double>(calls.size())));
  const bool hopeful = model.is_hopeful();
  answer.standings.resize(problem.limits.size());
  for (Index k = 0; k < problem.limits.size(); ++k) {
    answer.prices[k] *= unit / unit_of(model.outputs()[k + 1], u);
    answer.standings[k] = standing_of(state, model, calls, k, u);
    if (hopeful && !model.outputs()[k + 1].exact)
      answer.standings[k] = std::max(answer.standings[k], 0.0);
    if (!fresh && !model.outputs()[k + 1].exact)
      answer.standings[k] = std::min(answer.standings[k], 0.0);
  }
  answer.runners_up = runners_up(state, model, u);
  if (!state.study.scalar() && objective.emulator) add_slopes(*objective.emulator, answer);

  const Index ordered = problem.dim() - problem.unordered.count();
  const bool testable = ordered <= kMostVariablesWithProducts &&
                        (model.exact() || state.log().completed() + state.log().brought() >=
                                              50 * (problem.dim() + 1));
  const bool abrupt = misfits(state, model, memory, u);
  if (testable && !abrupt) {
    answer.threshold = unit * threshold_of(state, model, u);
    answer.gain_left = unit * gain_left(state, model, u);
  }
  answer.status = model.exact() ? Status::kOutOfBudget : Status::kTooNoisy;
  if ((answer.standings.array() < 0).any()) {
    answer.status = Status::kInfeasible;
  } else if ((answer.standings.array() == 0).any()) {
    answer.doubt = Answer::Doubt::kLimit;
  } else if (abrupt) {
    answer.doubt = Answer::Doubt::kAbrupt;
  } else if (!has_tried_every_level(state)) {
    answer.doubt = Answer::Doubt::kLevel;
  } else if (answer.gain_left <= answer.threshold &&
             (!model.exact() || has_stalled(state, model))) {
    answer.status = Status::kConverged;
  }
  return answer;
}

}  // namespace pfcore
