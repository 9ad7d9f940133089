#pragma once

#include "base/random.hpp"
#include "base/transfer.hpp"

namespace pfcore {

/// The Gaussian from which an evolution strategy draws, and its adaptation to ranked draws (Hansen
/// and Ostermeier, 2001; with the negative weights of Jastrebski and Arnold, 2006).
class Mutation {
 public:
  /// Each variable starts with the deviation `width * unit`.
  Mutation(Vector mean, Vector unit, double width);

  const Vector& mean() const { return mean_; }
  double width() const { return width_; }
  void set_width(double width) { width_ = std::clamp(width, 1e-150, 1e150); }

  /// Columns that take standard normal draws to steps.
  Matrix axes() const;
  /// The inverse, for points as rows.
  Matrix whitened(const Matrix& points) const;
  Vector deviations() const;

  /// `ranked` holds a generation, best first. Only its first `usable` rows may be parents.
  /// `mirrored` draws come in opposite pairs.
  void adapt(const Matrix& ranked, Index usable, bool mirrored);
  void recentre(const Vector& mean) { mean_ = mean; }
  void limit_deviations(const Vector& least, const Vector& most);

  void transfer(Transfer& io, Index dim);

 private:
  Index dim() const { return mean_.size(); }
  void adapt_covariance(const Matrix& steps, const Matrix& normal, const Vector& weights);
  void decompose();

  Vector mean_;
  Vector unit_;
  double width_;
  Matrix covariance_;
  Vector width_path_;
  Vector shape_path_;
  /// The covariance's eigenvectors, and the roots of its eigenvalues.
  Matrix turn_;
  Vector lengths_;
  Index generations_ = 0;
};

}  // namespace pfcore
