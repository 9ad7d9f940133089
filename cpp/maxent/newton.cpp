#include "maxent/newton.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

namespace pfcore {
namespace {

/// Moved towards zero by up to `amounts`.
Vector shrunk(const Vector& values, const Vector& amounts) {
  return values - values.cwiseMin(amounts).cwiseMax(-amounts);
}

struct LineSearchResult {
  Vector alpha;
  double log_z;
  double length;
  bool held;
};

/// Backtracks from `length` until Armijo's condition holds.
std::optional<LineSearchResult> search_line(Measure& measure, const Likelihood& likelihood,
                                            NewtonResult& state, const Vector& step,
                                            double squared_decrement, double length,
                                            const NewtonOptions& options, ThreadPool& pool) {
  const double objective = likelihood.objective(state.alpha, state.log_z);
  const double rounding = 1e-14 * (1 + std::abs(state.log_z) +
                                   state.alpha.cwiseAbs().dot(likelihood.moments.cwiseAbs()));
  bool held = false;
  for (int attempt = 0; attempt < 60; ++attempt, length *= attempt < 4 ? 0.5 : 0.25) {
    Vector alpha = likelihood.bounds.clamp(state.alpha + length * step);
    if (options.admits && !options.admits(alpha)) {
      held = true;
      continue;
    }
    const double log_z = measure.tilt(alpha, pool);
    ++state.passes;
    if (!(likelihood.objective(alpha, log_z) <=
          objective - 0.01 * length * squared_decrement + rounding)) {
      continue;
    }
    if (measure.trusted()) return LineSearchResult{std::move(alpha), log_z, length, held};
    held = true;
  }
  return std::nullopt;
}

}  // namespace

Vector Likelihood::gradient(const Vector& alpha, const Vector& fitted) const {
  Vector smooth = moments - fitted + penalty.gradient(alpha);
  if (lasso.size() == 0) return smooth;
  return (alpha.array() == 0)
      .select(shrunk(smooth, lasso), smooth + lasso.cwiseProduct(alpha.cwiseSign()));
}

Vector Likelihood::misses(const Vector& alpha, const Vector& fitted) const {
  Vector smooth = moments - fitted + penalty.gradient(alpha);
  if (lasso.size() == 0) return smooth;
  return smooth + (alpha - smooth).cwiseMin(lasso).cwiseMax(-lasso);
}

Mask Likelihood::free(const Vector& alpha) const {
  Mask inside = alpha.array() > bounds.lower.array() && alpha.array() < bounds.upper.array();
  if (lasso.size() == 0) return inside;
  return inside && (alpha.array() != 0 || lasso.array() == 0);
}

Box room_to_step(const Likelihood& likelihood, const Vector& alpha, const Vector& gradient,
                 double share) {
  Vector room = Vector::Constant(alpha.size(), share);
  if (likelihood.inequalities.size() > 0) room = likelihood.inequalities.select(1, room).eval();
  Box limits{room.cwiseProduct(likelihood.bounds.lower - alpha),
             room.cwiseProduct(likelihood.bounds.upper - alpha)};
  for (Index k = 0; k < likelihood.lasso.size(); ++k) {
    if (likelihood.lasso[k] == 0) continue;
    const double side = alpha[k] == 0 ? -gradient[k] : alpha[k];
    if (side >= 0) limits.lower[k] = std::max(limits.lower[k], -alpha[k]);
    if (side <= 0) limits.upper[k] = std::min(limits.upper[k], -alpha[k]);
  }
  return limits;
}

Vector clipped_step(Vector step, const Vector& gradient, const Box& limits) {
  for (int cut = 0; cut < 10 && !(gradient.dot(limits.clamp(step)) < 0); ++cut) step /= 4;
  return limits.clamp(step);
}

NewtonResult maximise_likelihood(Measure& measure, const Likelihood& likelihood, Vector alpha,
                                 const NewtonOptions& options, ThreadPool& pool) {
  NewtonResult state{std::move(alpha)};
  measure.expect_covariance();
  state.log_z = measure.tilt(state.alpha, pool);
  double length = 1;
  for (int taken = 0; taken < options.max_steps && std::isfinite(state.log_z); ++taken) {
    const Vector gradient = likelihood.gradient(state.alpha, measure.moments(pool));
    const Box limits = room_to_step(likelihood, state.alpha, gradient, options.share_of_room);
    Vector step = measure.newton_step(gradient, likelihood.penalty, limits, pool);
    if (likelihood.lasso.size() > 0) step = clipped_step(step, gradient, limits);
    state.passes += measure.passes_of_step();
    const double squared_decrement = std::max(0.0, -gradient.dot(step));
    const double decrement = std::sqrt(squared_decrement);
    // Near the answer the decrement falls quadratically, until rounding stops it.
    if (decrement <= options.decrement ||
        (decrement < 1e-7 && length == 1 && decrement > 0.9 * state.last_decrement)) {
      state.stop = NewtonStop::kConverged;
      break;
    }
    state.last_decrement = decrement;

    auto landing = search_line(measure, likelihood, state, step, squared_decrement,
                               std::min(1.0, 8 * length), options, pool);
    if (!landing) {
      measure.tilt(state.alpha, pool);
      break;
    }
    state.alpha = std::move(landing->alpha);
    state.log_z = landing->log_z;
    length = landing->length;
    if (landing->held) {
      state.stop = NewtonStop::kHeld;
      break;
    }
    if (likelihood.penalty.empty() &&
        likelihood.objective(state.alpha, state.log_z) < measure.least_entropy() - 1e-9) {
      state.stop = NewtonStop::kDiverged;
      break;
    }
  }
  return state;
}

}  // namespace pfcore
