// An emulator: a Gaussian process of a user's function, fitted to the log.
//
// A scalar is warped first. Residuals are modelled themselves, by their principal components, since
// each is far simpler than their sum of squares (Astudillo and Frazier, 2019). Its `value` is in
// those terms, so it has the function's minima but not its units.
#pragma once

#include <optional>

#include "search/emulator/log_warp.hpp"
#include "search/emulator/memory.hpp"

namespace pfcore {

/// How many other basins are explored, and kept for the run-off.
constexpr Index kMostRivals = 6;

/// The passes that hyperparameters get when they are first fitted.
constexpr Index kFirstPasses = 8;

/// What an emulator is fitted to.
struct Response {
  /// Each site's mean outputs, as a row.
  Matrix means;
  Objective objective;
  /// A warp biases the mean of noise that is large beside its depth.
  double least_depth = 0;
  /// If it is given, the variance of one evaluation at each of some means. There is then no warp.
  std::function<Vector(const Vector&)> variances = {};
  /// Whether that is the variance itself, and not only in proportion to it.
  bool known = false;
};

/// The posterior of an emulator's value at some points.
struct Belief {
  Vector means;
  Vector variances;
  /// The variance of the next round's mean at each.
  Vector noise;
  /// Empty unless it was asked for.
  Matrix covariance = {};
};

class Emulator {
 public:
  /// Empty if the evaluations are too few or all equal. Each of the `passes` improves the
  /// hyperparameters in `memory`. The rows of `failures` are where the function failed, and
  /// predictions are for the `next` round. The `context` must outlive the emulator.
  static std::optional<Emulator> fitted(const Context& context, EmulatorMemory& memory,
                                        Index passes, Matrix failures, const Round& next) {
    return fitted(context, memory, {memory.means(context.log()), context.objective()}, passes,
                  std::move(failures), next);
  }
  static std::optional<Emulator> fitted(const Context& context, EmulatorMemory& memory,
                                        const Response& response, Index passes, Matrix failures,
                                        const Round& next);

  const Context& context() const { return *context_; }
  Objective objective() const { return response_.objective; }
  const LogWarp& warp() const { return warp_; }
  const GaussianProcess& process() const { return process_; }
  /// The deviation of its samples along each variable.
  const Vector& spreads() const { return spreads_; }
  /// The upper quartile of the samples' fitted values, less their minimum.
  double usual_height() const;

  Belief belief(const Matrix& points, bool joint) const;
  /// The factor on the noise's variance at these values.
  Vector noise_shape_at(const Vector& values) const;
  /// For each row, the chance that the function returns values there.
  Vector chances(const Matrix& points) const;

  /// The sites' places as rows, and the fitted values there.
  const Matrix& points() const { return points_; }
  const Vector& values() const { return values_; }
  /// The site that is likely to be best.
  Index best() const { return best_; }
  /// The best sites of up to `most` other basins, or other whole numbers, lowest first.
  std::vector<Index> rivals(Index most) const;
  /// Whether `u` is far from `from`, or has other whole numbers.
  bool distant(const Vector& u, const Vector& from) const;
  /// A scalar's typical leave-one-out error at the lowest sites, in its own units.
  double misfit() const;
  /// The local minimum of the posterior mean, searched for from `best()`.
  Vector minimum() const;
  Vector gradient(const Vector& u) const;
  /// With any negative curvature removed.
  Matrix hessian(const Vector& u) const;

  /// Under noise: a scalar's leave-one-out outliers, worst first, each with its predicted value.
  std::vector<std::pair<Id, double>> suspects() const;

  /// These three are for least-squares functions.
  Matrix jacobian(const Vector& u) const { return matmul(axes_, process_.jacobian(u)); }
  SlopeErrors slope_errors(const Vector& u) const;
  /// Rows whose Gram matrix is the covariance of one evaluation near the minimum, about the fit.
  Matrix deviations() const;

 private:
  Emulator(const Context& context, const EmulatorMemory& memory, Response response,
           const Matrix& points, Vector spreads, const Matrix& outputs, Matrix axes,
           const Round& next);

  /// For each sample: the leave-one-out residual of the fit, its square over its robust variance,
  /// and that variance.
  struct LeaveOneOut {
    Vector residuals;
    Vector scores;
    Vector variances;
  };
  LeaveOneOut leave_one_out() const;
  void choose_best();
  void update_samples(EmulatorMemory& memory) const;

  const Context* context_;
  Ids ids_;
  Matrix points_;
  Response response_;
  Vector spreads_;
  Matrix failures_;
  /// For residuals: the principal axes.
  Matrix axes_;
  LogWarp warp_;
  Vector discounts_;
  double noise_growth_;
  GaussianProcess process_;
  Vector values_;
  Index best_ = 0;
};

}  // namespace pfcore
