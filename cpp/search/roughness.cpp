#include "search/roughness.hpp"

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "search/confirm.hpp"
#include "search/probe.hpp"
#include "search/race.hpp"

namespace pfcore {
namespace {

constexpr Index kWindow = 8;

/// Straight residuals may yet have jumps that are further apart than their points.
enum class Shape { kSmooth, kStraight, kFlat, kRough };

Matrix differences(const Matrix& rows) {
  return rows.bottomRows(rows.rows() - 1) - rows.topRows(rows.rows() - 1);
}

Shape shape_of(const Matrix& outputs, const Objective& objective) {
  // Third differences of noise are larger than first ones. Those of scattered kinks are smaller.
  constexpr double kLeastRatio = 0.5;
  // A wave that would pass for noise at four times the spacing is above this.
  constexpr double kLeastBend = 0.003;
  constexpr double kSinglePrecision = 1e-6;
  if (outputs.rows() < kWindow / 2 + 1) return Shape::kStraight;
  const Matrix steps = differences(outputs);
  const Vector sizes = steps.rowwise().stableNorm();
  if (median(sizes) == 0) return Shape::kFlat;
  const bool single = outputs.cast<float>().cast<double>() == outputs &&
                      outputs.array().round().matrix() != outputs;
  if (median(sizes) < (single ? kSinglePrecision : 1e3 * kRounding) * outputs.row(0).stableNorm())
    return Shape::kFlat;
  if (!objective.scalar()) {
    // Roughness is alike all along the line. Steps that only grow or shrink are just too long.
    const Eigen::ArrayXd growth = differences(sizes);
    if ((growth > 0).all() || (growth < 0).all()) return Shape::kSmooth;
    const double third = median(differences(differences(steps)).rowwise().stableNorm());
    if (third > kLeastRatio * median(sizes)) return Shape::kRough;
    return third > kLeastBend * median(sizes) ? Shape::kSmooth : Shape::kStraight;
  }
  // Stairs that all lead one way make no false minima, and a scalar needs no slopes.
  Index turns = 0;
  double last = 0;
  for (const double step : steps.col(0))
    turns += step != 0 && std::exchange(last, step) * step < 0 ? 1 : 0;
  return turns > 1 ? Shape::kRough : Shape::kSmooth;
}

}  // namespace

bool Roughness::is_due(const SearchState& state, const Vector& x, Index spare) {
  const FunctionProblem& problem = state.study.problem;
  return state.noise().exact() && !state.study.rough() && !problem.traits.has_derivative &&
         !problem.whole.all() && !state.options.alone &&
         state.options.move != OptimiserKind::kUserMap && spare >= kWindow &&
         (state.tested_for_roughness.size() == 0 ||
          state.space(false).distance(x, state.tested_for_roughness) > kDistinct);
}

Roughness::Roughness(SearchState& state, int particle) {
  const Space& space = state.space(false);
  const Vector& x = state.tested_for_roughness = state.population[particle].point.x;
  const Mask upward =
      space.bounds().upper.array() - x.array() >= x.array() - space.bounds().lower.array();
  Random random = state.stream();
  // Unequal lengths keep the line out of a valley between variables that are alike.
  const Vector lengths = fine_steps(space, x).unaryExpr(
      [&](double step) { return step * std::exp2(random.normal() / 2); });
  step_ = space.whole().select(0, upward.select(lengths, -lengths));
  state.budget().keep_back(0);
  request_window(state);
}

bool Roughness::request_window(SearchState& state) {
  if (state.budget().remaining() < kWindow) return false;
  window_.clear();
  for (Index k = 1; k <= kWindow; ++k) {
    const Vector x =
        state.tested_for_roughness + static_cast<double>(k + (second_ ? kWindow : 0)) * step_;
    if (state.space(false).bounds().contains(x))
      window_.push_back(state.study.request({x, state.stream().bits()}));
  }
  return true;
}

std::unique_ptr<Phase> Roughness::advance(SearchState& state) {
  constexpr double kLonger = 4;
  constexpr Index kWindowsInBudget = 20;
  while (state.log().finished(window_)) {
    const Matrix outputs = state.log().outputs(window_);
    const Shape shape = shape_of(outputs, state.objective());
    if (shape == Shape::kRough && (second_ || state.budget().remaining() < kWindow))
      return dither(state, outputs);
    second_ = shape == Shape::kRough;
    const bool spare = shape == Shape::kStraight && state.left() > kWindowsInBudget * kWindow;
    const Index most = shape == Shape::kFlat ? 5 : spare ? 3 : 0;
    if (!second_) step_ *= outputs.rows() < kWindow / 2 ? -kLonger : kLonger;
    if ((second_ || ++lengthened_ <= most) && request_window(state)) continue;
    return state.incumbent.chosen() ? confirm(state) : Race::resampled(state);
  }
  return nullptr;
}

// What the search has learnt was of false minima, so it begins again from the leader.
std::unique_ptr<Phase> Roughness::dither(SearchState& state, const Matrix& outputs) const {
  // The slopes must turn it into less than one output's roughness, or it would swell error bars.
  // Third differences have 20 times the variance of the noise.
  const Matrix steps = differences(outputs);
  const double roughness =
      root_mean_square(differences(differences(steps)).reshaped()) / std::sqrt(20);
  state.study.dither =
      std::min(2.0, roughness / (column_means(steps).norm() + 1e-300)) * step_.cwiseAbs();
  state.study.noise.forget_replicates();
  state.study.noise.assume_noise();
  state.study.noise.unpaired_share = 1;
  state.study.emulated = 0;
  // The probe may have taken a jump for the effect of a variable with a large offset.
  Scales scales = Scales::guessed(state.study.problem);
  scales.least = scales.least.cwiseMax(state.scales().least);
  state.set_scales(scales);
  state.incumbent.give_up();
  const Point leader = state.population[state.leader()].point;
  state.population = {{leader}};
  state.show(Vector::Ones(1));
  return std::make_unique<Probe>();
}

void Roughness::transfer(const Fields& io, SearchState& state) {
  io("step", step_, state.study.problem.dim());
  io("second", second_);
  io("lengthened", lengthened_);
  io("window", window_);
  io.expect(state.tested_for_roughness.size() > 0);
}

}  // namespace pfcore
