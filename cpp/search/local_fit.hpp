// What the evaluations of a design show of the function around its centre: a quadratic regression,
// the gain that may be left within its errors, and whether the design itself was well shaped.
#pragma once

#include <memory>
#include <optional>

#include "search/design.hpp"
#include "search/local/quadratic_model.hpp"

namespace pfcore {

/// The gain that is left near a point, and the most that counts as converged.
struct GainLeft {
  double threshold = 0;
  /// The estimate, and its likely limits.
  double likely = kInfinity;
  double least = 0;
  double most = kInfinity;
  /// A likely limit that holds however ill shaped the design is.
  double in_all = kInfinity;

  bool small() const { return most <= threshold; }
  bool large() const { return least > threshold; }
};

class LocalFit {
 public:
  /// Nothing, if too few evaluations succeeded.
  static std::optional<LocalFit> of(const Context& context, const Design& design);

  /// Under noise.
  GainLeft gain_left(Random random) const;
  /// The least point of the fit within |z| <= radius.
  Vector minimum(double radius) const;

  /// The design for the next evaluations, and those of its axes that changed much. There are none
  /// if it can stay as it is. With `needed`, it changes only if no verdict is possible otherwise.
  std::pair<Design, std::vector<Index>> reshaped(bool needed) const;
  bool well_shaped() const { return reshaped(true).second.empty(); }
  /// Whether the fit can show a valley in any direction.
  bool complete() const { return complete_; }
  /// Without noise: whether a scalar is far from any quadratic, as it is at a kink.
  bool rough() const;
  /// Whether the function fails beyond some edge within the design.
  bool meets_an_edge() const { return edge_.size() > 0; }

  /// In the function's variables.
  Matrix jacobian() const { return matmul(slopes_, design_->to_z); }
  SlopeErrors slope_errors() const;

 private:
  LocalFit(const Context& context, const Design& design, Samples samples, const Matrix& failures);

  void fit_smooth_axes();
  void fit_coarse_axes();
  void form_objective();
  /// The step that this gradient calls for, within the unit ball of `metric`. `ridge` adds to the
  /// curvature.
  Vector step_for(const Vector& gradient, const Matrix& metric, double ridge) const;
  /// The covariance that one evaluation's noise, or the misfit, gives the gradient of residuals.
  Matrix data_covariance() const;
  /// The rise, as a quadratic form in the smooth axes.
  Matrix rise() const;
  double rise_error() const;
  /// Whether a scalar shows nothing but its noise.
  bool blank() const;
  /// The most that a scalar clearly rises.
  double seen_rise() const;
  /// The residuals' squared curvature, as far as it stands out from their noise.
  Matrix squared_curvature() const;
  /// By what factor the target should change, for the function to be about quadratic within it.
  double change_of_target(bool needed) const;

  const Context* context_;
  const Design* design_;
  std::vector<Index> smooth_;
  Samples samples_;
  /// Null if no axis is smooth.
  std::unique_ptr<QuadraticModel> model_;
  Cuts edge_;
  bool complete_ = true;
  /// Of the noise at the centre, as for Design::deviations; and the residuals' weights.
  Matrix deviations_;
  Vector weights_;

  // The rest is in z.
  /// The outputs at the centre, and the number of evaluations behind them.
  Vector level_;
  double replicates_ = 0;
  Matrix slopes_;
  /// Of the slopes of an output of unit variance.
  Matrix slope_covariance_;
  Vector variances_;
  Vector gradient_;
  Matrix gradient_covariance_;
  /// As much of the Hessian as stands out from its errors, and their size.
  Matrix curvature_;
  double chance_ = 0;
  /// For residuals, the part of it that is J'J.
  Matrix information_;
};

}  // namespace pfcore
