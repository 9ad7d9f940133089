// The search distribution of CMA-ES, and its update from ranked draws. Symbols, rates and equation
// numbers are those of Hansen, "The CMA evolution strategy: a tutorial" (2016).
#pragma once

#include "base/fields.hpp"

namespace pfcore {

/// Above this dimension, no run has the evaluations to learn a full covariance matrix, or the time
/// to decompose one.
constexpr Index kMostVariablesWithMatrices = 100;

/// The Gaussian with mean m and covariance sigma^2 U C U, where the diagonal U holds the units. In
/// very many variables C stays the identity, and only U is learnt (Ros and Hansen, 2008).
class CmaEs {
 public:
  CmaEs(Vector mean, Vector unit, double sigma);

  const Vector& mean() const { return mean_; }
  double sigma() const { return sigma_; }
  void set_sigma(double sigma) { sigma_ = std::clamp(sigma, 1e-150, 1e150); }
  /// Sets the covariance to `axes * axes'`.
  void set_axes(const Matrix& axes);
  /// Columns that take standard normal draws to steps.
  Matrix axes() const;
  /// `axes() * normal`.
  Vector step_for(const Vector& normal) const;
  /// The inverse of the axes.
  Matrix whitening() const;
  Vector deviations() const;
  /// A standard normal draw is seldom longer than this.
  double longest_draw() const;

  /// `ranked` holds a generation, best first. Only its first `usable` rows may be parents.
  /// `mirrored` draws come in opposite pairs.
  void update(const Matrix& ranked, Index usable, bool mirrored);
  void recentre(const Vector& mean) { mean_ = mean; }
  void limit_deviations(const Vector& least, const Vector& most);

  void transfer(const Fields& io, Index dim);

 private:
  Index dim() const { return mean_.size(); }
  void update_covariance(const Matrix& y, const Matrix& z, const Vector& weights);
  void decompose();
  bool diagonal() const { return dim() > kMostVariablesWithMatrices; }

  Vector mean_;
  Vector unit_;
  double sigma_;
  Matrix covariance_;
  /// The evolution paths.
  Vector p_sigma_;
  Vector p_c_;
  /// C = B D^2 B'.
  Matrix b_;
  Vector d_;
  Index generations_ = 0;
};

}  // namespace pfcore
