#include "search/confirm.hpp"

#include "base/linalg.hpp"
#include "base/statistics.hpp"
#include "search/confirm_exact.hpp"
#include "search/local/cma_es.hpp"
#include "search/run_off.hpp"
#include "search/verdict.hpp"

namespace pfcore {
namespace {

Matrix incumbents_region(const SearchState& state) {
  const SearchParticle& incumbent = state.best();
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

}  // namespace

std::unique_ptr<Phase> confirm(SearchState& state) {
  state.budget().keep_back(0);
  const Point& point = state.best().point;
  if (point.failed()) return finish(state, {point, Status::kNoValue});
  if (state.noise().exact()) return std::make_unique<ExactConfirm>(state, point.x);
  return std::make_unique<RunOff>(state);
}

void Confirm::place_design(SearchState& state, const Vector& x, const Matrix& guess) {
  state.incumbent.design =
      Design(context_of(state), x, guess.size() > 0 ? guess : incumbents_region(state));
}

void Confirm::begin(SearchState& state, Index replicates) {
  state.budget().keep_back(0);
  state.incumbent.design.request_replicates(context_of(state), replicates, state.stream());
  awaited_ = state.log().end();
}

Index Confirm::points_for_a_fit(const SearchState& state) {
  const auto smooth = static_cast<Index>(state.incumbent.design.smooth_axes().size());
  const Index coarse = state.study.problem.dim() - smooth;
  // Residuals show a valley by their slopes alone.
  const Index terms =
      smooth == 0 || !state.study.scalar() ? 3 * smooth : QuadraticTerms::richest(smooth).size();
  return state.noise().exact() ? terms * 6 / 5 + 2 + 4 * coarse : 2 * terms + 10 * (1 + coarse);
}

void Confirm::fill(SearchState& state, Index room) {
  const Index count = std::min(room, state.budget().remaining() - state.design_size() / 2);
  if (count > 0) state.incumbent.design.request_points(context_of(state), count, state.stream());
}

std::unique_ptr<Phase> Confirm::advance(SearchState& state) {
  while (state.log().first_unfinished() >= awaited_) {
    std::unique_ptr<Phase> next = take_news(state);
    if (next) return next;
    if (stage_ == Stage::kAxes) {
      take_axes(state);
    } else {
      next = stage_ == Stage::kCentre   ? take_centre(state)
             : stage_ == Stage::kPoints ? take_points(state)
                                        : take_trials(state);
    }
    if (next) return next;
    awaited_ = state.log().end();
  }
  return nullptr;
}

std::unique_ptr<Phase> Confirm::take_centre(SearchState& state) {
  stage_ = Stage::kPoints;
  const bool measured =
      state.log().outputs(state.incumbent.design.replicates(state.log())).rows() > 0;
  if (measured && state.design_size() > 0 &&
      (state.incumbent.design.sized || size_axes(state, state.incumbent.design.smooth_axes())))
    return nullptr;
  return conclude(state, {}, false);
}

bool Confirm::size_axes(SearchState& state, std::vector<Index> axes) {
  if (2 * static_cast<Index>(axes.size()) > state.budget().remaining()) return false;
  axes_ = AxisSearch(context_of(state), state.incumbent.design, std::move(axes), state.stream());
  stage_ = Stage::kAxes;
  return true;
}

void Confirm::take_axes(SearchState& state) {
  constexpr double kMostStretch = 1.7;  // For an axis that rose about as the fit said.
  const Index remaining = state.budget().remaining();
  const Index most = std::max(remaining - points_for_a_fit(state), remaining / 2);
  if (!axes_.advance(context_of(state), state.incumbent.design, most, state.stream())) return;
  Design& design = state.incumbent.design;
  stage_ = Stage::kPoints;
  if (const Vector before = std::exchange(lengths_, {}); before.size() > 0) {
    design.aligned =
        (design.lengths(context_of(state)).array() < kMostStretch * before.array()).all();
    if (design.aligned) return;
  } else if (reshapings_ == 0) {
    design.set_coarse(state.space(false));
  }
  request_points(state, points_for_a_fit(state));
}

bool Confirm::request_points(SearchState& state, Index count) {
  constexpr Index kKeptForTrials = 4;
  const Index batch = state.batch_size();
  count = std::min((count + batch - 1) / batch * batch,
                   state.budget().remaining() - (state.noise().exact() ? kKeptForTrials : 0));
  const Index charged = state.log().charged();
  if (count > 0) state.incumbent.design.request_points(context_of(state), count, state.stream());
  return state.log().charged() > charged;
}

bool Confirm::reshape(SearchState& state, const LocalFit& fit) {
  // Each reshaping lengthens the design severalfold along a valley, and far more without noise.
  constexpr Index kMostReshapings = 8;
  auto [next, changed] = fit.reshaped(state.noise().exact());
  state.incumbent.design.rise = next.rise;
  // A change that is not needed must leave enough evaluations to pay off.
  const bool needed = !fit.well_shaped();
  const Index cost =
      (needed ? 1 : 3) * points_for_a_fit(state) + 2 * static_cast<Index>(changed.size());
  if (needed) extend(state, cost);
  if (changed.empty() || reshapings_ >= kMostReshapings || state.budget().remaining() < cost)
    return false;
  ++reshapings_;
  const bool lowered = next.share < state.incumbent.design.share;
  state.incumbent.design = std::move(next);
  stage_ = Stage::kPoints;
  // Single steps cannot measure a rise that is no larger than the noise.
  const Context context = context_of(state);
  const bool felt =
      state.incumbent.design.target(context) > kClear * state.incumbent.design.noise(context);
  if (!felt || lowered || !size_axes(state, std::move(changed)))
    request_points(state, points_for_a_fit(state));
  return true;
}

// A quadratic takes part of a kink's rise for curvature in every direction, and so hides a valley
// that runs along the kink. Steps along the valley itself show that it is flat.
bool Confirm::align(SearchState& state, const LocalFit& fit) {
  Design& design = state.incumbent.design;
  const Context context = context_of(state);
  auto [turned, flattest] = fit.turned();
  design.aligned = flattest.empty() || design.share < 1;
  extend(state, 4 * static_cast<Index>(flattest.size()));
  if (design.aligned || 2 * static_cast<Index>(flattest.size()) > state.budget().remaining())
    return false;
  design = std::move(turned);
  lengths_ = design.lengths(context);
  return size_axes(state, std::move(flattest));
}

Ids Confirm::request_trials(SearchState& state, const LocalFit& fit, Index repeats,
                            double least_radius) {
  stage_ = Stage::kTrials;
  Ids trials;
  Vector last = state.incumbent.design.centre;
  for (const double radius : {kInfinity, 1e3, 30.0, 5.0, 1.0, 0.1, 0.01}) {
    if (state.budget().remaining() < repeats || radius < least_radius) break;
    const Vector x = fit.minimum(radius);
    if (std::exchange(last, x) == x) continue;
    for (Index k = 0; k < repeats; ++k)
      trials.push_back(context_of(state).request(x, state.stream().bits()));
  }
  return trials;
}

void Confirm::add_slopes(const SearchState& state, Answer& answer) {
  if (state.study.scalar()) return;
  const Context context = context_of(state);
  const std::optional<LocalFit> fit = LocalFit::of(context, state.incumbent.design);
  if (fit) {
    answer.point.jacobian = fit->jacobian();
    answer.slope_errors = fit->slope_errors();
  }
  const AnyOptimiser& optimiser = state.best().optimiser;
  if (!optimiser) return;
  const Context own = state.context_of(state.best());
  Answer other = answer;
  other.point.jacobian = in_variables(own.space, optimiser->incumbent()).jacobian;
  other.slope_errors =
      in_variables(own.space, optimiser->incumbent().x, optimiser->slope_errors(own));
  // Under noise the optimiser's slopes may be averages over a wide region, so they are a fallback.
  constexpr double kMostNoise = 0.05;
  const bool better =
      state.noise().exact()
          ? context.traits().has_derivative && other.point.jacobian.size() > 0
          : noise_in_slopes(answer) > std::max(kMostNoise, 2 * noise_in_slopes(other));
  if (!fit || better) answer = std::move(other);
}

void Confirm::transfer(const Fields& io, SearchState& state) {
  io.whole("stage", stage_, Stage::kTrials);
  axes_.transfer(io.within("axes"), state.study.problem.dim());
  io.whole("awaited", awaited_, state.log().end());
  io("reshapings", reshapings_);
  io.optional("lengths", lengths_, state.study.problem.dim());
  io.expect(!state.incumbent.design.empty());
}

}  // namespace pfcore
