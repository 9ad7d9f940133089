// Robust losses, as in SciPy's least_squares. Each residual r is replaced by one of the same sign
// whose square is scale^2 rho(r^2 / scale^2), so that a sum of squares is the robust cost.
#pragma once

#include "base/types.hpp"

namespace pfcore {

class Loss {
 public:
  Loss() = default;
  Loss(const std::string& name, double scale);

  bool robust() const { return kind_ != Kind::kLinear; }
  Vector apply(const Vector& residuals) const;
  Vector undo(const Vector& shortened) const;
  /// The slope of rho at each residual, which is its weight in the fit; and that of `apply`.
  Vector weights(const Vector& residuals) const;
  Vector slopes(const Vector& residuals) const;
  /// Rows of shortened residuals, as they would be if `apply` were linear about the mean of the
  /// `central` rows. A regression on those sees the loss of the mean, and not the mean of the loss.
  Matrix linearised(Matrix rows, const Matrix& central) const;

 private:
  enum class Kind { kLinear, kSoftL1, kHuber, kCauchy, kArctan };

  Eigen::ArrayXd squares_of(const Vector& residuals) const {
    return (residuals / scale_).array().square().min(1e300);
  }

  Kind kind_ = Kind::kLinear;
  double scale_ = 1;
};

}  // namespace pfcore
