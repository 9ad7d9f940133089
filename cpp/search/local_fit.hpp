// A quadratic regression on a design's evaluations: the gain that may be left near its centre,
// given the fit's errors, and whether the design itself was well shaped.
#pragma once

#include <memory>
#include <optional>

#include "search/design.hpp"
#include "search/local/quadratic_model.hpp"

namespace pfcore {

/// The gain that is left near a point, and the most that counts as converged.
struct GainLeft {
  double threshold = 0;
  /// The estimate, and its lower and upper confidence limits.
  double likely = kInfinity;
  double least = 0;
  double most = kInfinity;
  /// An upper limit that holds however ill shaped the design is.
  double in_all = kInfinity;

  bool small() const { return most <= threshold; }
  bool large() const { return least > threshold; }
};

class LocalFit {
 public:
  /// Nothing, if too few evaluations succeeded.
  static std::optional<LocalFit> of(const Context& context, const Design& design);

  /// For noisy functions only.
  GainLeft gain_left(Random random) const;
  /// Whether residuals are all so near zero that nothing is left to gain, whatever their slopes.
  bool vanishes() const;
  /// The fit's minimiser within |z| <= radius.
  Vector minimum(double radius) const;

  /// The design for the next evaluations, and its axes that changed much (none if it can stay).
  /// With `needed`, it changes only if no verdict is possible otherwise.
  std::pair<Design, std::vector<Index>> reshaped(bool needed) const;
  bool well_shaped() const { return reshaped(true).second.empty(); }
  /// The design turned to the fit's principal axes, and those that rise less than the mean.
  std::pair<Design, std::vector<Index>> turned() const;
  /// Whether the fit has the terms to show a valley in any direction.
  bool complete() const { return complete_; }
  /// Without noise: whether a scalar is far from any quadratic, as it is at a kink.
  bool rough() const;
  /// Without noise: whether the outputs scatter about the fit, or do not change at all.
  bool misfits() const;
  /// Without noise: whether residuals jump by more than the design is meant to change them.
  bool jumps() const;
  /// Whether much of the slopes comes from single steps of rounded residuals, which overstate them.
  bool within_rounding() const;
  /// Under noise: whether a direction that leads on beyond the design's reach shows no effect, or
  /// rises by less than `negligible` within that reach.
  bool has_unseen_direction(double negligible) const;
  /// How far a scalar's curvature lifts it at `z`, at the most.
  double rise_at(const Vector& z) const;
  const Design& design() const { return *design_; }
  /// Whether the function fails beyond some edge within the design.
  bool meets_an_edge() const { return edge_.size() > 0; }

  /// In the function's variables.
  Matrix jacobian() const { return matmul(slopes_, design_->to_z); }
  SlopeErrors slope_errors() const;

 private:
  LocalFit(const Context& context, const Design& design, Samples samples, const Matrix& failures);

  QuadraticModel regression(const QuadraticTerms& terms) const;
  void fit_smooth_axes();
  void fit_coarse_axes();
  void form_objective();
  void allow_for_bends();
  /// The Newton step for this gradient within the unit ball of `metric`, with a `ridge` added.
  Vector step_for(const Vector& gradient, const Matrix& metric, double ridge) const;
  /// The covariance of the least-squares gradient due to one evaluation's noise, or to misfit.
  Matrix data_covariance() const;
  /// An upper limit on the mean residuals' sum of squares, each in units of its noise.
  double squares_left() const;
  /// The rise, as a quadratic form in the smooth axes.
  Matrix rise() const;
  double rise_error() const;
  /// Whether a scalar shows no slope or curvature above its noise.
  bool blank() const;
  /// A scalar's mean rises to the two ellipsoids, and the standard error of the first.
  struct Rings {
    double inner;
    double outer;
    double error;
  };
  Rings rings() const;
  /// The most that a scalar clearly rises.
  double seen_rise() const;
  /// The residuals' squared curvature, as far as it stands out from their noise.
  Matrix squared_curvature() const;
  /// The factor on the target that would make the function about quadratic within the design.
  double change_of_target(bool needed) const;

  const Context* context_;
  const Design* design_;
  std::vector<Index> smooth_;
  Samples samples_;
  /// Null if no axis is smooth.
  std::unique_ptr<QuadraticModel> model_;
  Cuts edge_;
  bool complete_ = true;
  /// The noise at the centre, from `Design::deviations`; and the outputs' weights for it.
  Matrix deviations_;
  Vector variance_weights_;
  Vector weights_;

  // The rest is in z.
  /// The outputs at the centre, and the number of evaluations behind them.
  Vector level_;
  double replicates_ = 0;
  Matrix slopes_;
  /// For an output of unit variance.
  Matrix slope_covariance_;
  Vector variances_;
  Vector gradient_;
  Matrix gradient_covariance_;
  /// The part of the Hessian that stands out from its errors, and the size of those errors.
  Matrix curvature_;
  double chance_ = 0;
  /// For least squares, the Gauss-Newton part J'J of that Hessian.
  Matrix information_;
};

}  // namespace pfcore
