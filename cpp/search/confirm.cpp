#include "search/confirm.hpp"

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "search/local/cma_es.hpp"
#include "search/run_off.hpp"
#include "search/verdict.hpp"

namespace pfcore {
namespace {

Matrix incumbents_region(const SearchState& state) {
  const SearchParticle& incumbent = state.population[0];
  if (!incumbent.optimiser || state.study.problem.dim() > kMostVariablesWithMatrices)
    return {state.study.problem.dim(), 0};
  const Context context = state.context_of(incumbent);
  return context.space.stretch_at(incumbent.optimiser->estimate()).asDiagonal() *
         incumbent.optimiser->neighbourhood(context);
}

/// The share of a Jacobian's squares that its errors make up, as a mean over its directions.
double noise_in_slopes(const Answer& answer) {
  const auto& [variances, covariance] = answer.slope_errors;
  if (covariance.size() == 0 || answer.point.jacobian.size() == 0) return kInfinity;
  return variances.sum() *
         solve_normal_equations(gram(answer.point.jacobian), covariance).diagonal().mean();
}

void add_incumbents_slopes(const SearchState& state, Answer& answer) {
  const SearchParticle& incumbent = state.population[0];
  if (!incumbent.optimiser) return;
  const Context context = state.context_of(incumbent);
  const Point& best = incumbent.optimiser->incumbent();
  answer.point.jacobian = in_variables(context.space, best).jacobian;
  answer.slope_errors =
      in_variables(context.space, best.x, incumbent.optimiser->slope_errors(context));
}

}  // namespace

std::unique_ptr<Phase> confirm(SearchState& state) {
  state.study.limit = state.options.budget;
  const Point& point = state.population[0].point;
  if (point.failed()) return finish(state, {point, Status::kNoValue});
  if (state.noise().exact()) return std::make_unique<Confirm>(state, point.x, true);
  return std::make_unique<RunOff>(state);
}

Confirm::Confirm(SearchState& state, const Vector& x, bool last, const Matrix& guess)
    : last_(last), exact_(state.noise().exact()) {
  Design& design = state.design;
  const bool earlier = !exact_ && !design.empty();
  if (earlier && design.z_of(x).norm() < 1) {
    design.centre = x;
    adopt_minimum(state);
  } else {
    const Matrix axes = guess.size() > 0 ? guess : earlier ? design.axes : incumbents_region(state);
    design = Design(context_of(state), x, axes);
  }
  state.study.limit = state.options.budget;
  const Index count = exact_ ? 2 : last ? state.verdict_size() * 3 / 2 : state.design_size() / 6;
  design.request_replicates(context_of(state), count, state.stream());
  awaited_ = state.log().end();
  if (!last)
    state.study.limit = state.log().charged() + std::min(state.left(), state.design_size() * 3 / 2);
}

Index Confirm::points_for_a_fit(const SearchState& state) {
  const auto smooth = static_cast<Index>(state.design.smooth_axes().size());
  const Index coarse = state.study.problem.dim() - smooth;
  // Residuals show a valley by their slopes alone.
  const Index terms =
      smooth == 0 || !state.study.scalar() ? 3 * smooth : QuadraticTerms::richest(smooth).size();
  return state.noise().exact() ? terms * 6 / 5 + 2 + 4 * coarse : 2 * terms + 10 * (1 + coarse);
}

void Confirm::fill(SearchState& state, Index room) {
  Index spare = state.study.remaining() - state.design_size() / 2;
  // An early test is not the end of the run, so free workers may exceed its allowance.
  if (!last_ && spare < room && state.left() > 0) {
    spare = std::min(room, state.left());
    state.study.limit = std::min(state.study.limit + spare, state.log().charged() + state.left());
  }
  if (spare > 0)
    state.design.request_points(context_of(state), std::min(room, spare), state.stream());
}

std::unique_ptr<Phase> Confirm::advance(SearchState& state) {
  while (state.log().first_unfinished() >= awaited_) {
    Design& design = state.design;
    if (!design.events && state.study.scalar() && design.paired(context_of(state)) &&
        design.shows_events(context_of(state))) {
      design.events = true;
      design.share = 1;
      state.confirmed.reset();
    }
    std::unique_ptr<Phase> next;
    if (exact_ != state.noise().exact()) {
      next = take_noise(state);
    } else if (stage_ == Stage::kCentre) {
      next = take_centre(state);
    } else if (stage_ == Stage::kAxes) {
      next = take_axes(state);
    } else if (stage_ == Stage::kPoints) {
      next = exact_ ? take_exact_points(state) : take_noisy_points(state);
    } else {
      next = exact_ ? take_exact_trials(state) : take_noisy_trials(state);
    }
    if (next) return next;
    awaited_ = state.log().end();
  }
  return nullptr;
}

std::unique_ptr<Phase> Confirm::take_centre(SearchState& state) {
  stage_ = Stage::kPoints;
  const bool measured = state.log().outputs(state.design.replicates(state.log())).rows() > 0;
  if (measured && state.design_size() > 0 &&
      (state.design.sized || size_axes(state, state.design.smooth_axes())))
    return nullptr;
  return conclude(state, {}, false);
}

bool Confirm::size_axes(SearchState& state, std::vector<Index> axes) {
  if (2 * static_cast<Index>(axes.size()) > state.study.remaining()) return false;
  axes_ = AxisSearch(context_of(state), state.design, std::move(axes), state.stream());
  stage_ = Stage::kAxes;
  return true;
}

std::unique_ptr<Phase> Confirm::take_axes(SearchState& state) {
  const Index remaining = state.study.remaining();
  const Index most = std::max(remaining - points_for_a_fit(state), remaining / 2);
  if (!axes_.advance(context_of(state), state.design, most, state.stream())) return nullptr;
  if (reshapings_ == 0) state.design.set_coarse(state.space(false));
  stage_ = Stage::kPoints;
  request_points(state, points_for_a_fit(state));
  return nullptr;
}

bool Confirm::request_points(SearchState& state, Index count) {
  constexpr Index kKeptForTrials = 4;
  const Index batch = state.batch_size();
  count = std::min((count + batch - 1) / batch * batch,
                   state.study.remaining() - (state.noise().exact() ? kKeptForTrials : 0));
  const Index charged = state.log().charged();
  if (count > 0) state.design.request_points(context_of(state), count, state.stream());
  return state.log().charged() > charged;
}

bool Confirm::reshape(SearchState& state, const LocalFit& fit) {
  // Each reshaping lengthens the design severalfold along a valley, and far more without noise.
  constexpr Index kMostReshapings = 8;
  auto [next, changed] = fit.reshaped(exact_);
  state.design.rise = next.rise;
  // A change that is not needed must leave enough evaluations to pay off.
  const bool needed = !fit.well_shaped();
  const Index cost =
      (needed ? 1 : 3) * points_for_a_fit(state) + 2 * static_cast<Index>(changed.size());
  if (!last_ && needed)
    state.study.limit = std::min(state.study.limit + cost, state.log().charged() + state.left());
  if (changed.empty() || reshapings_ >= kMostReshapings || state.study.remaining() < cost)
    return false;
  ++reshapings_;
  const bool lowered = next.share < state.design.share;
  state.design = std::move(next);
  stage_ = Stage::kPoints;
  // Single steps cannot measure a rise that is no larger than the noise.
  const Context context = context_of(state);
  const bool felt = state.design.target(context) > kClear * state.design.noise(context);
  if (!felt || lowered || !size_axes(state, std::move(changed)))
    request_points(state, points_for_a_fit(state));
  return true;
}

void Confirm::request_trials(SearchState& state, const LocalFit& fit, Index repeats) {
  stage_ = Stage::kTrials;
  trials_.clear();
  Vector last = state.design.centre;
  for (const double radius : {kInfinity, 1e3, 30.0, 5.0, 1.0, 0.1, 0.01}) {
    if (state.study.remaining() < repeats || (radius < 1 && !exact_)) break;
    const Vector x = fit.minimum(radius);
    if (std::exchange(last, x) == x) continue;
    for (Index k = 0; k < repeats; ++k)
      trials_.push_back(context_of(state).request(x, state.stream().bits()));
  }
}

std::unique_ptr<Phase> Confirm::conclude(SearchState& state, const GainLeft& left,
                                         bool falling) const {
  if (!last_) return end_early_test(state, left);
  SearchParticle& incumbent = state.population[0];
  // The estimate may lie just beyond the edge of where the function fails.
  const Point measured = pooled(state, state.design.replicates(state.log()));
  if (!exact_ && !measured.failed()) incumbent.point = measured;
  Answer answer{incumbent.point, Status::kConverged, std::isnan(left.most) ? kInfinity : left.most,
                left.threshold};
  if (!left.small())
    answer.status =
        falling || exact_ || incumbent.gaining() ? Status::kOutOfBudget : Status::kTooNoisy;
  // A point that passed the early test stays the answer, unless a later one passes or is lower.
  const std::optional<Answer>& passed = state.confirmed;
  if (passed && !left.small() &&
      passed->point.value <
          answer.point.value + 2 * error_between(state, passed->point, answer.point, false))
    answer = *passed;
  if (state.study.scalar()) return finish(state, std::move(answer));
  const Context context = context_of(state);
  // The last replicates may have missed a rare event that earlier ones in the design have met.
  if (!exact_ && answer.point.replicates.rows() > 1) {
    const Matrix all = state.design.deviations(context);
    if (all.squaredNorm() > square(kClear) * column_variances(answer.point.replicates).sum())
      answer.deviations = all;
  }
  const std::optional<LocalFit> fit = LocalFit::of(context, state.design);
  if (fit) {
    answer.point.jacobian = fit->jacobian();
    answer.slope_errors = fit->slope_errors();
  }
  const bool by_jac = exact_ && context.traits().has_derivative && incumbent.optimiser &&
                      incumbent.optimiser->incumbent().jacobian.size() > 0;
  if (!fit || by_jac || !exact_) {
    // The incumbent's slopes may be averages over a wide region, so they are only a fallback.
    constexpr double kMostNoise = 0.05;
    Answer other = answer;
    add_incumbents_slopes(state, other);
    if (!fit || by_jac ||
        noise_in_slopes(answer) > std::max(kMostNoise, 2 * noise_in_slopes(other)))
      answer = std::move(other);
  }
  return finish(state, std::move(answer));
}

void Confirm::transfer(const Fields& io, SearchState& state) {
  io("last", last_);
  io("exact", exact_);
  io.whole("stage", stage_, Stage::kTrials);
  axes_.transfer(io.within("axes"), state.study.problem.dim());
  io("trials", trials_);
  io.whole("awaited", awaited_, state.log().end());
  io("reshapings", reshapings_);
  io.expect(!state.design.empty());
}

}  // namespace pfcore
