#include "maxent/sampled/head_start.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/lm_solve.hpp"

namespace pfcore {
namespace {

constexpr Index kLeastPoints = 2048;
constexpr int kMostPotentialsOnPoints = 1000;
constexpr double kPointsPerPotential = 60.0;
constexpr Index kMostPointsInRun = 524'288;
constexpr int kMostRuns = 4;
/// After a step whose square, in the Hessian's norm, is above this, the Hessian is found again.
constexpr double kMostStaleStep = 0.03;
/// As shares of the tolerance: the most noise in the last run, and the most error that its step may
/// correct. An inexact Hessian leaves part of that error.
constexpr double kRunNoiseAim = 0.3;
constexpr double kMostCorrected = 2;
/// The noise is about proportional to the number of points to minus this power.
constexpr double kConvergenceRate = 0.6;
/// For the mass beyond the outermost points.
constexpr double kLeastLogZError = 2e-4;

Index doubled_to_reach(Index count, double least) {
  while (static_cast<double>(count) < least && count <= kMostPointsInRun) count *= 2;
  return count;
}

}  // namespace

std::optional<HeadStart> head_start(const Target& target, const Likelihood& likelihood,
                                    const Vector& start, const Tolerance& tolerance, Random random,
                                    ThreadPool& pool) {
  if (target.size() > kMostPotentialsOnPoints) return std::nullopt;
  Index count = doubled_to_reach(kLeastPoints, kPointsPerPotential * target.size());
  const std::shared_ptr<const QmcPoints> points = target.qmc_points(likelihood.moments, random);
  if (!points) return std::nullopt;
  HeadStart found;
  found.measure = std::make_unique<QmcMeasure>(points, 0, count, likelihood.moments, true);
  found.measure->tilt(start, pool);
  if (!found.measure->trusted()) return std::nullopt;
  const auto admits = [&](const Vector& alpha) { return target.admits(alpha); };
  const double rough = 0.5 * std::sqrt(target.size() / static_cast<double>(count));
  const NewtonResult fit =
      maximise_likelihood(*found.measure, likelihood, start, {12, rough, 0.9, admits}, pool);
  if (fit.stop != NewtonStop::kConverged) return std::nullopt;
  found.alpha = fit.alpha;
  found.log_z = fit.log_z;
  found.core = points->core();

  count *= 4;
  Matrix covariance;
  bool stale = true;
  for (int index = 1; index <= kMostRuns && !found.precise; ++index) {
    auto run = std::make_unique<QmcMeasure>(points, index * kMostPointsInRun, count,
                                            likelihood.moments, stale);
    const double log_z = run->tilt(found.alpha, pool);
    if (!run->trusted()) return std::nullopt;
    if (stale) covariance = run->covariance(pool);
    found.variances = covariance.diagonal();
    const Vector moments = run->moments(pool);
    const Vector gradient = likelihood.gradient(found.alpha, moments);
    const Vector step = solve_damped(likelihood.penalty.added_to(covariance), gradient, 0,
                                     room_to_step(likelihood, found.alpha, gradient, 0.9));
    const Vector change = matmul(covariance, step);
    if (!(step.dot(change) < 0.25) || !admits(found.alpha + step)) break;
    const double noise = tolerance.noise_excess(run->noise(), found.variances) / kRunNoiseAim;
    const double corrected =
        tolerance.excess(likelihood.errors(found.alpha, moments), found.variances);
    found.precise = noise <= 1 && corrected <= kMostCorrected;
    found.alpha += step;
    found.log_z = log_z - step.dot(moments - change / 2);
    found.log_z_error = std::hypot(run->log_z_error(), kLeastLogZError);
    if (index == 1) found.measure = std::move(run);
    stale = step.dot(change) > kMostStaleStep;
    const double needed = static_cast<double>(count) * std::pow(noise, 1 / kConvergenceRate);
    if (!(needed <= 2 * kMostPointsInRun) || (noise > 1 && count == kMostPointsInRun)) break;
    count = std::min({doubled_to_reach(count, needed), 8 * count, kMostPointsInRun});
  }
  return found;
}

}  // namespace pfcore
