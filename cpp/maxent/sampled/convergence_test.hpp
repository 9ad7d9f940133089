// The convergence test of a fit by sampling: are a sample's moments near enough to their targets?
#pragma once

#include "base/random.hpp"
#include "maxent/draws.hpp"
#include "maxent/solution.hpp"

namespace pfcore {

struct Verdict {
  // As shares of the tolerance. A check adds its own noise to the fit's, and must leave room for
  // the true error to be larger than the one measured.
  static constexpr double kMostNoise = 0.45;
  static constexpr double kMostError = 0.8;

  /// In multiples of the tolerance. Multipliers that press on their bounds add no error.
  double error = kInfinity;
  double noise = kInfinity;
  /// The squares of the Newton decrement and of its noise. The first is zero where it is not known.
  double squared_decrement = 0;
  double squared_decrement_noise = 0;

  bool passes() const { return error <= kMostError && noise <= kMostNoise; }
  /// Whether a step has much to gain, so that a more precise sample here would be wasted.
  bool far_off() const { return squared_decrement > 9 * squared_decrement_noise; }
};

/// The largest Newton decrement that passes, for a family of `size` potentials.
double allowed_decrement(const Tolerance& tolerance, Index size);

/// Judges errors at one alpha on two scales: each potential's standard deviation, and the Newton
/// decrement, which catches errors in combinations of potentials that vary little.
class ConvergenceTest {
 public:
  /// `measure` is tilted to `alpha`.
  ConvergenceTest(Measure& measure, const Likelihood& likelihood, const Tolerance& tolerance,
                  Vector alpha, ThreadPool& pool);

  const Vector& variances() const { return variances_; }
  Verdict judge(const Sample& sample) const;

  /// Coefficients of a random combination of the potentials. Its expected square is their squared
  /// length in standard deviations or, if `whitened`, their squared Mahalanobis length.
  Vector random_direction(bool whitened, Random random) const;

 private:
  const Likelihood* likelihood_;
  const Tolerance* tolerance_;
  Vector alpha_;
  Vector variances_;
  /// 0 for a multiplier on its bound, else 1.
  Vector free_;
  /// The Cholesky factor of the free multipliers' Hessian. Empty where there is none.
  Matrix root_;
};

}  // namespace pfcore
